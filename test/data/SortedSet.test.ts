import { describe, expect, it } from "@effect/vitest"
import { Effect, Equal, Hash, HashSet, Iterable, Option, Order, pipe, Result, Schema } from "effect"
import { SortedSet } from "effect-switchyard"
import { inspect } from "node:util"
import { seeded } from "./random.ts"

type Entry = { key: number; version: number }
const byKey = Order.mapInput(Order.Number, (entry: Entry) => entry.key)
const numbers = (...values: Array<number>) => SortedSet.fromIterable(values, Order.Number)
const upTo = (count: number) => Array.from({ length: count }, (_, index) => index)

describe("against a sorted array", () => {
  const within = (entries: Array<Entry>) => {
    const keys = new Set(entries.map((entry) => entry.key))
    return (entry: Entry) => keys.has(entry.key)
  }
  const outside = (entries: Array<Entry>) => {
    const inside = within(entries)
    return (entry: Entry) => !inside(entry)
  }
  // The sort is stable, so the first of each key is kept.
  const distinct = (entries: Array<Entry>) =>
    entries.toSorted(byKey).filter((entry, index, all) => entry.key !== all[index - 1]?.key)
  const text = (entries: Iterable<Entry>) => Array.from(entries, ({ key, version }) => `${key}v${version}`).join()

  // 6,000 keys make a tree three levels deep, where nodes split, lend and merge.
  it.each([
    [1, 8],
    [2, 200],
    [3, 6000],
    [4, 6000]
  ])("agrees on every operation, and no earlier version changes (seed %i, %i keys)", (seed, keys) => {
    const random = seeded(seed)
    let version = 0
    const entry = (key = random(keys)) => ({ key, version: version++ })
    const start = upTo(keys).map(() => entry())
    const history = [{ set: SortedSet.fromIterable(start, byKey), model: distinct(start) }]

    for (let round = 0; round < (keys > 1000 ? 80 : 300); round++) {
      const { set, model } = history[random(4) === 0 ? random(history.length) : history.length - 1]!
      const one = entry()
      const many = upTo(random(keys / 2)).map((offset) => (round % 2 ? entry() : entry(one.key + offset)))
      const odd = (candidate: Entry) => (candidate.key + round) % 5 !== 0
      const moves = [
        () => [SortedSet.add(set, one), [...model, one]] as const,
        () => [SortedSet.addOrUpdate(set, one), [one, ...model]] as const,
        () => [SortedSet.remove(set, one), model.filter(outside([one]))] as const,
        () => [SortedSet.union(set, many), [...model, ...many]] as const,
        () => [SortedSet.addOrUpdateAll(set, many), [...many.toReversed(), ...model]] as const,
        () => [SortedSet.difference(set, many), model.filter(outside(many))] as const,
        () => [SortedSet.filter(set, odd), model.filter(odd)] as const,
        () =>
          [
            SortedSet.symmetricDifference(set, many),
            [...model.filter(outside(many)), ...many.filter(outside(model))]
          ] as const
      ]
      const [next, expected] = moves[random(moves.length)]!()
      history.push({ set: next, model: distinct([...expected]) })

      const found = Option.fromUndefinedOr
      const other = entry()
      const [low, high] = [Math.min(one.key, other.key), Math.max(one.key, other.key)]
      const [subset, superset] = [model.every(within(many)), many.every(within(model))]
      expect(SortedSet.size(set)).toBe(model.length)
      expect(SortedSet.isEmpty(set)).toBe(model.length === 0)
      expect(SortedSet.has(set, one)).toBe(within(model)(one))
      expect(Result.isFailure(SortedSet.addStrict(set, one))).toBe(within(model)(one))
      expect(SortedSet.find(set, one)).toEqual(found(model.find((e) => e.key === one.key)))
      expect(SortedSet.predecessor(set, one)).toEqual(found(model.findLast((e) => e.key < one.key)))
      expect(SortedSet.floor(set, one)).toEqual(found(model.findLast((e) => e.key <= one.key)))
      expect(SortedSet.successor(set, one)).toEqual(found(model.find((e) => e.key > one.key)))
      expect(SortedSet.ceiling(set, one)).toEqual(found(model.find((e) => e.key >= one.key)))
      expect([SortedSet.min(set), SortedSet.max(set)]).toEqual([found(model[0]), found(model.at(-1))])
      expect(text(SortedSet.range(set, one, other))).toBe(text(model.filter((e) => e.key >= low && e.key <= high)))
      expect(text(SortedSet.descending(set))).toBe(text(model.toReversed()))
      expect(text(SortedSet.intersection(set, many))).toBe(text(model.filter(within(many))))
      expect(SortedSet.overlaps(set, many)).toBe(many.some(within(model)))
      expect([SortedSet.isSubset(set, many), SortedSet.isSuperset(set, many)]).toEqual([subset, superset])
      expect(SortedSet.isProperSubset(set, many)).toBe(subset && !superset)
      expect(SortedSet.isProperSuperset(set, many)).toBe(superset && !subset)
    }
    for (const { set, model } of history) expect(text(set)).toBe(text(model))
  })
})

