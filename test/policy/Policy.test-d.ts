import { Context, Data, Effect, Result, type Stream } from "effect"
import { Gate, Policy, Workflow } from "effect-switchyard"
import { expectTypeOf } from "vitest"

class Down extends Data.TaggedError("Down")<{}> {}
class Full extends Data.TaggedError("Full")<{}> {}
class Blocklist extends Context.Service<Blocklist, { has(text: string): Effect.Effect<boolean, Down> }>()("B") {}
class Outbox extends Context.Service<Outbox, { put(text: string): Effect.Effect<void, Full> }>()("O") {}
type Item = { text: string; size: number }

const blocked = Gate.rejectIf("blocked", (item: { text: string }) => Blocklist.use((list) => list.has(item.text)))
const small = Gate.make("small", (item: { size: number }) => (item.size < 10 ? "Accept" : "Continue"))
expectTypeOf(blocked).toEqualTypeOf<Gate.Gate<{ text: string }, Down, Blocklist>>()
expectTypeOf(Gate.or(blocked, small)).toEqualTypeOf<Gate.Gate<{ text: string } & { size: number }, Down, Blocklist>>()

// Gates written in place get the item's type, inside operators too.
const policy = Policy.make<Item>("P")
  .input(
    Gate.rejectIf("empty", (item) => item.text === ""),
    Gate.make("effect", (item) => Effect.succeed(item.size > 1 ? "Continue" : "Reject")),
    Gate.and(
      Gate.not(Gate.acceptIf("a", (item) => item.size > 1)),
      Gate.rejectUnless("b", (item) => Result.succeed(item.size > 1))
    ),
    Gate.parallel([Gate.acceptIf("c", (item) => item.size > 1), blocked, small])
  )
  .process("upper", (item) => ({ upper: item.text.toUpperCase() }))
  .processParallel("both", { a: (item) => ({ a: item.upper }), b: () => Effect.succeed({ b: 1 }) })
  .output("publish", (item) =>
    Effect.as(
      Outbox.use((outbox) => outbox.put(item.a)),
      { published: true }
    )
  )

type Processed = { text: string; size: number; upper: string; a: string; b: number; published: boolean }
declare const item: Item
expectTypeOf(policy.run(item)).toEqualTypeOf<
  Effect.Effect<Policy.Outcome<Item, Processed>, Down | Full, Blocklist | Outbox>
>()
expectTypeOf(policy.explain(item)).toEqualTypeOf<Effect.Effect<Policy.Explanation, Down, Blocklist>>()
expectTypeOf(Policy.batch(policy, [item])).toEqualTypeOf<
  Stream.Stream<Policy.BatchEntry<Item, Policy.Outcome<Item, Processed>, Down | Full>, never, Blocklist | Outbox>
>()

// A nested policy may reject, so what it adds is optional.
Workflow.make<Item>("W")
  .step(policy)
  .step("after", (p) => void expectTypeOf(p.upper).toEqualTypeOf<string | undefined>())

// @ts-expect-error not a verdict
Gate.make("bad", () => "Maybe")
// @ts-expect-error not a boolean
Gate.rejectIf("bad", () => 1)
// @ts-expect-error a Promise
Gate.rejectIf("bad", async () => true)
// @ts-expect-error the item lacks what the gate reads
Policy.make<{ size: number }>("P").input(blocked)
// @ts-expect-error nor is it enough to satisfy one of several
Policy.make<{ size: number }>("P").input(Gate.parallel([small, blocked]))
// @ts-expect-error processors run before outputs, wherever they are written
policy.process("late", (p) => ({ seen: p.published }))
// @ts-expect-error two processors add one field
policy.processParallel("clash", { c: () => ({ x: 1 }), d: () => ({ x: 2 }) })
