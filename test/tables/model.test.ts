/** Random tables against a model that tries every input on every row. Each cell is made with its own predicate. */
import { expect, it } from "@effect/vitest"
import { Effect, Result, Schema } from "effect"
import { DecisionTable } from "effect-switchyard/tables"
import { seeded } from "../data/random.ts"
import { answer, parse } from "./support.ts"

const Input = Schema.Struct({
  n: Schema.Int.check(Schema.isBetween({ minimum: 0, maximum: 5 })),
  r: Schema.optionalKey(Schema.Finite),
  c: Schema.Literals(["a", "b", "c"]),
  t: Schema.String
})

// Cells name only 0, 1 and 2 for `r`, and "x" and "y" for `t`, so these values stand for all.
const inputs = [0, 1, 2, 3, 4, 5].flatMap((n) =>
  [undefined, -0.5, 0, 0.5, 1, 1.5, 2, 2.5].flatMap((r) =>
    ["a", "b", "c"].flatMap((c) => ["x", "y", "z"].map((t) => ({ n, ...(r !== undefined && { r }), c, t })))
  )
)
const grades = ["high", "mid", "low"]
const hits = ["unique", "first", "any", "priority", "collect", "ruleOrder", "outputOrder", "sum", "min", "max", "count"]
const isNumeric = (hit) => hits.indexOf(hit) >= hits.indexOf("sum")
const tables = Object.fromEntries(
  hits.map((hit) => [
    hit,
    DecisionTable.make("T", { input: Input, output: isNumeric(hit) ? Schema.Int : Schema.Literals(grades), hit })
  ])
)

const numberTest = (random, limit) => {
  const [a, b] = [random(limit), random(limit)].sort((x, y) => x - y)
  const ordered = (text, test) => ({ text, orders: true, test: (x) => x !== undefined && test(x) })
  return [
    { text: `${a}`, test: (x) => x === a },
    { text: "null", test: (x) => x === undefined },
    ordered(`< ${b}`, (x) => x < b),
    ordered(`≤ ${b}`, (x) => x <= b),
    ordered(`> ${a}`, (x) => x > a),
    ordered(`${a}+`, (x) => x >= a),
    ordered(`${a}-${b}`, (x) => x >= a && x <= b),
    ordered(`[${a}..${b})`, (x) => x >= a && x < b),
    ordered(`(${a}..${b}]`, (x) => x > a && x <= b)
  ][random(9)]
}
const wordTest = (random, words) => {
  const word = words[random(words.length)]
  return { text: word, test: (x) => x === word }
}

const cellOf = (random, makeTest) => {
  if (random(5) < 2) return { text: "-", test: () => true }
  const tests = Array.from({ length: 1 + random(2) }, makeTest)
  const [text, some] = [tests.map((it) => it.text).join(", "), (x) => tests.some(({ test }) => test(x))]
  // Two comparisons that face each other are refused as a band that has been written wrongly.
  const mayBeBand = /[<≤]/.test(text) && /[>+]/.test(text)
  if (random(4) > 0) return mayBeBand ? { text: `${text}, ${tests[0].text}`, test: some } : { text, test: some }
  return { text: `not(${text})`, test: (x) => !some(x) && (x !== undefined || !tests.some(({ orders }) => orders)) }
}

const rowOf = (random, hit) => ({
  cells: {
    n: cellOf(random, () => numberTest(random, 7)),
    r: cellOf(random, () => numberTest(random, 3)),
    c: cellOf(random, () => wordTest(random, ["a", "b", "c"])),
    t: cellOf(random, () => wordTest(random, ["x", "y"]))
  },
  output: isNumeric(hit) ? random(4) : grades[random(3)]
})

