import { type Effect, Layer, Schema } from "effect"
import { Signal, Workflow } from "effect-switchyard"
import { Faults } from "effect-switchyard/testing"
import { expectTypeOf } from "vitest"

const card = Signal.make("card", Schema.String)
const count = Signal.make("count", Schema.Number)
const waits = Workflow.make("W").waitForAny("reply", [card, count], { deadline: 1 })
declare const invariant: () => Effect.Effect<void>
const base = { layer: Layer.empty, invariant }

// Given signals, an exploration brings the service that carries them.
const without = Faults.explore(waits, undefined, base)
expectTypeOf<Effect.Services<typeof without>>().toEqualTypeOf<Signal.Receiver>()
const sent = Faults.explore(waits, undefined, {
  ...base,
  signals: [
    [card, "4242"],
    [count, 1]
  ]
})
expectTypeOf<Effect.Services<typeof sent>>().toEqualTypeOf<never>()
// @ts-expect-error the value does not fit its signal
Faults.explore(waits, undefined, { ...base, signals: [[card, 1]] })

// Options of their own can be wrapped by an invariant that takes only the Exit.
declare const shared: Faults.Options<unknown, unknown, never, never, never, never>
Faults.explore(Workflow.make("Plain"), undefined, shared)
Faults.explore(Workflow.make("Plain"), undefined, { ...shared, invariant: (exit) => shared.invariant(exit) })
