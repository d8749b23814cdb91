import { expect, it } from "@effect/vitest"
import { Effect, Redacted, Schema, Stream } from "effect"
import { Gate, Policy } from "effect-switchyard"
import { DecisionTable } from "effect-switchyard/tables"
import { Applicant, parse, prices, pricing } from "../tables/support.ts"

const range = (least, most) =>
  Policy.make<number>("Range").input(
    Gate.all([Gate.rejectIf("low", (n) => n < least), Gate.rejectIf("high", (n) => n > most)])
  )

it.effect("counts the flips of two policies by gate, with examples", () =>
  Effect.gen(function* () {
    const comparison = yield* Policy.compare(range(10, 80), range(15, 82), Stream.range(0, 99), {
      examples: 2,
      concurrency: 4
    })
    expect(comparison).toMatchObject({
      total: 100,
      changed: 7,
      newlyRejected: 5,
      newlyAdmitted: 2,
      newlyFailed: 0,
      complete: true
    })
    expect(comparison.byGate).toEqual([
      { gate: "low", before: 10, after: 15, newlyRejected: 5, newlyAdmitted: 0, examples: [10, 11] },
      { gate: "high", before: 19, after: 17, newlyRejected: 0, newlyAdmitted: 2, examples: [81, 82] }
    ])
    expect(
      comparison.moves
        .filter(({ changed }) => changed)
        .map(({ after, before, count }) => [before.text, after.text, count])
    ).toEqual([
      ["admitted", "rejected by low", 5],
      ["rejected by high", "admitted", 2]
    ])
  })
)

const [before, after] = [parse(pricing, prices), parse(pricing, prices.with(3, ["720-749", "36", "8%"]))]
const applicants = [600, 710, 720, 730, 800].map((score) => ({ score, term: 36 }))

it.effect("counts the flips of two sets of rules by row", () =>
  Effect.gen(function* () {
    const comparison = yield* Policy.compare(before, after, [...applicants, { score: 0, term: 36 }])
    expect(comparison).toMatchObject({ total: 6, changed: 3, newlyFailed: 1, byGate: [] })
    const was = { rows: [4], answer: "apr 8.9%" }
    expect(comparison.byRow).toEqual([
      {
        table: "Pricing",
        before: was,
        after: { rows: [4], answer: "apr 8%" },
        count: 2,
        examples: applicants.slice(2, 4)
      },
      { table: "Pricing", before: was, after: { rows: [], answer: "no answer" }, count: 1, examples: [applicants[1]] }
    ])
    expect(comparison.moves.at(-1)).toMatchObject({ before: { text: "failed: SchemaError" }, changed: false })
  })
)

it.effect("tries other rows in one policy, asks the tables that come first, and runs nothing else", () =>
  Effect.gen(function* () {
    const never = () => Effect.die("a processor ran")
    const policy = Policy.make("Quote", { input: Applicant })
      .input(Gate.rejectIf("odd", ({ score }) => score === 730))
      .process("price", pricing, { retry: { attempts: 2 }, undo: never })
      .process("book", never)
      .output("again", pricing)
    const comparison = yield* Policy.compare(policy, policy, applicants, { after: DecisionTable.layer(pricing, after) })
    expect(comparison).toMatchObject({
      changed: 2,
      newlyFailed: 1,
      notAsked: ["again"],
      byRow: [{ count: 1 }, { count: 1 }]
    })
    expect(comparison.moves.map(({ after }) => after.text)).toContain("admitted: apr 8%")
  }).pipe(Effect.provide(DecisionTable.layer(pricing, before)))
)

it.effect("goes on past a table that may fail, and asks none after one that has a fallback", () =>
  Effect.gen(function* () {
    const policy = Policy.make("Quote", { input: Applicant })
      .process("a", pricing, { continueOnFailure: true })
      .process("b", pricing, { fallback: { orElse: () => Effect.die("a processor ran") } })
      .process("c", pricing)
    const sides = { before: DecisionTable.layer(pricing, before), after: DecisionTable.layer(pricing, after) }
    const comparison = yield* Policy.compare(policy, policy, [applicants[1]], sides)
    expect(comparison).toMatchObject({
      changed: 1,
      newlyFailed: 0,
      notAsked: ["c"],
      moves: [{ after: { text: "admitted: no answer, no answer" } }]
    })
  })
)

it.effect("sees a secret change without showing it", () =>
  Effect.gen(function* () {
    const secret = Schema.Struct({ n: Schema.Redacted(Schema.Int) })
    const table = DecisionTable.make("T", {
      input: secret,
      output: Schema.Struct({ limit: secret.fields.n }),
      hit: "first"
    })
    const [a, b] = [7001, 7002].map((limit) => parse(table, `n | limit \n - | ${limit}`))
    const comparison = yield* Policy.compare(a, b, [{ n: Redacted.make(7003) }])
    expect(comparison.changed).toBe(1)
    expect(JSON.stringify([comparison, DecisionTable.diff(a, b)])).not.toContain("700")
  })
)

it.effect("takes a gate's error for an outcome, and stops at a defect or at the items' own error", () =>
  Effect.gen(function* () {
    const asking = (effect) => Policy.make<number>("P").input(Gate.rejectIf("bureau", () => effect))
    expect((yield* Policy.compare(range(0, 9), asking(Effect.fail({ _tag: "Down" })), [1])).moves[0].after.text).toBe(
      "failed: Down"
    )
    expect(String(yield* Effect.exit(Policy.compare(range(0, 9), asking(Effect.die("bug")), [1])))).toContain("bug")
    expect(yield* Effect.flip(Policy.compare(range(0, 9), range(0, 9), Stream.fail("lost")))).toBe("lost")
    expect(() => Policy.compare(range(0, 9), before, [])).toThrow("give two of one kind")
  })
)

it.effect("keeps whole totals, and says so, when there are more kinds of change than it lists", () =>
  Effect.gen(function* () {
    const input = Schema.Struct({ a: Schema.Int, b: Schema.Int })
    const table = DecisionTable.make("T", { input, output: Schema.Int, hit: "first" })
    const numbers = Array.from({ length: 101 }, (_, n) => n)
    const [a, b] = ["a", "b"].map((field, side) =>
      parse(table, [[field, "y"], ...numbers.map((n) => [n, n + 200 * side])])
    )
    const comparison = yield* Policy.compare(
      a,
      b,
      numbers.flatMap((a) => numbers.map((b) => ({ a, b })))
    )
    expect([comparison.changed, comparison.byRow.length, comparison.complete]).toEqual([10_201, 10_000, false])
  })
)
