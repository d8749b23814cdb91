import { expect, it } from "@effect/vitest"
import { BigDecimal, Iterable, Option, Schema } from "effect"
import { Parse, Sequence } from "effect-switchyard"

const every = (n: number, word: string) => Sequence.cycle([...Iterable.replicate("", n - 1), word])
const join = (a: Iterable<string>, b: Iterable<string>) => Iterable.zipWith(a, b, (left, right) => left + right)
const play = (words: Iterable<string>) => [...Iterable.zipWith(Iterable.range(1, 100), words, (n, word) => word || n)]
const fizzBuzz = join(every(3, "fizz"), every(5, "buzz"))

it("plays fizz buzz", () => {
  expect(play(fizzBuzz)).toHaveLength(100)
  expect(play(fizzBuzz).slice(8, 16)).toEqual(["fizz", "buzz", 11, "fizz", 13, 14, "fizzbuzz", 16])
})

it("plays the game with five words", () => {
  const special: Record<string, string> = { foofizz: "bar", foobuzz: "bar", foofizzbuzz: "bang" }
  const said = play(Iterable.map(join(every(2, "foo"), fizzBuzz), (word) => special[word] ?? word))
  expect([2, 6, 7, 10, 15, 30].map((n) => said[n - 1])).toEqual(["foo", "bar", 7, "bar", "fizzbuzz", "bang"])
})

it("runs a traffic light", () => {
  const lights = Sequence.cycle(["green", "amber", "red", "red and amber"])
  expect([...Iterable.take(lights, 6)].slice(3)).toEqual(["red and amber", "green", "amber"])
})

it("tells a found 0 from nothing found", () => {
  const values = new Set([0, 1, 2])
  const even = (n: number) => n % 2 === 0
  expect([Iterable.head(values), Iterable.findFirst(values, even)]).toEqual([Option.some(0), Option.some(0)])
  expect([Sequence.last(values), Iterable.findLast(values, (n) => n < 2)]).toEqual([Option.some(2), Option.some(1)])
  expect([0, 3].map((index) => Sequence.elementAt(values, index))).toEqual([Option.some(0), Option.none()])
  const singles = [(n: number) => n === 0, even].map((test) => Sequence.single(Iterable.filter(values, test)))
  expect(singles.map(Option.match({ onSome: String, onNone: () => "none" }))).toEqual(["0", "none"])
})

it("parses to an option", () => {
  expect([Parse.int("12"), Parse.number("1.5"), Parse.boolean("True")]).toEqual([12, 1.5, true].map(Option.some))
  expect(Option.map(Parse.bigDecimal("0.10"), BigDecimal.format)).toEqual(Option.some("0.1"))
  const colour = Schema.decodeUnknownOption(Schema.Literals(["Red", "Green"]))
  expect([colour("Red"), colour("Blue")]).toEqual([Option.some("Red"), Option.none()])
})
