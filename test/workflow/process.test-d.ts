import { DateTime, Effect, Schema } from "effect"
import { Signal, type Step, Workflow } from "effect-switchyard"
import { expectTypeOf } from "vitest"

type Card = { readonly _tag: "Card"; readonly last4: string }
type Sepa = { readonly _tag: "Sepa"; readonly iban: string }
type Cash = { readonly _tag: "Cash" }
type Order = { method: Card | Sepa | Cash; tier: "gold" | "basic"; trial: boolean; note: string; coupon?: string }
interface Bus {
  readonly bus: true
}
declare const publish: Effect.Effect<string, "down", Bus>
declare const request: Order
const order = Workflow.make<Order>("Order")
type Gives<W> = W extends Workflow.Runnable<never, infer A, unknown, unknown> ? A : never
type Fails<W> = W extends Workflow.Runnable<never, unknown, infer E, unknown> ? E : never
type Needs<W> = W extends Workflow.Runnable<never, unknown, unknown, infer R> ? R : never

// A match narrows its field, and joins the fields, errors and services of its arms.
const paid = order.match("pay", "method", {
  Card: (b) => b.step("charge", (p) => ({ ref: p.method.last4, fee: 1 })),
  Sepa: (b) => b.step("debit", (p) => Effect.as(publish, { ref: p.method.iban })),
  _: (b) =>
    b.step("till", (p) => {
      expectTypeOf(p.method._tag).toEqualTypeOf<"Cash">()
      return { ref: "till" }
    })
})
expectTypeOf<Gives<typeof paid>["ref"]>().toEqualTypeOf<string>()
expectTypeOf<Gives<typeof paid>["fee"]>().toEqualTypeOf<number | undefined>()
expectTypeOf<Gives<typeof paid>["method"]>().toEqualTypeOf<Order["method"]>()
expectTypeOf<Fails<typeof paid>>().toEqualTypeOf<"down">()
expectTypeOf<Needs<typeof paid>>().toEqualTypeOf<Bus>()

order.match("tier", "tier", { gold: (b) => b.step("s", (p) => ({ is: p.tier satisfies "gold" })), basic: (b) => b })
order.match("trial", "trial", { true: (b) => b.step("s", (p) => ({ is: p.trial satisfies true })), false: (b) => b })
order.match("note", "note", { vip: (b) => b.step("s", (p) => ({ is: p.note satisfies "vip" })), _: (b) => b })
order.match("coupon", "coupon", {
  undefined: (b) => b,
  _: (b) => b.step("s", (p) => ({ is: p.coupon satisfies string }))
})
// @ts-expect-error Cash has no arm
order.match("pay", "method", { Card: (b) => b, Sepa: (b) => b })
// @ts-expect-error any other text has no arm
order.match("note", "note", { vip: (b) => b })
// @ts-expect-error there is no such tag
order.match("pay", "method", { Crad: (b) => b, _: (b) => b })
// @ts-expect-error there is no such field
order.match("pay", "means", { _: (b) => b })
// @ts-expect-error a card has no IBAN
order.match("pay", "method", { Card: (b) => b.step("s", (p) => ({ iban: p.method.iban })), _: (b) => b })

// A payload that is a union is narrowed as a whole.
type Shape = { kind: "circle"; radius: number } | { kind: "square"; side: number }
const area = Workflow.make<Shape>("Area").match("shape", "kind", {
  circle: (b) => b.step("area", (p) => ({ area: p.radius })),
  square: (b) => b.step("area", (p) => ({ area: p.side }))
})
expectTypeOf<Gives<typeof area>["area"]>().toEqualTypeOf<number>()

// A type guard narrows both sides, written or inferred.
const guarded = order.when(
  "card",
  (p): p is typeof p & { method: Card } => p.method._tag === "Card",
  (b) => b.step("s", (p) => ({ ref: p.method.last4 })),
  (b) => b.step("s", (p) => ({ ref: p.method._tag satisfies "Sepa" | "Cash" as string }))
)
expectTypeOf<Gives<typeof guarded>["ref"]>().toEqualTypeOf<string>()
expectTypeOf<Gives<typeof guarded>["method"]>().toEqualTypeOf<Order["method"]>()
Workflow.make<Shape>("Area").when(
  "round",
  (p) => p.kind === "circle",
  (b) => b.step("s", (p) => ({ area: p.radius })),
  (b) => b.step("s", (p) => ({ area: p.side }))
)
order.when(
  "both",
  (p): p is typeof p & { method: Card; tier: "gold" } => p.method._tag === "Card" && p.tier === "gold",
  (b) => b,
  (b) => b.step("s", (p) => ({ card: p.method._tag === "Card", gold: p.tier === "gold" }))
)
const forAnyShape = (b: Workflow.Block<Shape>) => b.step("s", (p) => ({ name: p.kind }))
Workflow.make<Shape>("Area").when("round", (p) => p.kind === "circle", forAnyShape)