const modelOf = (hit, given, otherwise) => {
  const rows = given.map((row, i) => ({ ...row, number: i + 2 }))
  const grid = [
    ["n", "r", "c", "t", "y"],
    ...rows.map(({ cells, output }) => [...Object.values<any>(cells).map(({ text }) => text), output]),
    ...(otherwise === undefined ? [] : [["otherwise", "", "", "", otherwise]])
  ]
  const matching = (input) =>
    rows.filter(({ cells }) => Object.entries<any>(cells).every(([key, { test }]) => test(input[key])))
  const rank = ({ output }) =>
    hit === "min" ? output : hit === "max" ? -output : /priority|outputOrder/.test(hit) ? grades.indexOf(output) : 0
  const ranked = (input) => matching(input).sort((a, b) => rank(a) - rank(b))
  const decide = (input) => {
    const outputs = ranked(input).map(({ output }) => output)
    const isList = /collect|Order/.test(hit)
    if (outputs.length === 0 && otherwise !== undefined) return isList ? [otherwise] : otherwise
    if (isList || hit === "count") return isList ? outputs : outputs.length
    if (outputs.length === 0) return "NoMatch"
    if (hit === "sum") return outputs.reduce((a, b) => a + b)
    const rivals = hit === "unique" ? outputs.length : hit === "any" ? new Set(outputs).size : 1
    return rivals > 1 ? "Conflict" : outputs[0]
  }
  return { rows, grid, matching, ranked, decide, rules: parse(tables[hit], grid, { strict: false }) }
}

const randomModel = (random, hit, most = 9) => {
  const rows = Array.from({ length: 1 + random(most) }, () => rowOf(random, hit))
  return [rows, random(4) === 0 ? rowOf(random, hit).output : undefined] as const
}

/** Whether an input is in a region, as a finding words it. This holds the words themselves to account. */
const isIn = (words, input) =>
  words === "any input" ||
  words.split(/(?: with |, | and )(?=[nrct] (?!or |and ))/).every((phrase) => {
    const [value, text] = [input[phrase[0]], phrase.slice(2)]
    if (text.startsWith("other than "))
      return !text
        .slice(11)
        .split(/, | and /)
        .includes(value)
    return text.split(/, | or (?!more)/).some((part) => {
      if (part === "missing" || part === "given") return (value === undefined) === (part === "missing")
      if (typeof value !== "number") return part === value
      const range = /^(over )?(\d)(?: to (under )?(\d)| (or more))?$/.exec(part)
      if (range === null)
        return part.startsWith("under ")
          ? value < Number(part.at(-1))
          : part.startsWith("up to ") && value <= Number(part.at(-1))
      const [, over, low, under, high = over || range[5] ? Infinity : low] = range
      return (
        (over ? value > Number(low) : value >= Number(low)) && (under ? value < Number(high) : value <= Number(high))
      )
    })
  })

const eachSeed = (count, test) => {
  for (let seed = 1; seed <= count * Number(process.env.FUZZ_SCALE ?? 1); seed++)
    test(seeded(seed * 7919), hits[seed % hits.length], `seed ${seed}`)
}

it("decides as the model does, and explains by the same rows", () => {
  eachSeed(110, (random, hit, label) => {
    // Some have rows in several words of the index.
    const { decide, matching, rules } = modelOf(hit, ...randomModel(random, hit, random(4) === 0 ? 80 : 9))
    expect(
      inputs.map((input) => answer(rules, input)),
      label
    ).toEqual(inputs.map(decide))
    const input = inputs[random(inputs.length)]
    const { outranked, rows } = rules.explain(input)
    const matched = matching(input).map(({ number }) => number)
    if (matched.length > 0)
      expect(
        [...rows, ...outranked].sort((a, b) => a - b),
        label
      ).toEqual(matched)
  })
})

it("finds just the gaps, overlaps and masked rows that the model has", () => {
  const seen = { gaps: 0, overlaps: 0, masked: 0 }
  eachSeed(165, (random, hit, label) => {
    const { decide, grid, matching, ranked, rows, rules } = modelOf(hit, ...randomModel(random, hit, 14))
    const { complete, gaps, masked, overlaps } = rules.check()
    expect(complete).toBe(true)

    const told = inputs.filter((input) =>
      gaps.some(({ message }) => isIn(message.slice("No row covers ".length), input))
    )
    expect(told, label).toEqual(inputs.filter((input) => decide(input) === "NoMatch"))
    for (const { example } of gaps)
      expect([decide(example), answer(rules, example)], label).toEqual(["NoMatch", "NoMatch"])

    const clash = (a, b) => a.number < b.number && (hit === "unique" || (hit === "any" && a.output !== b.output))
    const pairs = inputs
      .map(matching)
      .flatMap((all) => all.flatMap((a) => all.filter((b) => clash(a, b)).map((b) => `${a.number},${b.number}`)))
    expect(overlaps.map(({ rows }) => rows.join()).sort(), label).toEqual([...new Set(pairs)].sort())
    for (const { example, rows } of overlaps) {
      expect(
        matching(example).map(({ number }) => number),
        label
      ).toEqual(expect.arrayContaining(rows))
    }
    expect(Result.isFailure(Effect.runSync(Effect.result(DecisionTable.parse(tables[hit], grid)))), label).toBe(
      pairs.length > 0
    )

    const winners = new Set(
      inputs.flatMap((input) => ranked(input).slice(0, /first|priority|min|max/.test(hit) ? 1 : Infinity))
    )
    expect(
      masked.map(({ row }) => row),
      label
    ).toEqual(rows.filter((row) => !winners.has(row)).map(({ number }) => number))
    for (const { by, row } of masked) {
      const orders = inputs
        .map((input) => ranked(input).map(({ number }) => number))
        .filter((order) => order.includes(row))
      const covers = (some) =>
        orders.every((order) => order.slice(0, order.indexOf(row)).some((other) => some.includes(other)))
      expect([covers(by), by.some((spare) => covers(by.filter((other) => other !== spare)))], label).toEqual([
        true,
        false
      ])
    }
    for (const [kind, found] of Object.entries({ gaps, overlaps, masked })) seen[kind] += found.length
  })
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(100)
})

