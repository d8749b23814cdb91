/** An event wakes only what waits for it, and no more of those than it can end. */
import { describe, expect, it, vi } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { TestClock } from "effect/testing"
import { onTestFinished } from "vitest"
import { Session } from "../../src/durable/replay/session.ts"

const [yes, other] = [Signal.make("yes", Schema.Int), Signal.make("other", Schema.Int)]
const day = { deadline: "1 day" } as const
const settle = TestClock.adjust(0)
const numbers = (length: number) => Array.from({ length }, (_, i) => i)

describe("a signal", () => {
  it.effect("wakes one wait, beside others for the same signal, for another and for a time", () => {
    const taken: Array<readonly [item: number, signal: number]> = []
    const all = { concurrency: 50 }
    const workflow = Workflow.make("Many").parallel("all", {
      same: (b) =>
        b.forEach(
          "items",
          () => numbers(50),
          (b) => b.waitFor("wait", yes, day).step("note", (p) => void taken.push([p.item, p.yes])),
          all
        ),
      another: (b) =>
        b.forEach(
          "items",
          () => numbers(50),
          (b) => b.waitFor("wait", other, day),
          all
        ),
      time: (b) =>
        b.forEach(
          "items",
          () => numbers(50),
          (b) => b.sleep("nap", "1 day"),
          all
        )
    })
    // A wait that is woken for nothing blocks again.
    const block = vi.spyOn(Session.prototype, "block")
    onTestFinished(() => block.mockRestore())
    return Effect.gen(function* () {
      const id = yield* Effect.tap(Durable.start(workflow, undefined), settle)
      expect(block).toHaveBeenCalledTimes(150)
      for (const n of [0, 1, 2]) yield* Effect.andThen(Signal.send(yes, id, n), settle)
      expect(taken).toEqual(numbers(3).map((n) => [n, n]))
      expect(block).toHaveBeenCalledTimes(150)
    }).pipe(Effect.provide(DurableSqlite.layerTest({ workflows: [workflow] })))
  })

  it.effect("goes to the next wait, if the one that it woke takes another signal", () => {
    const workflow = Workflow.make("Either")
      .forEach(
        "lines",
        () => numbers(20),
        (b) => b.step("rest", () => {})
      )
      .parallel("both", {
        first: (b) => b.waitForAny("reply", [yes, other], day),
        second: (b) => b.step("later", () => {}).waitFor("wait", yes, day)
      })
      .returning((p) => [p.reply._tag, p.yes])
    return Effect.gen(function* () {
      const id = yield* Effect.tap(Durable.start(workflow, undefined), settle)
      yield* Effect.all([Signal.send(other, id, 1), Signal.send(yes, id, 2)])
      yield* settle
      expect(yield* Durable.status(id)).toBe("succeeded")
      expect(yield* Durable.result(workflow, id)).toEqual(["other", 2])
    }).pipe(Effect.provide(DurableSqlite.layerTest({ workflows: [workflow] })))
  })
})
