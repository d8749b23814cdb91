/**
 * The only file that knows `sorted-btree`. Its trees are mutable, with a constant-time `clone` that copies nodes on
 * write; here a tree is written to only inside `edit`, before anyone else can see it.
 */
import * as Option from "effect/Option"
import type * as Order from "effect/Order"
import btree from "sorted-btree"

// The package is CommonJS with a `default` export. Node hands over the whole of `exports`; some bundlers unwrap it.
const btreeClass = (): typeof btree.default => (typeof btree === "function" ? btree : btree.default)

// The tree reads an `undefined` key as "no key", and throws on deleting NaN, so these two are stored as stand-ins.
const undefinedKey = Symbol.for("effect-switchyard/SortedSet/undefined")
const nanKey = Symbol.for("effect-switchyard/SortedSet/NaN")
const toKey = (element: unknown): unknown =>
  element === undefined ? undefinedKey : Number.isNaN(element) ? nanKey : element
const fromKey = <A>(key: unknown): A => (key === undefinedKey ? undefined : key === nanKey ? NaN : key) as A

const elementOf = <A>(pair: readonly [unknown, unknown] | undefined): Option.Option<A> =>
  pair === undefined ? Option.none() : Option.some(fromKey(pair[0]))

/** The writes allowed during an `edit`. */
export interface Draft<A> {
  /** Adds an element unless its place is taken, and says whether it did. */
  add(element: A): boolean
  /** Adds an element, or replaces the one in its place. */
  put(element: A): void
  remove(element: A): void
}

/** An immutable tree of distinct elements. */
export class Tree<A> {
  private readonly keys: btree.default<unknown, undefined>

  private constructor(keys: btree.default<unknown, undefined>) {
    this.keys = keys
  }

  static empty<A>(order: Order.Order<A>): Tree<A> {
    const BTree = btreeClass()
    return new Tree(new BTree<unknown, undefined>(undefined, (a, b) => order(fromKey(a), fromKey(b))))
  }

  get size(): number {
    return this.keys.size
  }

  /** The tree after some writes; this very tree if they changed nothing. */
  edit(write: (draft: Draft<A>) => void): Tree<A> {
    const keys = this.keys.clone()
    let changed = false
    write({
      add(element) {
        const added = keys.set(toKey(element), undefined, false)
        changed ||= added
        return added
      },
      put(element) {
        keys.set(toKey(element), undefined, true)
        changed = true
      },
      remove(element) {
        changed = keys.delete(toKey(element)) || changed
      }
    })
    return changed ? new Tree(keys) : this
  }

  has(element: A): boolean {
    return this.keys.has(toKey(element))
  }

  min(): Option.Option<A> {
    return elementOf(this.keys.nextHigherPair(undefined))
  }

  // Not `maxKey`, which reads an inner node's copy of the key and so misses a `put`.
  max(): Option.Option<A> {
    return elementOf(this.keys.nextLowerPair(undefined))
  }

  above(element: A): Option.Option<A> {
    return elementOf(this.keys.nextHigherPair(toKey(element)))
  }

  below(element: A): Option.Option<A> {
    return elementOf(this.keys.nextLowerPair(toKey(element)))
  }

  atOrAbove(element: A): Option.Option<A> {
    return elementOf(this.keys.getPairOrNextHigher(toKey(element)))
  }

  atOrBelow(element: A): Option.Option<A> {
    return elementOf(this.keys.getPairOrNextLower(toKey(element)))
  }

  *ascending(from: Option.Option<A> = Option.none()): IterableIterator<A> {
    for (const [key] of this.keys.entries(Option.isSome(from) ? toKey(from.value) : undefined)) yield fromKey(key)
  }

  *descending(): IterableIterator<A> {
    for (const [key] of this.keys.entriesReversed()) yield fromKey(key)
  }
}