it("makes a logarithmic number of comparisons to update or look up", () => {
  let comparisons = 0
  const counting: Order.Order<number> = (a, b) => (comparisons++, Order.Number(a, b))
  const set = SortedSet.fromIterable(upTo(65_536), counting)
  const { add, addStrict, addOrUpdate, remove, has, find, predecessor, successor, floor, ceiling } = SortedSet
  const firstOfRange = (self: typeof set, from: number) => Iterable.head(SortedSet.range(self, from, 1e9))
  const operations = [add, addStrict, addOrUpdate, remove, has, find, predecessor, successor, floor, ceiling]
  for (const operation of [...operations, firstOfRange]) {
    for (const key of [0, 30_000, 30_000.5, 65_535]) {
      comparisons = 0
      operation(set, key)
      expect(comparisons).toBeLessThanOrEqual(2 * 16)
    }
  }
})

it("gives back the same set when nothing changes", () => {
  const set = numbers(1, 2)
  expect(SortedSet.add(set, 1)).toBe(set)
  expect(SortedSet.remove(set, 3)).toBe(set)
  expect(SortedSet.filter(set, () => true)).toBe(set)
})

it("replaces an element at any depth, the greatest included", () => {
  const entries = (version: number) => upTo(2000).map((key) => ({ key, version }))
  const set = SortedSet.addOrUpdateAll(SortedSet.fromIterable(entries(0), byKey), entries(1))
  expect([...set]).toEqual(entries(1))
  expect([...SortedSet.descending(set)]).toEqual(entries(1).toReversed())
  expect(SortedSet.max(set)).toEqual(Option.some({ key: 1999, version: 1 }))
})

it("holds undefined, null and NaN like any other element", () => {
  const ranked = [1, undefined, null, NaN, 2]
  const order = Order.mapInput(Order.Number, (value: unknown) => ranked.findIndex((v) => Object.is(v, value)))
  const set = SortedSet.fromIterable<unknown>(ranked.toReversed(), order)
  expect([...set]).toEqual(ranked)
  expect([...SortedSet.range(set, undefined, NaN)]).toEqual([undefined, null, NaN])
  expect(SortedSet.successor(set, undefined)).toEqual(Option.some(null))
  expect(SortedSet.predecessor(set, null)).toEqual(Option.some(undefined))
  expect([...SortedSet.difference(set, [NaN, undefined])]).toEqual([1, null, 2])
  expect([...SortedSet.remove(numbers(NaN, 1), NaN)]).toEqual([1])
})

it("is untouched when the order or the input throws half way", () => {
  const set = SortedSet.fromIterable(upTo(100), (a, b) => {
    if (a === 666 || b === 666) throw new Error("unordered")
    return Order.Number(a, b)
  })
  expect(() => SortedSet.difference(set, [1, 2, 666])).toThrow("unordered")
  expect([...set]).toEqual(upTo(100))
})

it("can be updated while it is iterated, and a range can be read twice", () => {
  const original = numbers(...upTo(100))
  const range = SortedSet.range(original, 10, 12)
  let set = original
  for (const element of original) set = SortedSet.remove(set, element)
  expect(SortedSet.isEmpty(set)).toBe(true)
  expect([...range, ...range]).toEqual([10, 11, 12, 10, 11, 12])
})

it("names the first duplicate of a strict add, and reads no further", () => {
  const failure = Result.getOrThrow(Result.flip(SortedSet.addAllStrict(numbers(5), Iterable.range(1))))
  expect([failure._tag, failure.element, failure.message]).toEqual(["DuplicateElement", 5, "The set already has 5"])
  expect(Result.isFailure(SortedSet.addAllStrict(numbers(), [1, 1]))).toBe(true)
  expect([...Result.getOrThrow(SortedSet.addAllStrict(numbers(2), [3, 1]))]).toEqual([1, 2, 3])
})

