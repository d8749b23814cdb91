import { Cause } from "effect"
import { expect, test } from "vitest"
import { decodeCause, encodeCause } from "../../src/durable/causes.ts"
import { decode, encode } from "../../src/durable/values.ts"

const throughText = <A>(json: A): A => JSON.parse(JSON.stringify(json))

test("any mix of plain values and parts of a root comes back the same", () => {
  let state = 1
  const pick = <A>(options: ReadonlyArray<A>): A =>
    options[(state = (state * 48_271) % 2_147_483_647) % options.length]!
  const [inSet, inMap, big] = [new Date(1), new URL("https://example.com"), 5n]
  const root = { deep: [{ set: new Set([inSet]), map: new Map([["k", { inMap }]]) }], big }
  const leaves = [null, undefined, true, 0, -0, NaN, -Infinity, 1.5, "", "$", "\0\udc00", inSet, inMap, big]
  const keys = ["$", "a", "__proto__", "fields", "way", "toJSON", "", "0"]
  const grow = (depth: number): unknown => {
    const children = () => Array.from({ length: pick([0, 1, 2, 3]) }, () => grow(depth + 1))
    const fields = () => Object.fromEntries(children().map((child) => [pick(keys), child]))
    const kinds = [() => pick(leaves), children, fields, () => Object.setPrototypeOf(fields(), null)]
    return depth > 3 ? pick(leaves) : pick(kinds)()
  }
  for (let i = 0; i < 2000; i++) {
    const value = grow(0)
    expect(decode(throughText(encode(value, { roots: [root] })), [root])).toStrictEqual(value)
  }
})

test("a value that is too deep is refused, and the stack is spared", () => {
  const deep = Array.from({ length: 100_000 }).reduce((inner) => [inner], [])
  expect(() => encode(deep)).toThrow(/more than 200 levels deep/)
})

test("an error is kept even if it holds itself, a function or a getter that throws", () => {
  const tangled = Object.assign(new Error("tangled"), { retry: () => {}, at: new Date(5), self: {} })
  tangled.self = tangled
  const hostile = Object.defineProperty(new Error("x"), "bad", { enumerable: true, get: () => JSON.parse("{") })
  const [first, second] = [tangled, hostile].map((error) =>
    Cause.squash(decodeCause(throughText(encodeCause(Cause.fail(error), new Map()))))
  )
  expect(first).toMatchObject({ message: "tangled", at: new Date(5), stack: tangled.stack })
  expect(second).toBeInstanceOf(Error)
})
