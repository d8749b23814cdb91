/**
 * Operations on any iterable that Effect's `Iterable` lacks. Each reads no further than it must.
 */
import { constTrue, dual } from "effect/Function"
import * as Iterable from "effect/Iterable"
import * as Option from "effect/Option"

/** The only element; `None` when there is none, or more than one. */
export const single = <A>(self: Iterable<A>): Option.Option<A> => {
  let found = Option.none<A>()
  for (const element of self) {
    if (Option.isSome(found)) return Option.none()
    found = Option.some(element)
  }
  return found
}

/** The last element, in constant memory. */
export const last = <A>(self: Iterable<A>): Option.Option<A> => Iterable.findLast(self, constTrue)

/** The element at an index counted from 0; `None` past the end, and for a negative or fractional index. */
export const elementAt: {
  (index: number): <A>(self: Iterable<A>) => Option.Option<A>
  <A>(self: Iterable<A>, index: number): Option.Option<A>
} = dual(2, <A>(self: Iterable<A>, index: number) =>
  Number.isInteger(index) && index >= 0 ? Iterable.findFirst(self, (_, at) => at === index) : Option.none()
)

/**
 * The elements over and over. Unlike `Iterable.forever` it ends at once when there are none, and it remembers its one
 * pass over the source, so a generator can be cycled.
 */
export const cycle = <A>(self: Iterable<A>): Iterable<A> => {
  // Shared by every traversal, since the source may not be able to start again.
  const seen: Array<A> = []
  let source: Iterator<A> | undefined
  let exhausted = false
  return {
    *[Symbol.iterator]() {
      for (let index = 0; ; index++) {
        if (index === seen.length && !exhausted) {
          const next = (source ??= self[Symbol.iterator]()).next()
          if (next.done) exhausted = true
          else seen.push(next.value)
        }
        if (seen.length === 0) return
        if (index === seen.length) index = 0
        yield seen[index] as A
      }
    }
  }
}
