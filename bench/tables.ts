/**
 * One first-hit table of two literal and three numeric columns. Its rows are disjoint and shuffled, and 4,096 inputs hit
 * them evenly. Ours checks each input against its Schema, which the peers do not. Every answer is verified.
 */
import { Effect, Schema } from "effect"
import { LogicEngine } from "json-logic-engine"
import { deepStrictEqual, ok } from "node:assert/strict"
import { createRequire } from "node:module"
import { DecisionTable } from "../dist/tables/index.js"
import { seeded } from "../test/data/random.ts"
import { compare, type Contender, figure, spreadOf, target } from "./measure.ts"

// ZEN's wrapper package has no release of version 2, so its makers' binary is loaded directly.
const { ZenEngine } = createRequire(import.meta.url)("@gorules/zen-engine-linux-x64-gnu")

const regions = ["north", "south", "east", "west", "central"] as const
const products = ["loan", "card"] as const
const bounds = { score: [300, 851], amount: [0, 100_000], age: [18, 100] } as const
const numeric = ["score", "amount", "age"] as const
const whole = ([minimum, end]: readonly [number, number]) =>
  Schema.Int.check(Schema.isBetween({ minimum, maximum: end - 1 }))
const input = Schema.Struct({
  region: Schema.Literals(regions),
  product: Schema.Literals(products),
  score: whole(bounds.score),
  amount: whole(bounds.amount),
  age: whole(bounds.age)
})
const table = DecisionTable.make("Bench", { input, output: Schema.Struct({ rate: Schema.Int }), hit: "first" })

type Input = typeof input.Type
type Row = Pick<Input, "region" | "product"> & Record<(typeof numeric)[number], readonly [from: number, to: number]>

const random = seeded(26)

/** Cuts a row into so many, at random places, so that few of them share a border. */
const cut = (row: Row, count: number, depth: number): Array<Row> => {
  if (count === 1) return [row]
  const field = numeric[depth % 3]!
  const [from, to] = row[field]
  const at = from + Math.round(((to - from) * (35 + random(31))) / 100)
  const half = Math.floor(count / 2)
  return [
    ...cut({ ...row, [field]: [from, at] }, half, depth + 1),
    ...cut({ ...row, [field]: [at, to] }, count - half, depth + 1)
  ]
}

const disjointRows = (count: number): Array<Row> =>
  regions
    .flatMap((region) => products.flatMap((product) => cut({ region, product, ...bounds }, count / 10, random(3))))
    .map((row) => ({ row, key: random(2 ** 30) }))
    .sort((a, b) => a.key - b.key)
    .map(({ row }) => row)

const rangeOf = ([from, to]: readonly [number, number]): string => `[${from}..${to})`

const load = (rows: ReadonlyArray<Row>) =>
  Effect.runSync(
    DecisionTable.parse(table, [
      ["region", "product", ...numeric, "rate"],
      ...rows.map((row, rate) => [row.region, row.product, ...numeric.map((field) => rangeOf(row[field])), rate])
    ])
  )

const zenOf = (rows: ReadonlyArray<Row>) => {
  const content = {
    hitPolicy: "first",
    inputs: ["region", "product", ...numeric].map((field) => ({ id: field, name: field, field })),
    outputs: [{ id: "rate", name: "rate", field: "rate" }],
    rules: rows.map((row, rate) => ({
      _id: `rule${rate}`,
      region: `"${row.region}"`,
      product: `"${row.product}"`,
      ...Object.fromEntries(numeric.map((field) => [field, rangeOf(row[field])])),
      rate: String(rate)
    }))
  }
  const nodes = [
    { id: "in", name: "in", type: "inputNode" },
    { id: "table", name: "table", type: "decisionTableNode", content },
    { id: "out", name: "out", type: "outputNode" }
  ]
  const edges = [
    { id: "a", sourceId: "in", targetId: "table" },
    { id: "b", sourceId: "table", targetId: "out" }
  ]
  return new ZenEngine({ loader: { type: "static", content: { table: { nodes, edges } } } })
}

const logicOf = (rows: ReadonlyArray<Row>) => {
  const testOf = (row: Row) => ({
    and: [
      { "===": [{ var: "region" }, row.region] },
      { "===": [{ var: "product" }, row.product] },
      ...numeric.flatMap((field) => [
        { ">=": [{ var: field }, row[field][0]] },
        { "<": [{ var: field }, row[field][1]] }
      ])
    ]
  })
  return new LogicEngine().build({ if: [...rows.flatMap((row, rate) => [testOf(row), rate]), null] }) as (
    input: Input
  ) => number
}

const batch = 4096