// An exit's result joins the success type, from any block that keeps to one sequence.
const exits = order
  .exitIf(
    "trial",
    (p) => p.trial,
    () => "trial" as const
  )
  .match("tier", "tier", {
    gold: (b) =>
      b.group("g", (b) =>
        b.exitIf(
          "gold",
          () => true,
          () => Effect.as(publish, 1)
        )
      ),
    basic: (b) =>
      b.when(
        "w",
        () => true,
        (b) =>
          b.exitIf(
            "basic",
            () => true,
            () => null
          )
      )
  })
  .step("later", () => ({ n: 1 }))
  .finally("end", () => {})
  .returning((p) => [p.n])
expectTypeOf<Gives<typeof exits>>().toEqualTypeOf<"trial" | number | null | Array<number>>()
expectTypeOf<Fails<typeof exits>>().toEqualTypeOf<"down">()

const inner = order
  .exitIf(
    "free",
    (p) => p.trial,
    () => ({ pence: 0 })
  )
  .step("s", () => ({ pence: 5, ref: "r" }))
const outer = order.step(inner).returning((p) => [p.pence, p.ref] as const)
expectTypeOf<Gives<typeof outer>>().toEqualTypeOf<readonly [number, string | undefined]>()

const leave = <P>(b: Workflow.Block<P>) =>
  b.exitIf(
    "x",
    () => true,
    () => 1
  )
// @ts-expect-error not from a branch
order.parallel("p", { a: (b) => leave(b) })
order.forEach(
  "e",
  () => [1],
  // @ts-expect-error not from an item
  (b) => leave(b)
)
// @ts-expect-error not from detached work
order.detach("d", (b) => leave(b))

// A when with one side adds no error and no service of its own, in a branch too.
const oneSided = order.parallel("p", {
  a: (b) =>
    b.when(
      "w",
      () => true,
      (b) => b
    )
})
expectTypeOf(oneSided.run(request)).toEqualTypeOf<Effect.Effect<Order>>()

// The outbox adds services, and neither fields nor errors.
const sends = order.afterSuccess("placed", () => publish, {
  retry: { attempts: 3, while: (error) => error === "down" }
})
expectTypeOf(sends.run(request)).toEqualTypeOf<Effect.Effect<Order, never, Bus>>()
// @ts-expect-error nothing can undo it
order.afterSuccess("placed", () => publish, { undo: () => {} })
// @ts-expect-error nothing would wait for a Promise
order.afterSuccess("placed", async () => {})

order.sleepUntil("a", () => new Date()).sleepUntil("b", () => DateTime.makeUnsafe(0))
// @ts-expect-error a number could be a moment or a length of time
order.sleepUntil("a", () => 5)

const updated = Signal.make("updated", Schema.String)
const cancelled = Signal.make("cancelled", Schema.Number)
const waits = order.waitForAny("reply", [updated, cancelled], { deadline: "3 days" })
expectTypeOf<Gives<typeof waits>["reply"]>().toEqualTypeOf<
  | { readonly _tag: "updated"; readonly value: string }
  | { readonly _tag: "cancelled"; readonly value: number }
  | { readonly _tag: "Timeout" }
>()
expectTypeOf<Fails<typeof waits>>().toEqualTypeOf<never>()
expectTypeOf<Needs<typeof waits>>().toEqualTypeOf<Signal.Receiver>()
waits.match("next", "reply", {
  updated: (b) => b.step("s", (p) => ({ card: p.reply.value satisfies string })),
  _: (b) => b
})

// A workflow's defaults reach its arms.
order.defaults({ timeout: "1 second" }).match("tier", "tier", { _: (b) => b.step("s", () => ({ n: 1 })) })

// A type guard narrows the result of an exit, and all that follows it.
const isCash = (p: Order): p is Order & { method: Cash } => p.method._tag === "Cash"
const byTag = order.exitIf("cash", isCash, (p) => [p.method._tag] as const).returning((p) => p.method._tag)
expectTypeOf<Gives<typeof byTag>>().toEqualTypeOf<"Card" | "Sepa" | readonly ["Cash"]>()
order
  .exitIf(
    "plain",
    (p): p is typeof p & { coupon: undefined } => p.coupon === undefined,
    () => null
  )
  .step("apply", (p) => ({ length: p.coupon.length }))
