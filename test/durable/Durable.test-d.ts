import { Context, Effect, Layer, Schema } from "effect"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurablePostgres } from "effect-switchyard/durable/postgres"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { expectTypeOf } from "vitest"

class Bank extends Context.Service<Bank, number>()("Bank") {}
class Mail extends Context.Service<Mail, string>()("Mail") {}
const approval = Signal.make("approval", Schema.Boolean)

const pay = Workflow.make("Pay", { input: Schema.Struct({ cents: Schema.Int }) })
  .step("charge", () =>
    Effect.flatMap(Bank, (fee) => (fee > 1 ? Effect.fail("dear" as const) : Effect.succeed({ fee })))
  )
  .waitFor("wait", approval, { deadline: "1 day" })
  .returning((p) => p.approval)
const tell = Workflow.make("Tell").detach("later", (b) => b.step("send", () => Effect.asVoid(Mail)))

// The Layer needs the services of every workflow, but not Background or what signals need.
const layer = DurableSqlite.layer({ filename: "runs.db", workflows: [pay, tell] })
expectTypeOf<Layer.Services<typeof layer>>().toEqualTypeOf<Bank | Mail>()
expectTypeOf<Layer.Success<typeof layer>>().toEqualTypeOf<Durable.Durable | Signal.Sender>()
const cluster = DurablePostgres.layer({ url: "postgres://", workflows: [pay, tell] })
expectTypeOf<Layer.Services<typeof cluster>>().toEqualTypeOf<Bank | Mail>()
const empty = DurableSqlite.layer({ filename: "runs.db", workflows: [] })
expectTypeOf<Layer.Services<typeof empty>>().toEqualTypeOf<never>()

const run = Durable.run(pay, { cents: 5 })
expectTypeOf<Effect.Success<typeof run>>().toEqualTypeOf<boolean>()
expectTypeOf<Effect.Services<typeof run>>().toEqualTypeOf<Durable.Durable>()
expectTypeOf<"dear" | Workflow.SignalTimeout | Durable.RunCancelled>().toExtend<Effect.Error<typeof run>>()

// @ts-expect-error Mail is missing
Effect.runFork(Effect.provide(run, Layer.provide(layer, Layer.succeed(Bank, 1))))
// @ts-expect-error the request is of the wrong type
Durable.start(pay, { cents: "5" })
// @ts-expect-error the value is of the wrong type
Signal.send(approval, "id", "yes")

// A durable Layer does not receive signals for in-process runs.
const inProcess = Effect.provide(pay.run({ cents: 5 }), layer)
expectTypeOf<Effect.Services<typeof inProcess>>().toEqualTypeOf<Signal.Receiver | Bank | Mail>()
