import { Context, Effect, Schema, type Stream } from "effect"
import { Gate, Policy, Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { expectTypeOf } from "vitest"

class Bureau extends Context.Service<Bureau, { readonly isDown: boolean }>()("Bureau") {}
const change = Signal.make("change", Schema.Int, { reply: Schema.Struct({ accepted: Schema.Boolean }) })
const plain = Signal.make("plain", Schema.Int)
const Progress = Schema.Union([Schema.TaggedStruct("Documents", { have: Schema.Int }), Schema.TaggedStruct("Done", {})])
const scored = Policy.make<{ score: number }>("Scored")
  .input(Gate.rejectIf("down", () => Bureau.useSync((it) => it.isDown)))
  .process("price", () => Effect.fail("only a processor fails so" as const))

const start = Workflow.make("Loan", { input: Schema.Struct({ until: Schema.Date }), progress: Progress })
const loan = start
  .waitFor("asked", change, { deadline: (p) => p.until })
  .step("score", () => ({ score: 1 }))
  .require("eligible", scored)
  .reply("answer", change, (p) => ({ accepted: p.change > 0 }))
  .parallel("both", {
    a: (b) => b.group("deep", (b) => b.progress("documents", (p) => ({ _tag: "Documents", have: p.score })))
  })
  .finally("tidy", () => {})
  .returning((p) => p.score)

expectTypeOf(loan.run({ until: new Date() })).toEqualTypeOf<
  Effect.Effect<number, Schema.SchemaError | Workflow.SignalTimeout | Policy.Refused, Signal.Receiver | Bureau>
>()
expectTypeOf<Stream.Success<ReturnType<typeof follow>>>().toEqualTypeOf<typeof Progress.Type>()
const follow = () => Durable.progress(loan, "id")
expectTypeOf(Signal.ask(change, "id", 1)).toEqualTypeOf<
  Effect.Effect<
    { readonly accepted: boolean },
    Signal.Unanswered | Signal.Undeliverable | Schema.SchemaError,
    Signal.Sender
  >
>()

// An export keeps its progress, and a body that was typed without any still fits.
export const annotated: Workflow.Runnable<{ until: Date }, number, unknown, unknown> &
  Workflow.Reporting<typeof Progress.Type> = loan
start.group("shared", (b: Workflow.Block<{ readonly until: Date }>) => b.step("s", () => {}))

start.step("debit", () => Effect.fail({ _tag: "Outage" as const }), { holdIf: (error) => error._tag === "Outage" })
// @ts-expect-error: the step has no such error
start.step("debit", () => Effect.fail({ _tag: "Outage" as const }), { holdIf: (error) => error._tag === "Outrage" })
// @ts-expect-error: nothing has added the score yet
start.require("eligible", scored)
// @ts-expect-error: that is no stage
start.progress("p", () => ({ _tag: "Signing" }))
// @ts-expect-error: the answer lacks a field
start.reply("r", change, () => ({}))
// @ts-expect-error: the signal has no reply
start.reply("r", plain, () => 1)
// @ts-expect-error: the signal has no reply
Signal.ask(plain, "id", 1)
