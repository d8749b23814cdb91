import { expect, it } from "@effect/vitest"
import { Iterable, Option } from "effect"
import { Sequence } from "effect-switchyard"

it("tells an undefined element from no element", () => {
  for (const pick of [Sequence.single, Sequence.last, Sequence.elementAt(0)]) {
    expect(pick([undefined].values())).toEqual(Option.some(undefined))
    expect(pick([])).toEqual(Option.none())
  }
})

it("stops early on an endless source, and closes it", () => {
  let closed = 0
  function* naturals() {
    try {
      for (let n = 0; ; n++) yield n
    } finally {
      closed++
    }
  }
  expect([Sequence.single(naturals()), Sequence.elementAt(naturals(), 3)]).toEqual([Option.none(), Option.some(3)])
  expect(closed).toBe(2)
})

it.each([-1, 0.5, NaN, Infinity])("has no element at %d", (index) => {
  expect(Sequence.elementAt(Iterable.range(0), index)).toEqual(Option.none())
})

it("cycles nothing, an endless source, and a generator read by two at once", () => {
  expect([...Sequence.cycle([])]).toEqual([])
  expect([...Iterable.take(Sequence.cycle(Iterable.range(1)), 3)]).toEqual([1, 2, 3])
  const letters = Sequence.cycle(["a", "b", "c"].values())
  const pairs = Iterable.zipWith(letters, Iterable.drop(letters, 1), (a, b) => a + b)
  expect([...Iterable.take(pairs, 5)]).toEqual(["ab", "bc", "ca", "ab", "bc"])
})