for (const count of [30, 1000, 10_000]) {
  const rows = disjointRows(count)
  const rates = Array.from({ length: batch }, (_, n) => (count < batch ? n % count : Math.floor((n * count) / batch)))
  const inputs = rates.map((rate): Input => {
    const row = rows[rate]!
    const [score, amount, age] = numeric.map((field) => row[field][0] + random(row[field][1] - row[field][0]))
    return { region: row.region, product: row.product, score: score!, amount: amount!, age: age! }
  })
  // One run of a contender is all the inputs. It gives how many of its answers were right.
  const plainly =
    (decide: (input: Input) => number | undefined): Contender =>
    (times) => {
      let right = 0
      for (let n = 0; n < times; n++) for (let i = 0; i < batch; i++) if (decide(inputs[i]!) === rates[i]) right++
      return right
    }
  const rules = load(rows)
  const zen = zenOf(rows)
  const requests = inputs.map((context) => ({ key: "table", context }))
  const contenders = {
    switchyard: plainly((input) => {
      const result = rules.decide(input)
      return result._tag === "Success" ? result.success.rate : undefined
    }),
    "ZEN, evaluateBatch": async (times: number) => {
      let right = 0
      for (let n = 0; n < times; n++) {
        const answers: Array<{ data?: { result: { rate: number } } }> = await zen.evaluateBatch(requests)
        for (let i = 0; i < batch; i++) if (answers[i]!.data?.result.rate === rates[i]) right++
      }
      return right
    },
    ...(count === 30 && { "json-logic-engine, compiled": plainly(logicOf(rows)) })
  } as Record<"switchyard" | "ZEN, evaluateBatch" | "json-logic-engine, compiled", Contender>
  const times = await compare(`${batch} decisions, ${count} rows`, contenders, (n) => (n + 1) * batch)
  zen.dispose()
  console.log(`  ours, decisions a second: ${figure((batch / times.micros.switchyard) * 1e6)}`)
  target("speed against ZEN", times.ratio("ZEN, evaluateBatch", "switchyard"), { atLeast: 20 })
  if (count === 30) {
    target("time against json-logic-engine", times.ratio("switchyard", "json-logic-engine, compiled"), { atMost: 1 })
  }
}

const seconds = (work: () => unknown) =>
  spreadOf(
    Array.from({ length: 5 }, () => {
      const start = performance.now()
      work()
      return (performance.now() - start) / 1000
    })
  )

const matches = (row: Row, it: Input): boolean =>
  row.region === it.region &&
  row.product === it.product &&
  numeric.every((field) => it[field] >= row[field][0] && it[field] < row[field][1])

/** Rows of any size at any place, so that most lie across many others. */
const tangledRows = (count: number): Array<Row> =>
  disjointRows(count).map((row) => {
    const spans = numeric.map((field) => {
      const [from, to] = bounds[field]
      const [a, b] = [from + random(to - from), from + random(to - from)]
      return [field, [Math.min(a, b), Math.max(a, b) + 1]]
    })
    return { ...row, ...Object.fromEntries(spans) }
  })

for (const [count, most] of [
  [1000, 1],
  [10_000, 15]
] as const) {
  console.log(`\nSeconds for ${count} rows: medians of 5 rounds, with their quartiles`)
  const rows = disjointRows(count)
  const spoilt = count / 100
  // One row in a hundred is taken out, and as many are repeated at the end, where they can never win.
  const faulty = [...rows.slice(spoilt), ...rows.slice(-spoilt)]
  const [sound, broken, tangled] = [load(rows), load(faulty), load(tangledRows(count))]
  const [none, found, partial] = [sound.check(), broken.check(), tangled.check()]
  deepStrictEqual(none, { gaps: [], overlaps: [], masked: [], complete: true })
  ok(found.complete && found.masked.length === spoilt && found.gaps.length > spoilt / 2)
  ok(found.gaps.every(({ example }) => !faulty.some((row) => matches(row, example))))
  ok(partial.gaps.every(({ example }) => tangled.decide(example)._tag === "Failure"))
  const edited = load(rows.with(0, rows[1]!).with(1, rows[0]!))
  deepStrictEqual(DecisionTable.diff(sound, edited).length, 2)

  target("check, with nothing to find", seconds(sound.check), { atMost: most })
  target(`check, with ${found.gaps.length} gaps and ${spoilt} masked rows`, seconds(broken.check), { atMost: most })
  const extent = `${partial.gaps.length} gaps and ${partial.masked.length} masked rows${partial.complete ? "" : ", cut short"}`
  target(`check of tangled rows, with ${extent}`, seconds(tangled.check), { atMost: most })
  console.log(`         load: ${figure(seconds(() => load(rows)).median)}`)
  console.log(
    `         diff, with two rows changed: ${figure(seconds(() => DecisionTable.diff(sound, edited)).median)}`
  )
}
