/** Why a policy rejects, wherever that is shown, and a policy as a guard. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Option } from "effect"
import { Diagram, Gate, Policy, Report, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import signUp from "../cli/modules/signUp.ts"
import { life, scratch } from "../durable/support.ts"
import { defectOf, makeLedger } from "../workflow/support.ts"

const file = scratch()
const child = { age: 12, email: "", region: "Mars" }
const adult = { age: 30, email: "a@example.com", region: "UK" }
const reasons = [{ gate: "adult", reason: "12 is under 18" }, { gate: "region", reason: "UK only" }, { gate: "email" }]
const refused = new Policy.Refused({ policy: "SignUp", gate: "adult", reasons })
const guarded = Workflow.make<typeof adult>("Join").guard("eligible", signUp)

const says = (verdict: Gate.Verdict, name: string = verdict, reason?: string) =>
  Gate.make(name, () => verdict, { reason })
const outcomeOf = (...gates: Array<Gate.Gate<unknown>>) =>
  Policy.make("P")
    .input(...gates)
    .run(0)

describe("reasons", () => {
  it.effect("are absent unless a reason or Gate.all is involved", () =>
    Effect.gen(function* () {
      const [bare, other, told] = [says("Reject", "a"), says("Reject", "b"), says("Reject", "c", "why")]
      const why = { gate: "c", reason: "why" }
      expect(yield* outcomeOf(Gate.or(bare, other))).toStrictEqual({ _tag: "Rejected", item: 0, gate: "or(a, b)" })
      expect(yield* outcomeOf(Gate.and(bare, told))).not.toHaveProperty("reasons")
      expect(yield* outcomeOf(told)).toMatchObject({ gate: "c", reasons: [why] })
      expect(yield* outcomeOf(Gate.and(told, bare))).toMatchObject({ reasons: [why] })
      for (const both of [
        Gate.or(bare, told),
        Gate.xor(bare, told),
        Gate.parallel([bare, told]),
        Gate.all([bare, Gate.all([told])])
      ]) {
        expect(yield* outcomeOf(both)).toMatchObject({ reasons: [{ gate: "a" }, why] })
      }
    })
  )

  it.effect("are made only for a rejection, must be text, and are bounded", () =>
    Effect.gen(function* () {
      const gate = (passes: boolean, reason: () => any) =>
        Gate.rejectUnless("g", () => Effect.sync(() => passes), { reason })
      expect((yield* outcomeOf(gate(true, () => expect.unreachable())))._tag).toBe("Processed")
      expect((yield* defectOf(outcomeOf(gate(false, () => 5)))).message).toContain("its reason must be a string")
      expect(yield* outcomeOf(gate(false, () => "x".repeat(5000)))).toMatchObject({
        reasons: [{ reason: `${"x".repeat(1000)}…` }]
      })
      expect(() => Gate.rejectIf("g", () => true, { reasons: "x" } as never)).toThrow('has no option "reasons"')
    })
  )

  it.effect("reach explain and reports", () =>
    Effect.gen(function* () {
      const explained = yield* signUp.explain(child)
      expect(explained.reasons).toEqual(reasons)
      expect(String(explained)).toContain("✗ adult: Reject, 12 is under 18")
      const { report } = yield* Report.run(signUp, child)
      expect(JSON.parse(JSON.stringify(report)).reasons).toEqual(reasons)
      expect(report.entries.map(({ reason }) => reason)).toEqual([
        undefined,
        "12 is under 18",
        "UK only",
        undefined,
        undefined
      ])
      expect(String(report)).toContain("Reject, UK only")
    })
  )

  it.live("are stored with a durable run", () =>
    Effect.gen(function* () {
      const id = yield* Durable.start(signUp, child)
      expect(yield* Durable.result(signUp, id)).toEqual({ _tag: "Rejected", item: child, gate: "adult", reasons })
      expect(Option.getOrThrow(yield* Durable.find(id)).reasons).toEqual(reasons)
      const history = yield* Durable.history(id)
      expect(history.reasons).toEqual(reasons)
      expect(history.entries[1]).toMatchObject({ path: "all[0]/adult[0]", verdict: "Reject", reason: "12 is under 18" })
    }).pipe(life(file(), signUp))
  )
})

describe("Gate.all", () => {
  it.effect("asks every gate once, and gives the lowest verdict", () =>
    Effect.gen(function* () {
      const order = ["Reject", "Continue", "Accept"] as const
      for (const [left, right] of order.flatMap((left) => order.map((right) => [left, right]))) {
        const { events, note } = makeLedger()
        const gate = (name: string, verdict: Gate.Verdict) => Gate.make(name, () => Effect.as(note(name)(), verdict))
        const { gates } = yield* Policy.make("P")
          .input(Gate.all([gate("l", left), gate("r", right)]))
          .explain(0)
        expect([gates[0].verdict, events]).toEqual([
          order[Math.min(order.indexOf(left), order.indexOf(right))],
          ["l", "r"]
        ])
      }
      expect(yield* outcomeOf(Gate.all([]), says("Reject"))).toMatchObject({ gate: "Reject" })
    })
  )
})

describe("a policy as a guard", () => {
  it.effect("refuses the run, or lets it go ahead without running a processor", () =>
    Effect.gen(function* () {
      expect(yield* Effect.flip(guarded.run(child))).toEqual(refused)
      expect(refused.message).toBe('The policy "SignUp" refused the request: 12 is under 18; UK only; email')
      const { exit, report } = yield* Report.run(guarded, adult)
      expect(yield* exit).toEqual(adult)
      expect(report.entries.map(({ kind }) => kind)).toEqual(["guard", "gate", "gate", "gate", "gate"])
      expect(Diagram.mermaid(guarded)).toContain('(["Refused"])')
    })
  )

  it.effect("refuses too when a function runs the policy", () =>
    Effect.gen(function* () {
      const start = Workflow.make<typeof adult>("Join")
      const run = (applicant: typeof adult) => signUp.run(applicant)
      expect(yield* Effect.flip(start.guard("g", run).run(child))).toEqual(refused)
      expect(yield* Effect.flip(start.validate("v", run).run(child))).toEqual(refused)
      expect(yield* Effect.flip(start.validateAll("v", { run }).run(child))).toMatchObject({
        failures: [{ error: refused }]
      })
      expect(yield* start.guard("g", run).run(adult)).toEqual(adult)
      const copied = start.guard("g", (applicant) => Effect.map(run(applicant), (outcome) => ({ ...outcome })))
      expect((yield* defectOf(copied.run(child))).message).toContain(".guard(name, policy)")
      const explained = start.guard("g", (applicant) => signUp.explain(applicant))
      expect((yield* defectOf(explained.run(child))).message).toContain("an explanation refuses nothing")
      expect(yield* explained.run(adult)).toEqual(adult)
    })
  )
})
