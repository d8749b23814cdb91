import { expect, it } from "@effect/vitest"
import { Effect, Latch, Result, Schema } from "effect"
import { Page } from "effect-switchyard"
import { seeded } from "./random.ts"

const page = <A>(items: Array<A>, page: number, size: number, total: number) => Page.make({ items, page, size, total })

it("accepts every page of any list, and the pages add up to the list", () => {
  const random = seeded(1)
  for (let round = 0; round < 200; round++) {
    const list = Array.from({ length: random(30) }, (_, index) => index)
    const size = 1 + random(10)
    const at = (n: number) => Result.getOrThrow(page(list.slice((n - 1) * size, n * size), n, size, list.length))
    const pages = Array.from({ length: at(1).totalPages }, (_, index) => at(index + 1).items)
    expect(pages.flat()).toEqual(list)
    expect(pages.filter((items) => items.length === 0)).toEqual([])
    expect(at(pages.length + 1).items).toEqual([])
  }
})

it.each([
  ["page", page([], 0, 10, 0)],
  ["page", page([], 1.5, 10, 0)],
  ["size", page([], 1, 0, 0)],
  ["size", page([1], 1, 0, 1)],
  ["size", page([], 1, NaN, 0)],
  ["total", page([], 1, 10, -1)],
  ["total", page([], 1, 10, Infinity)],
  ["items", page([1, 2, 3], 1, 2, 10)],
  ["items", page([1, 2], 3, 2, 5)],
  ["items", page([1], 9, 2, 5)]
])("refuses a bad %s by name", (field, result) => {
  expect(Result.getOrThrow(Result.flip(result)).message).toContain(`at ["${field}"]`)
})

it("does not change with the array that it was made from", () => {
  const items = [1]
  const made = Result.getOrThrow(page(items, 1, 5, 1))
  items.push(2)
  expect(made.items).toEqual([1])
})

it.effect("keeps the totals of an empty page past the end", () =>
  Effect.gen(function* () {
    const past = yield* Effect.fromResult(page<number>([], 9, 10, 25))
    const expected = { items: [], page: 9, size: 10, total: 25, totalPages: 3 }
    expect(Page.map(past, String)).toEqual(expected)
    expect(yield* Page.mapEffect(past, Effect.fail)).toEqual(expected)
  })
)

it.effect("keeps the items in order when they finish out of order", () =>
  Effect.gen(function* () {
    const second = yield* Latch.make()
    const both = yield* Effect.fromResult(page(["a", "b"], 1, 2, 2))
    const work = (item: string, index: number) => Effect.as(index === 0 ? second.await : second.open, item + index)
    expect((yield* Page.mapEffect(work, { concurrency: 2 })(both)).items).toEqual(["a0", "b1"])
  })
)

it("has a Schema that converts the items and checks the figures", () => {
  const Numbers = Page.schema(Schema.FiniteFromString)
  const encoded = { items: ["1"], page: 2, size: 2, total: 3, totalPages: 2 }
  const decoded = Schema.decodeSync(Numbers)(encoded)
  expect(decoded).toEqual({ ...encoded, items: [1] })
  expect(Schema.encodeSync(Numbers)(decoded)).toEqual(encoded)
  expect(() => Schema.decodeSync(Numbers)({ ...encoded, totalPages: 5 })).toThrow("makes 2 pages, not 5")
})