it("puts each input whose answer changes in just one region, and no other input in any", () => {
  let regions = 0
  eachSeed(132, (random, hit, label) => {
    const [rows, otherwise] = randomModel(random, hit)
    const at = random(rows.length)
    const edited = [
      rows.with(at, rowOf(random, hit)),
      rows.with(at, { ...rows[at], output: rowOf(random, hit).output }),
      [...rows.toSpliced(at, 1), rows[at]],
      rows.toSpliced(at, 0, rowOf(random, hit)),
      randomModel(random, hit)[0]
    ][random(5)]
    const [before, after] = [
      modelOf(hit, rows, otherwise),
      modelOf(hit, edited, random(4) === 0 ? undefined : otherwise)
    ]
    const answers = (input) =>
      [before, after].map(({ decide }) => (/NoMatch|Conflict/.test(decide(input)) ? undefined : decide(input)))
    const changes = DecisionTable.diff(before.rules, after.rules)
    for (const change of changes) expect([change.before, change.after], label).toEqual(answers(change.example))
    const told = changes.map(({ after, before, message }) => ({
      words: /^For (.*?): /.exec(message)![1],
      answers: message.includes(" becomes ") ? [before, after] : undefined
    }))
    const found = inputs.map((input) =>
      told.filter(({ words }) => isIn(words, input)).map((it) => it.answers ?? answers(input))
    )
    const changed = inputs
      .map(answers)
      .map(([was, is]) => (JSON.stringify(was) === JSON.stringify(is) ? [] : [[was, is]]))
    expect(found, label).toEqual(changed)
    regions += changes.length
  })
  expect(regions).toBeGreaterThan(200)
})

it("refuses just the inputs that Effect's own parser does", () => {
  const { Finite, Int, NullOr, Number, String, Struct } = Schema
  const fields = [
    Int.check(Schema.isBetween({ minimum: 0, maximum: 5, exclusiveMaximum: true })),
    Finite.check(Schema.isGreaterThan(0.5)),
    Number.check(Schema.isLessThanOrEqualTo(1)),
    Int.check(Schema.isMultipleOf(2)),
    Schema.Natural,
    Schema.NonEmptyString,
    NullOr(Schema.Literals([1, "a"])),
    Schema.optionalKey(String),
    Schema.optional(Schema.Boolean),
    Schema.Unknown,
    Struct({ a: Schema.optionalKey(Int) })
  ]
  const values = [
    undefined,
    null,
    NaN,
    Infinity,
    -Infinity,
    -1,
    0,
    0.5,
    1,
    1.5,
    2,
    5,
    2 ** 53,
    1n,
    "",
    "a",
    "1",
    true,
    [],
    {},
    { a: 1 },
    { a: "1" }
  ]
  for (const x of fields) {
    const input = Struct({ x, n: Int })
    const rules = parse(DecisionTable.make("T", { input, output: Int, hit: "first" }), "n | y \n - | 1")
    const all = [{ n: 1 }, ...values.map((x) => ({ x, n: 1 }))]
    expect(all.map((it) => answer(rules, it) === 1)).toEqual(all.map((it) => Schema.is(input)(it)))
  }
})
