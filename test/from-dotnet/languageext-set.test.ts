import { expect, it } from "@effect/vitest"
import { Array, Effect, Equal, Hash, Iterable, Optic, Option, Order, Result, Stream } from "effect"
import { SortedSet } from "effect-switchyard"

const set = (...values: Array<number>) => SortedSet.fromIterable(values, Order.Number)
const caseless = Order.mapInput(Order.String, (word: string) => word.toLowerCase())
const words = (...values: Array<string>) => SortedSet.fromIterable(values, caseless)
const tens = set(30, 10, 20)

it("creates, counts and clears", () => {
  expect([...words("b", "A", "a")]).toEqual(["A", "b"])
  expect([SortedSet.size(tens), SortedSet.isEmpty(SortedSet.empty(tens.order))]).toEqual([3, true])
})

it("adds in three ways, singly and in bulk", () => {
  const a = words("a")
  expect([SortedSet.addStrict(a, "b")._tag, SortedSet.addStrict(a, "A")._tag]).toEqual(["Success", "Failure"])
  expect(Result.isFailure(SortedSet.addAllStrict(a, ["b", "B"]))).toBe(true)
  expect([...SortedSet.add(a, "A"), ...SortedSet.addOrUpdate(a, "A")]).toEqual(["a", "A"])
  expect([...SortedSet.union(a, ["A", "b", "B"])]).toEqual(["a", "b"])
  expect([...SortedSet.addOrUpdateAll(a, ["A", "b", "B"])]).toEqual(["A", "B"])
})

it("does set algebra", () => {
  expect([...SortedSet.remove(SortedSet.remove(tens, 20), 99)]).toEqual([10, 30])
  expect([...SortedSet.difference(tens, [10, 40])]).toEqual([20, 30])
  expect([...SortedSet.symmetricDifference(tens, [10, 40])]).toEqual([20, 30, 40])
  expect([...SortedSet.intersection(words("a", "b"), ["B", "C"])]).toEqual(["b"])
})

it("finds elements, neighbours and ranges", () => {
  expect([SortedSet.has(words("a"), "A"), SortedSet.find(words("a"), "A")]).toEqual([true, Option.some("a")])
  expect([SortedSet.min(tens), SortedSet.max(tens), SortedSet.max(set())].map(Option.getOrNull)).toEqual([10, 30, null])
  const finders = [SortedSet.predecessor, SortedSet.floor, SortedSet.ceiling, SortedSet.successor]
  const around = (key: number) => finders.map((find) => Option.getOrNull(find(tens, key)))
  expect([around(20), around(5)]).toEqual([
    [10, 20, 20, 30],
    [null, null, 10, 10]
  ])
  expect([...SortedSet.range(tens, 10, 20)]).toEqual([10, 20])
  expect([...SortedSet.fromIterable(SortedSet.range(tens, 35, 15), tens.order)]).toEqual([20, 30])
})

it("tests inclusion", () => {
  const tests = [SortedSet.isSubset, SortedSet.isProperSubset, SortedSet.isSuperset, SortedSet.isProperSuperset]
  const against = (others: Array<number>) => tests.map((test) => test(tens, others))
  expect(against([10, 20, 30, 30])).toEqual([true, false, true, false])
  expect(against([10, 20, 30, 40])).toEqual([true, true, false, false])
  expect(against([10])).toEqual([false, false, true, true])
  expect([SortedSet.overlaps(tens, [1, 30]), SortedSet.overlaps(tens, [1])]).toEqual([true, false])
})

it.effect("maps, filters, binds, applies and traverses", () =>
  Effect.gen(function* () {
    expect([...SortedSet.map(tens, (n) => ({ 10: "z", 20: "Z", 30: "a" })[n]!, caseless)]).toEqual(["a", "z"])
    expect([...SortedSet.filter(tens, (n) => n > 10)]).toEqual([20, 30])
    expect([...SortedSet.flatMap(tens, (n) => set(n, n + 10), Order.Number)]).toEqual([10, 20, 30, 40])
    const functions = [(n: number) => -n, Math.sign]
    expect([...SortedSet.flatMap(tens, (n) => functions.map((f) => f(n)), Order.Number)]).toEqual([-30, -20, -10, 1])
    expect([...(yield* SortedSet.mapEffect(tens, (n) => Effect.succeed(n % 20), Order.Number))]).toEqual([0, 10])
  })
)

it.effect("folds both ways, and is read as any iterable is", () =>
  Effect.gen(function* () {
    const list = (items: Iterable<number>) => Iterable.reduce(items, "", (text, n) => `${text}/${n}`)
    expect([list(tens), list(SortedSet.descending(tens))]).toEqual(["/10/20/30", "/30/20/10"])
    expect([Iterable.some(tens, (n) => n > 25), [...Iterable.drop(tens, 2)]]).toEqual([true, [30]])
    const seen: Array<number> = []
    Iterable.forEach(tens, (n) => seen.push(n))
    expect(seen).toEqual([10, 20, 30])
    expect(yield* Stream.runCollect(Stream.fromIterable(tens))).toEqual(seen)
    expect(Array.matchLeft([...tens], { onEmpty: () => null, onNonEmpty: (...parts) => parts })).toEqual([10, [20, 30]])
    expect([String(tens), [...tens].join(", ")]).toEqual(["SortedSet([10,20,30])", "10, 20, 30"])
  })
)

it("is equal by its elements, and compares by size first", () => {
  expect([Equal.equals(tens, set(10, 20, 30)), Equal.equals(words("a"), words("A"))]).toEqual([true, false])
  expect(Hash.hash(tens)).toBe(Hash.hash(set(10, 20, 30)))
  const less = Order.isLessThan(SortedSet.makeOrder(Order.Number))
  expect([less(set(9), set(1, 2)), less(set(1, 2), set(1, 3)), less(set(1, 3), set(1, 2))]).toEqual([true, true, false])
  // Sorted anew, these are 9, 1 and 3, 2.
  expect(SortedSet.makeOrder(Order.flip(Order.Number))(set(1, 9), set(2, 3))).toBe(-1)
})

it("has membership as a lens", () => {
  const item = (n: number) =>
    Optic.makeLens(SortedSet.has(n), (present, self) => (present ? SortedSet.add : SortedSet.remove)(self, n))
  expect(item(10).get(tens)).toBe(true)
  expect([...item(5).replace(true, item(10).replace(false, tens))]).toEqual([5, 20, 30])
})
