import { NodeServices } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Effect, FileSystem, Layer, Logger, Option, PlatformError, Schema, Stream } from "effect"
import { Check, Diagram, Gate, Policy, Report, Workflow } from "effect-switchyard"
import { DecisionTable, TableFile } from "effect-switchyard/tables"
import { TestClock } from "effect/testing"
import { Applicant, parse, prices, pricing } from "./support.ts"

const rules = parse(pricing, prices)
const Verdict = Schema.Literals(["Accept", "Continue", "Reject"])
const eligibility = DecisionTable.make("Eligibility", {
  input: Applicant,
  output: Schema.Struct({ verdict: Verdict, reason: Schema.optionalKey(Schema.String) }),
  hit: "collect"
})
const limits = parse(
  eligibility,
  "score | term | verdict | reason \n < 580 | - | Reject | low score \n < 650 | 36 | Reject | \n 800+ | - | Accept |"
)
const layer = Layer.merge(DecisionTable.layer(pricing, rules), DecisionTable.layer(eligibility, Effect.succeed(limits)))
const quote = Policy.make("Quote", { input: Applicant })
  .input(DecisionTable.gate(eligibility))
  .process("price", pricing)

describe("a table as a step", () => {
  it.effect("adds its output, or puts its answer into a field", () =>
    Effect.gen(function* () {
      const fees = DecisionTable.make("Fees", { input: Applicant, output: Schema.Int, hit: "collect", into: "fees" })
      const workflow = Workflow.make("W", { input: Applicant }).step("price", pricing).step(fees)
      const run = Effect.provide(
        workflow.run({ score: 700, term: 12 }),
        DecisionTable.layer(fees, parse(fees, "term | fee \n - | 5 \n 12 | 7"))
      )
      expect(yield* run).toEqual({ score: 700, term: 12, apr: 0.079, fees: [5, 7] })
      expect(() => Workflow.make("W").step("s", eligibility)).toThrow("give DecisionTable.make an into option")
      expect(Check.run(workflow.step("use", () => {}, { requires: ["apr", "fees"] })).errors).toEqual([])
    }).pipe(Effect.provide(layer))
  )

  it.effect("fails like any step when no row matches, so that earlier steps are undone and a fallback can answer", () =>
    Effect.gen(function* () {
      const undone: Array<string> = []
      const start = Workflow.make("W", { input: Applicant }).step("hold", () => {}, {
        undo: () => void undone.push("hold")
      })
      const { exit, report } = yield* Report.run(start.step("price", pricing), { score: 800, term: 12 })
      expect([exit, undone]).toMatchObject([{ cause: { reasons: [{ error: { _tag: "NoMatch" } }] } }, ["hold"]])
      expect(report.entries.at(-1).decision).toMatchObject({ table: "Pricing", rows: [] })
      const lenient = start.step("price", pricing, { fallback: { orElse: () => ({ apr: 1 }) } })
      expect((yield* lenient.run({ score: 800, term: 12 })).apr).toBe(1)
    }).pipe(Effect.provide(DecisionTable.layer(pricing, parse(pricing, prices.slice(0, 2)))))
  )

  it.effect("is in a report with its digest and rows, for each item and at any depth", () =>
    Effect.gen(function* () {
      const workflow = Workflow.make<{ score: number; term: 12 | 24 | 36 }>("W")
        .guard("eligible", quote)
        .forEach(
          "terms",
          () => [12, 36],
          (b) => b.step("price", pricing, { timeout: "1 second" }),
          { as: "term", concurrency: 2 }
        )
        .step("quote", quote)
        .step("aside", (p) => Effect.asVoid(quote.run({ ...p, score: 800 })))
      const { report } = yield* Report.run(workflow, { score: 700, term: 24 })
      const decided = ({ entries }) =>
        entries.flatMap(({ decision, path }) => (decision ? [[path, decision.digest, decision.rows]] : []))
      expect(decided(report)).toEqual([
        ["eligible/Eligibility", limits.digest, []],
        ["terms[0]/price", rules.digest, [3]],
        ["terms[1]/price", rules.digest, [4]],
        ["quote/Eligibility", limits.digest, []],
        ["quote/price", rules.digest, [3]]
      ])
      expect(String(report)).toContain(`Pricing ${rules.digest.slice(0, 8)} row 4`)
      expect(decided(Schema.decodeSync(Report.schema)(Schema.encodeSync(Report.schema)(report)))).toEqual(
        decided(report)
      )
    }).pipe(Effect.provide(layer))
  )

  it.effect("clears the payload's value for an output that is blank", () =>
    Effect.gen(function* () {
      const output = Schema.Struct({ discount: Schema.optionalKey(Schema.Finite) })
      const table = DecisionTable.make("T", { input: Applicant, output, hit: "first" })
      const { run } = Workflow.make("W").step(table)
      const results = yield* Effect.provide(
        Effect.all([run({ score: 700, term: 12, discount: 0.9 }), run({ score: 700, term: 12 })]),
        DecisionTable.layer(table, parse(table, "score | discount \n - |"))
      )
      expect(results).toStrictEqual([
        { score: 700, term: 12, discount: undefined },
        { score: 700, term: 12 }
      ])
    })
  )

  it("is marked in a diagram", () => {
    expect(Diagram.mermaid(quote)).toMatch(/Eligibility<br>#40;table Eligibility#41;[^]*price<br>#40;table Pricing#41;/)
  })
})

describe("a table as a gate", () => {
  it.effect("rejects with the reason of each row, or else with its number", () =>
    Effect.gen(function* () {
      expect(yield* quote.run({ score: 500, term: 36 })).toMatchObject({
        _tag: "Rejected",
        reasons: [{ gate: "Eligibility", reason: "low score; row 3 of Eligibility" }]
      })
      const strict = Policy.make("P", { input: Applicant }).input(
        DecisionTable.gate(eligibility),
        Gate.rejectIf("all", () => true)
      )
      expect([
        (yield* strict.run({ score: 700, term: 12 })).gate,
        (yield* strict.run({ score: 800, term: 12 }))._tag
      ]).toEqual(["all", "Processed"])
    }).pipe(Effect.provide(layer))
  )

  it.effect("takes its verdict from any output, and shows its rows in an explanation", () =>
    Effect.gen(function* () {
      expect(() => DecisionTable.gate(pricing)).toThrow("give DecisionTable.gate a verdict option")
      const cheap = DecisionTable.gate(pricing, {
        name: "cheap",
        verdict: ({ apr }) => (apr > 0.1 ? "Reject" : "Continue"),
        reason: ({ apr }) => `rate ${apr}`
      })
      const explanation = yield* Policy.make("P", { input: Applicant })
        .input(Gate.all([DecisionTable.gate(eligibility), cheap]))
        .explain({ score: 600, term: 12 })
      expect(explanation.gates[0].operands[1].decision).toEqual({ table: "Pricing", digest: rules.digest, rows: [2] })
      expect(String(explanation)).toContain(`✗ cheap: Reject, rate 0.125 (Pricing ${rules.digest.slice(0, 8)} row 2)`)
    }).pipe(Effect.provide(layer))
  )

  it.effect("never takes a missing answer or a wrong verdict for a pass", () =>
    Effect.gen(function* () {
      const policyOf = (verdict) => Policy.make("P").input(DecisionTable.gate(pricing, { verdict }))
      expect((yield* Effect.flip(policyOf(() => "Continue").run({ score: "700", term: 12 })))._tag).toBe("SchemaError")
      expect(String(yield* Effect.exit(policyOf(() => false).run({ score: 700, term: 12 })))).toContain(
        'return "Continue", "Accept" or "Reject"'
      )
    }).pipe(Effect.provide(layer))
  )
})

describe("a Layer that reloads", () => {
  const csv = (apr) => `score,apr\n-,${apr}\n`
  const apr = Effect.map(pricing.rules, (rules) => rules.decide({ score: 700, term: 12 }).success.apr)

  it.effect("takes up a file once it stands still, and keeps the old rows while it is invalid or gone", () => {
    let file: { text: string; mtime: number } | undefined = { text: csv(1), mtime: 0 }
    const logs: Array<string> = []
    const gone = PlatformError.systemError({ _tag: "NotFound", module: "FileSystem", method: "stat" })
    const files = FileSystem.layerNoop({
      stat: () =>
        file
          ? Effect.succeed({ mtime: Option.some(new Date(file.mtime)), ino: Option.none() } as never)
          : Effect.fail(gone),
      stream: () => (file ? Stream.succeed(Buffer.from(file.text)) : Stream.fail(gone))
    })
    const after = (millis, text?) =>
      Effect.suspend(() => {
        if (text !== undefined) file = text === null ? undefined : { text, mtime: (file?.mtime ?? 100) + 1 }
        return Effect.andThen(TestClock.adjust(millis), apr)
      })
    return Effect.gen(function* () {
      expect([yield* after(500, csv(2)), yield* after(500, csv(3)), yield* after(500)]).toEqual([1, 1, 3])
      expect([yield* after(5000, csv("x")), yield* after(5000, null), yield* after(1000, csv(4))]).toEqual([3, 3, 4])
      expect(logs).toEqual([
        expect.stringMatching(/^Info The table "Pricing" has the rules \w+ from p.csv/),
        expect.stringMatching(/^Error The table "Pricing" keeps its rules[^]*B2: apr "x" is not a number/),
        expect.stringMatching(/^Error .*there is no such file/),
        expect.stringMatching(/^Info/)
      ])
    }).pipe(
      Effect.provide(TableFile.layer(pricing, "p.csv", { reload: true })),
      Effect.provide([
        files,
        Logger.layer([Logger.make(({ logLevel, message }) => logs.push(`${logLevel} ${message}`))])
      ])
    )
  })

  it.live("sees a real file replaced, and fails at its start on one that is invalid", () =>
    Effect.gen(function* () {
      const fs = yield* FileSystem.FileSystem
      const path = `${yield* fs.makeTempDirectoryScoped()}/p.csv`
      const layer = TableFile.layer(pricing, path, { reload: "5 millis" })
      yield* fs.writeFileString(path, csv("x"))
      expect((yield* Effect.flip(Effect.provide(apr, layer)))._tag).toBe("InvalidTable")
      yield* fs.writeFileString(path, csv(1))
      const replace = Effect.andThen(fs.writeFileString(`${path}.new`, csv(2)), fs.rename(`${path}.new`, path))
      const changed = Effect.repeat(Effect.delay(apr, 5), { until: (now) => now !== 1 })
      expect(yield* Effect.provide(Effect.andThen(replace, changed), layer)).toBe(2)
    }).pipe(Effect.scoped, Effect.provide([NodeServices.layer, Logger.layer([])]))
  )
})
