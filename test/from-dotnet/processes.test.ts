import { expect, it } from "@effect/vitest"
import { Context, Effect, Result, Stream } from "effect"
import { Background, Gate, Policy, Step, Workflow } from "effect-switchyard"

it.effect("Zooper.Bee: an order goes through every kind of activity", () =>
  Effect.gen(function* () {
    const Session = Context.Service<{ signedIn: boolean }>("Session")
    const log: Array<string> = []
    const fees = [1, 2].map((fee) => Step.make(`fee ${fee}`, (p: { price: number }) => ({ price: p.price + fee })))
    const workflow = Workflow.make<{ customer: string; amount: number }>("Order")
      .validate("customer", (r) => (r.customer === "" ? Result.fail("INVALID_CUSTOMER") : Result.void))
      .guard("signed in", () =>
        Session.use((session) => (session.signedIn ? Effect.void : Effect.fail("UNAUTHORIZED")))
      )
      .init((r) => ({ price: r.amount, stock: 5 }))
      .when(
        "high value",
        (p) => p.price > 1000,
        (b) => b.step("discount", (p) => ({ price: p.price - 100 }))
      )
      .group("fees", (b) => b.steps(fees))
      .local(
        "engraving",
        () => ({ cost: 10 }),
        (b) => b.step("add", (p) => ({ price: p.price + p.cost }))
      )
      .parallel("both", {
        stock: (b) => b.step("take", () => ({ stock: 0 })),
        copy: (b) => b.step("copy", (p) => ({ ...p }))
      })
      .detach("mail", (b) => b.step("send", () => void log.push("mail")))
      .detach("index", (b) => b.step("send", () => void log.push("index")))
      .finally("log", (p, exit) => log.push(`${exit._tag} ${p.price}`))
      .returning((p) => p)
    const run = (customer: string, signedIn: boolean) =>
      workflow
        .run({ customer, amount: 2000 })
        .pipe(Effect.provideService(Session, { signedIn }), Effect.provide(Background.layer()))

    expect(yield* Effect.flip(run("", false))).toBe("INVALID_CUSTOMER")
    expect(yield* Effect.flip(run("c1", false))).toBe("UNAUTHORIZED")
    expect(yield* run("c1", true)).toEqual({ price: 1913, stock: 0 })
    expect(log.toSorted()).toEqual(["Success 1913", "index", "mail"])
  })
)

it.effect("Atrea.PolicyEngine: nested engines translate the items that are theirs", () =>
  Effect.gen(function* () {
    type Item = { from: string; to: string; done?: boolean; queued?: boolean }
    const is = (side: "from" | "to", language: string) =>
      Gate.make(`${side} ${language}`, (item: Item) => (item[side] === language ? "Continue" : "Reject"))
    const french = Policy.make<Item>("French")
      .input(Gate.xor(Gate.and(is("from", "fr"), is("to", "us")), Gate.and(is("from", "us"), is("to", "fr"))))
      .processParallel("translators", {
        first: () => ({ first: true }),
        second: () => Effect.succeed({ second: true })
      })
      .outputParallel("after", { mark: () => ({ done: true }), publish: () => {} })
    const english = Policy.make<Item>("English")
      .input(Gate.or(is("to", "uk"), is("from", "uk")))
      .output("mark", () => ({ done: true }))
    const engine = Policy.make<Item>("Translate")
      .input(
        Gate.parallel([
          Gate.not(Gate.rejectUnless("done", (item) => item.done === true)),
          Gate.acceptIf("queued", (item) => item.queued === true)
        ])
      )
      .process(french)
      .process(english)

    const items = [
      { from: "fr", to: "us" },
      { from: "us", to: "uk" },
      { from: "us", to: "uk", done: true },
      { from: "de", to: "it", done: true, queued: true }
    ]
    const outcomes = (yield* Stream.runCollect(Policy.batch(engine, items))).map(({ result }) =>
      Result.getOrThrow(result)
    )
    expect(outcomes).toEqual([
      { _tag: "Processed", item: { ...items[0], first: true, second: true, done: true } },
      { _tag: "Processed", item: { ...items[1], done: true } },
      { _tag: "Rejected", item: items[2], gate: "not(done)" },
      { _tag: "Processed", item: items[3] }
    ])
  })
)