it("reads a one-shot iterable once", () => {
  const once = () => [3, 1, 2, 2].values()
  expect(SortedSet.isProperSubset(numbers(1, 2), once())).toBe(true)
  expect(SortedSet.isProperSuperset(numbers(1, 2, 3), once())).toBe(false)
  expect([...SortedSet.symmetricDifference(numbers(1, 4), once())]).toEqual([2, 3, 4])
})

it("works data-last, also on a set of sets", () => {
  const sets = pipe([numbers(1, 2)], SortedSet.fromIterable(SortedSet.makeOrder(Order.Number)))
  const sizes = sets.pipe(SortedSet.add(numbers(9)), SortedSet.map(SortedSet.size, Order.Number))
  expect([...sizes]).toEqual([1, 2])
})

it.effect("traverses in ascending order up to the first failure", () =>
  Effect.gen(function* () {
    const visited: Array<number> = []
    const negate = (n: number) => (visited.push(n), n === 2 ? Effect.fail("two") : Effect.succeed(-n))
    expect(yield* Effect.flip(SortedSet.mapEffect(numbers(3, 2, 1), negate, Order.Number))).toBe("two")
    expect(visited).toEqual([1, 2])
    expect([...(yield* numbers(1, 3).pipe(SortedSet.mapEffect(negate, Order.Number)))]).toEqual([-3, -1])
  })
)

it("is equal and hashes by its elements, however it was built or ordered", () => {
  const shrunk = SortedSet.filter(numbers(...upTo(500)), (n) => n < 3)
  const flipped = SortedSet.fromIterable([0, 1, 2], Order.flip(Order.Number))
  expect([Equal.equals(shrunk, numbers(2, 1, 0)), Equal.equals(shrunk, flipped)]).toEqual([true, true])
  expect(Hash.hash(shrunk)).toBe(Hash.hash(flipped))
  expect(HashSet.size(HashSet.make(shrunk, flipped, numbers(0, 1)))).toBe(2)
  expect(SortedSet.makeOrder(Order.Number)(shrunk, flipped)).toBe(0)
  expect([Equal.equals(shrunk, numbers(0, 1, 3)), Equal.equals(shrunk, HashSet.make(0, 1, 2))]).toEqual([false, false])
  const versioned = (version: number) => SortedSet.fromIterable([{ key: 1, version }], byKey)
  expect([Equal.equals(versioned(1), versioned(1)), Equal.equals(versioned(1), versioned(2))]).toEqual([true, false])
})

it("prints its elements and not its tree", () => {
  expect(String(numbers(2, 1))).toBe("SortedSet([1,2])")
  expect(JSON.stringify(numbers(2, 1))).toBe('{"_id":"SortedSet","values":[1,2]}')
  expect(inspect(numbers(2, 1))).toBe("{ _id: 'SortedSet', values: [ 1, 2 ] }")
})

describe("schema", () => {
  const Numbers = SortedSet.schema(Schema.FiniteFromString, Order.Number)

  it("decodes and sorts the items, and encodes them ascending", () => {
    const set = Schema.decodeSync(Numbers)(["10", "9", "10"])
    expect([...set]).toEqual([9, 10])
    expect(Schema.encodeSync(Numbers)(set)).toEqual(["9", "10"])
    const flipped = SortedSet.fromIterable([1, 2], Order.flip(Order.Number))
    expect(Schema.encodeSync(Numbers)(flipped)).toEqual(["1", "2"])
  })

  it("goes through JSON text, from either side", () => {
    const Big = SortedSet.schema(Schema.BigInt, Order.BigInt)
    const set = SortedSet.fromIterable([2n, 1n], Order.BigInt)
    for (const codec of [Schema.toCodecJson(Big), Schema.toCodecJson(Schema.toType(Big))]) {
      const text = Schema.encodeSync(Schema.fromJsonString(codec))(set)
      expect(text).toBe('["1","2"]')
      expect([...Schema.decodeSync(Schema.fromJsonString(codec))(text)]).toEqual([1n, 2n])
    }
  })

  it("names a bad item, and an item that would be lost", () => {
    expect(() => Schema.decodeSync(Numbers)(["1", "x"])).toThrow("at [1]")
    const Entries = SortedSet.schema(Schema.Struct({ key: Schema.Int, version: Schema.Int }), byKey)
    const entries = [0, 0, 1].map((version) => ({ key: 1, version }))
    expect(() => Schema.decodeSync(Entries)(entries)).toThrow(/same place.*\n.*at \[2\]/)
  })

  it("checks a set's elements", () => {
    expect([numbers(1), numbers(Infinity), [1]].map(Schema.is(Numbers))).toEqual([true, false, false])
  })
})
