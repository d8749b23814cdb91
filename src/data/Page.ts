/**
 * One page of a longer list, with the figures that a pager needs. Pages count from 1. A page past the end is empty, and
 * still knows the totals.
 */
import * as Effect from "effect/Effect"
import { dual } from "effect/Function"
import type * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import type * as Types from "effect/Types"

/** Plain data, equal by value. */
export interface Page<out A> {
  readonly items: ReadonlyArray<A>
  /** Which page this is, from 1. */
  readonly page: number
  /** The most items that a page holds. */
  readonly size: number
  /** How many items all pages hold together. */
  readonly total: number
  /** `total / size`, rounded up: 0 for an empty list. */
  readonly totalPages: number
}

/** The type of `schema`. */
export type PageSchema<Item extends Schema.Constraint> = Schema.Struct<{
  readonly items: Schema.$Array<Item>
  readonly page: Schema.Int
  readonly size: Schema.Int
  readonly total: Schema.Int
  readonly totalPages: Schema.Int
}>

const contradictions = ({ items, page, size, total, totalPages }: Page<unknown>): Array<Schema.FilterIssue> => {
  const issues: Array<Schema.FilterIssue> = []
  const room = Math.max(0, Math.min(size, total - (page - 1) * size))
  if (items.length > room) {
    const issue = `Page ${page} of size ${size} in a total of ${total} holds at most ${room} items, not ${items.length}`
    issues.push({ path: ["items"], issue })
  }
  const expected = Math.ceil(total / size)
  if (totalPages !== expected) {
    const issue = `A total of ${total} in pages of ${size} makes ${expected} pages, not ${totalPages}`
    issues.push({ path: ["totalPages"], issue })
  }
  return issues
}

/** The Schema of a page of items. It refuses what `make` refuses, and a `totalPages` that does not follow. */
export const schema = <Item extends Schema.Constraint>(item: Item): PageSchema<Item> => {
  const atLeast = (minimum: number) => Schema.Int.check(Schema.isGreaterThanOrEqualTo(minimum))
  return Schema.Struct({
    items: Schema.Array(item),
    page: atLeast(1),
    size: atLeast(1),
    total: atLeast(0),
    totalPages: atLeast(0)
  }).check(Schema.makeFilter(contradictions))
}

let validate: ((page: Page<unknown>) => Result.Result<Page<unknown>, Schema.SchemaError>) | undefined

/**
 * Makes a page. Fails, naming the field, unless `page` and `size` are whole numbers from 1, `total` is one from 0, and
 * the items fit this page. Fewer items than would fit are accepted.
 */
export const make = <A>(fields: {
  readonly items: Iterable<A>
  readonly page: number
  readonly size: number
  readonly total: number
}): Result.Result<Page<A>, Schema.SchemaError> => {
  const { page, size, total } = fields
  validate ??= Schema.decodeResult(schema(Schema.Unknown))
  const candidate = { items: Array.from(fields.items), page, size, total, totalPages: Math.ceil(total / size) }
  return validate(candidate) as Result.Result<Page<A>, Schema.SchemaError>
}

/** Changes each item, at once and once only, and keeps the figures. */
export const map: {
  <A, B>(f: (item: A, index: number) => B): (self: Page<A>) => Page<B>
  <A, B>(self: Page<A>, f: (item: A, index: number) => B): Page<B>
} = dual(2, <A, B>(self: Page<A>, f: (item: A, index: number) => B) => ({
  ...self,
  items: self.items.map((item, index) => f(item, index))
}))

interface Traversal {
  readonly concurrency?: Types.Concurrency | undefined
}

/** Changes each item with an effect, one at a time unless told otherwise, and stops at the first failure. */
export const mapEffect: {
  <A, B, E, R>(
    f: (item: A, index: number) => Effect.Effect<B, E, R>,
    options?: Traversal
  ): (self: Page<A>) => Effect.Effect<Page<B>, E, R>
  <A, B, E, R>(
    self: Page<A>,
    f: (item: A, index: number) => Effect.Effect<B, E, R>,
    options?: Traversal
  ): Effect.Effect<Page<B>, E, R>
} = dual(
  (args) => typeof args[0] !== "function",
  <A, B, E, R>(self: Page<A>, f: (item: A, index: number) => Effect.Effect<B, E, R>, options?: Traversal) =>
    Effect.map(Effect.forEach(self.items, f, { concurrency: options?.concurrency }), (items) => ({ ...self, items }))
)
