/** An event wakes only what waits for it. Each wait that wakes reads the clock, so the reads count the work. */
import { describe, expect, it } from "@effect/vitest"
import { Clock, Effect, Schema } from "effect"
import { TestClock } from "effect/testing"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { day, go } from "./scenes.ts"

const other = Signal.make("other", Schema.String)

const bystanders = {
  sleep: Workflow.make("Item").sleep("nap", "1 day"),
  "wait for another signal": Workflow.make("Item").waitFor("wait", other, day)
}

/** How often the clock is read from the sending of one signal until its run is at rest again. */
const readsForOneSignal = Effect.fnUntraced(function* (item: (typeof bystanders)["sleep"], items: number) {
  let [reads, taken] = [0, 0]
  const clock = yield* TestClock.make()
  const counting = { ...clock, currentTimeMillisUnsafe: () => (reads++, clock.currentTimeMillisUnsafe()) }
  const workflow = Workflow.make("Crowd").parallel("both", {
    crowd: (b) =>
      b.forEach(
        "items",
        () => Array.from({ length: items }, (_, i) => i),
        (b) => b.step("item", item),
        { concurrency: items }
      ),
    listener: (b) =>
      b.loop("rounds", (b) => b.waitFor("wait", go, day).step("note", () => void taken++), {
        until: () => false,
        max: 100
      })
  })
  const program = Effect.gen(function* () {
    const id = yield* Durable.start(workflow, undefined)
    yield* TestClock.adjust(0)
    reads = 0
    yield* Effect.andThen(Signal.send(go, id, "now"), TestClock.adjust(0))
    expect([taken, yield* Durable.status(id)]).toEqual([1, "waiting"])
    return reads
  })
  return yield* program.pipe(
    Effect.provide(DurableSqlite.layerTest({ workflows: [workflow] })),
    Effect.provideService(Clock.Clock, counting)
  )
})

describe("a signal", () => {
  it.live.each(Object.entries(bystanders))("wakes none of the items that %s", ([, item]) =>
    Effect.gen(function* () {
      const [few, many] = [yield* readsForOneSignal(item as never, 20), yield* readsForOneSignal(item as never, 620)]
      expect(few).toBeGreaterThan(0)
      expect(many - few).toBeLessThan(300)
    })
  )
})
