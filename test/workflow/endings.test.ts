/** In-process, no interruption, timeout or queue may hide how work ended, or let it happen twice. */
import { SqliteClient } from "@effect/sql-sqlite-node"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Logger, Schema, SchemaGetter, SchemaIssue } from "effect"
import { SqlClient } from "effect/sql"
import { Behavior, Resilience, Signal, UseCase, Workflow } from "effect-switchyard"
import { TestClock } from "effect/testing"

const recorder = () => {
  const calls: Array<string> = []
  return { calls, say: (what: string) => () => void calls.push(what) }
}

const inADay = <A, E, R>(work: Effect.Effect<A, E, R>) =>
  Effect.gen(function* () {
    const fiber = yield* Effect.forkChild(Effect.provide(work, Logger.layer([])))
    yield* TestClock.adjust("1 day")
    return yield* Fiber.join(fiber)
  })

describe("a child that a failing sibling interrupts", () => {
  const beside =
    (child: any, options = {}) =>
    (b: any) =>
      b.parallel(
        "both",
        {
          pay: (b: any) => b.child("pay", child, () => undefined, options),
          stock: (b: any) => b.step("reserve", () => Effect.delay(Effect.fail("no stock"), 50))
        },
        { failFast: true }
      )

  it.effect.each(["afterSuccess", "finally"] as const)("in its %s has succeeded, and its step is undone", (method) =>
    Effect.gen(function* () {
      const { calls, say } = recorder()
      const charging: any = Workflow.make("Pay").step("charge", say("charge"), { undo: say("own refund") })
      const child = charging[method]("mail", () => Effect.sleep(200))
      const order = beside(child, { undo: say("refund") })(Workflow.make("Order"))
      expect(yield* inADay(Effect.flip(order.run()))).toBe("no stock")
      expect(calls).toEqual(["charge", "refund"])
    })
  )

  it.effect("and that cannot be undone is not tried again", () =>
    Effect.gen(function* () {
      const { calls, say } = recorder()
      const child = Workflow.make("Pay")
        .step("charge", say("charge"), { undo: () => Effect.fail("down") })
        .sleep("clearing", 200)
      const order = Workflow.make("Order").group("g", beside(child), { retry: { attempts: 3 } })
      const error = yield* inADay(Effect.flip(order.run()))
      expect(error).toMatchObject({ _tag: "RollbackFailed", failures: [{ path: "g/both/pay/pay/charge" }] })
      expect(calls).toEqual(["charge"])
    })
  )
})

it("refuses a hedge around a child or a group whose work must happen once", () => {
  const hedge = { hedge: { after: 50 } }
  const debit = (b: any) => b.step("debit", () => {}, { transaction: true })
  const withChild = (child: any) => () => Workflow.make("P").child("c", child, () => undefined, hedge)
  expect(withChild(Workflow.make("C").step("s", () => {}, { undo: () => {} }))).toThrow("both hedge and an undo")
  expect(withChild(Workflow.make("C").afterSuccess("s", () => {}))).toThrow("both hedge and an afterSuccess step")
  expect(withChild(debit(Workflow.make("C")))).toThrow("both hedge and a transaction step")
  expect(() => Workflow.make("P").group("g", debit, hedge)).toThrow("both hedge and a transaction step")
  expect(withChild(Workflow.make("C").step("s", () => {}))).not.toThrow()
})

it.effect.each(["Behavior.transaction", "withTransaction"])(
  "a timeout waits for the outbox of a run that has committed in %s",
  (how) =>
    Effect.gen(function* () {
      const { calls, say } = recorder()
      const sql = yield* SqlClient.SqlClient
      const workflow = Workflow.make("Pay")
        .step("debit", say("debit"))
        .afterSuccess("mail", () => Effect.delay(Effect.sync(say("mail")), 300))
      const limits = Behavior.resilience({ timeout: 100, retry: { attempts: 3 } })
      const own = how === "withTransaction"
      const Pay: any = UseCase.make("Pay", { error: Schema.Unknown }).with(
        limits,
        ...(own ? [] : [Behavior.transaction()])
      )
      const handler = own ? () => sql.withTransaction(workflow.run()) : workflow
      yield* inADay(Effect.provide(Pay.run(), Pay.toLayer(handler)))
      expect(calls).toEqual(["debit", "mail"])
    }).pipe(Effect.provide([SqliteClient.layer({ filename: ":memory:" }), Resilience.layer]))
)

describe("under concurrency", () => {
  it.effect("a run keeps its signal while it waits for its place", () =>
    Effect.gen(function* () {
      const go = Signal.make("go", Schema.String)
      const workflow = Workflow.make<string>("Queued", { key: (id) => id, concurrency: { limit: 1 } })
        .init((id) => ({ id }))
        .waitForAny("reply", [go], { deadline: "5 hours" })
        .returning((p) => p.reply._tag)
      const send = Effect.delay(Signal.send(go, { workflow: "Queued", key: "b" }, "yes"), 1)
      const all = Effect.all([workflow.run("a"), workflow.run("b"), send], { concurrency: 3 })
      expect((yield* inADay(all)).slice(0, 2)).toEqual(["Timeout", "go"])
    }).pipe(Effect.provide(Signal.layer()))
  )

  it.effect("a request that could not be decoded is not decoded again, to run with no place", () =>
    Effect.gen(function* () {
      let lookUps = 0
      const decode = SchemaGetter.transformEffect((text: string) =>
        lookUps++ === 0
          ? Effect.fail(new SchemaIssue.InvalidValue({ message: "no answer" }))
          : Effect.succeed(Number(text))
      )
      const id = Schema.String.pipe(Schema.decodeTo(Schema.Number, { decode, encode: SchemaGetter.String() }))
      const workflow = Workflow.make("Limited", { input: Schema.Struct({ id }), concurrency: { limit: 1 } })
      expect((yield* Effect.flip(workflow.run({ id: "1" }))).message).toContain("no answer")
    })
  )
})