// A side that may not be taken narrows nothing after it.
const maybe = order
  .when(
    "trial",
    (p) => p.trial,
    (b) => b.exitIf("cash", isCash, () => null)
  )
  .returning((p) => p.method._tag)
expectTypeOf<Gives<typeof maybe>>().toEqualTypeOf<"Card" | "Sepa" | "Cash" | null>()

// An exit must fit the `success` Schema, by which a durable run stores it.
const input = Schema.Struct({ tier: Schema.Literals(["gold", "basic"]) })
const success = Schema.Struct({ state: Schema.Literals(["free", "paid"]), at: Schema.Date })
const stored = Workflow.make("Stored", { input, success }).step("s", () => ({ n: 1 }))
const always = () => true
const free = () => ({ state: "free" as const, at: new Date() })
const none = () => null
stored.exitIf("e", always, () => ({ state: "free", at: new Date() }))
stored.exitIf("e", always, () => Effect.map(publish, free))
stored.match("m", "tier", { gold: (b) => b.group("g", (b) => b.exitIf("e", always, free)), _: (b) => b })
stored.when("w", always, (b) => b.exitIf("e", always, () => ({ state: "free", at: new Date() })))
Workflow.make("OrNull", { input, success: Schema.NullOr(success) }).exitIf("e", always, none)
const bareStart = Workflow.make("Bare", { success }).guard("g", () => {})
const noneLater = () => Effect.succeed(null)
type Stored = { readonly tier: "gold" | "basic" } & { n: number }
const shared = (b: Workflow.Block<Stored>) => b.exitIf("e", always, none)
const plain = (b: Workflow.Block<Stored>) => b.step("t", () => ({ t: 1 }))
stored.group("g", plain).when("w", always, plain, plain).match("m", "tier", { _: plain })
// @ts-expect-error not the Schema's type
stored.exitIf("e", always, none)
// @ts-expect-error nor in an Effect
stored.exitIf("e", always, noneLater)
// @ts-expect-error nor with no input
bareStart.exitIf("e", always, none)
// @ts-expect-error nor from a side
stored.when("w", always, (b) => b.exitIf("e", always, none))
// @ts-expect-error nor from an arm, however deep
stored.match("m", "tier", { _: (b) => b.group("g", (b) => b.exitIf("e", always, none)) })
// @ts-expect-error nor from a loop
stored.loop("l", (b) => b.exitIf("e", always, none), { until: always, max: 1 })
// @ts-expect-error nor from a shared body
stored.when("w", always, plain, shared)
// @ts-expect-error nor from a shared body in a local block
stored.local("l", () => ({}), shared)

// The Schema does not bind `returning`, nor show in an annotation.
stored.returning(none)
const annotated: Workflow.Workflow<typeof input.Type, typeof input.Type, Workflow.LastPayload, Schema.SchemaError> =
  Workflow.make("Annotated", { input, success })
annotated.run({ tier: "gold" })
const bare: Workflow.Workflow<void> = Workflow.make("Bare", { success })
bare.run()
const extend = <P, E>(workflow: Workflow.Workflow<typeof input.Type, P, Workflow.LastPayload, E>) => workflow
extend(stored)
let reassigned = Workflow.make("One", { input, success })
reassigned = Workflow.make("Other", { input })
reassigned.run({ tier: "gold" })

// `Step.Step` is the annotation of a workflow that is to be nested. `Runnable` does not say what it adds.
const tax = Workflow.make<{ note: string }>("Tax").returning(() => Effect.as(publish, { tax: 1 }))
const forNesting: Step.Step<{ note: string }, { tax: number }, "down", Bus> = tax
const forRunning: Workflow.Runnable<{ note: string }, { tax: number }, "down", Bus> = tax
const forBoth: typeof forNesting & typeof forRunning = tax
const taxed = order
  .step(forNesting)
  .step("again", forBoth)
  .child("apart", forBoth, (p) => p)
  .returning((p) => p.tax)
expectTypeOf<[Gives<typeof taxed>, Fails<typeof taxed>, Needs<typeof taxed>]>().toEqualTypeOf<[number, "down", Bus]>()
// @ts-expect-error it cannot be nested
order.step(forRunning)
const whole: Workflow.Workflow<{ note: string }, { note: string; tax: number }> = Workflow.make<{ note: string }>(
  "Whole"
).step("tax", () => ({ tax: 1 }))
expectTypeOf(
  order
    .step(whole)
    .returning((p) => p.tax)
    .run(request)
).toEqualTypeOf<Effect.Effect<number>>()
