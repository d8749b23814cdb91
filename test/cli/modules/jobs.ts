/** A workflow whose records say how it should behave. It detaches work, and exports no Layer. */
import { BigDecimal, Context, Data, Effect, Option, Schema } from "effect"
import { Failure, Signal, Workflow } from "effect-switchyard"
import { appendFileSync, existsSync } from "node:fs"

const log = (line: string) => Effect.sync(() => appendFileSync("log", `${line}\n`))
const held = (file: string): Effect.Effect<void> =>
  Effect.suspend(() => (existsSync(file) ? Effect.void : Effect.delay(held(file), 10)))

class Declined extends Schema.TaggedError<Declined>()("Declined", { amount: Schema.BigDecimal }) {}
class Undeclared extends Data.TaggedError("Undeclared")<{ readonly count: bigint; readonly cause: unknown }> {}
class Bank extends Context.Service<Bank, { readonly pay: Effect.Effect<void> }>()("jobs/Bank") {}

const Job = Schema.Struct({ id: Schema.Int, act: Schema.optional(Schema.String), on: Schema.optional(Schema.Date) })

const acts: Record<string, Effect.Effect<void, unknown, Bank>> = {
  hold: held("go"),
  holdBadUndo: held("go"),
  decline: Effect.fail(new Declined({ amount: BigDecimal.fromStringUnsafe("2.55") })),
  undeclared: Effect.fail(new Undeclared({ count: 3n, cause: new Error("private") })),
  database: Effect.fail(
    new Failure.DatabaseFailure({ reason: "No postgres://u:hunter2@db/x\u001b[2J", cause: new Error("private") })
  ),
  throw: Effect.sync(() => {
    throw new TypeError("a bug")
  }),
  bank: Bank.use((bank) => bank.pay),
  chat: Effect.map(Effect.log("logged \u001b]0;title\u0007"), () => {
    console.log("printed")
    process.stdout.write("written\n")
  })
}

export const jobs = (key?: (job: typeof Job.Type) => number) =>
  Workflow.make("Jobs", {
    input: Job,
    error: Declined,
    success: Schema.Struct({ id: Schema.BigInt, on: Schema.Option(Schema.Date) }),
    ...(key && { key })
  })
    .step("reserve", (job) => log(`reserve ${job.id}`), {
      undo: (job) => (job.act === "holdBadUndo" ? Effect.fail("stuck") : log(`release ${job.id}`))
    })
    .step("act", (job) => Effect.andThen(log(`act ${job.id}`), acts[job.act ?? ""] ?? Effect.void))
    .when(
      "needs approval",
      (job) => job.act === "ask",
      (b) =>
        b
          .waitFor("approval", Signal.make("approval", Schema.String), { deadline: "1 hour" })
          .step("note", (job) => log(`approved ${job.id} by ${job.approval}`))
    )
    .detach("later", (b) => b.step("mail", (job) => Effect.delay(log(`mail ${job.id}`), job.act === "slow" ? 700 : 0)))
    .finally("audit", (job) => (job.act === "holdAudit" ? Effect.andThen(log("audit"), held("audited")) : Effect.void))
    .returning((job) => ({ id: BigInt(job.id), on: Option.fromUndefinedOr(job.on) }))

export default jobs()
