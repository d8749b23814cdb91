import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Latch, Scope } from "effect"
import { startBatcher } from "../../src/durable/store/batcher.ts"
import { until } from "./support.ts"

/** A batcher that doubles numbers, refuses a batch that has 13 in it, and works only while `mayEnd` is open. */
const doubler = Effect.gen(function* () {
  const batches: Array<ReadonlyArray<number>> = []
  const mayEnd = Latch.makeUnsafe(true)
  const double = yield* startBatcher({
    run: (items: ReadonlyArray<number>) => {
      batches.push(items)
      return Effect.andThen(
        mayEnd.await,
        items.includes(13) ? Effect.fail("unlucky") : Effect.succeed(items.map((n) => 2 * n))
      )
    },
    bytesOf: () => 1,
    failsAll: () => false
  })
  const submit = (n: number) => Effect.forkDetach(Effect.exit(double(n)), { startImmediately: true })
  /** Submits a number, and waits until it is in a batch. */
  const send = (n: number) =>
    Effect.tap(
      submit(n),
      until(() => batches.flat().includes(n))
    )
  return { batches, mayEnd, send, submit }
})

describe("a batcher", () => {
  it.live("sends together what is submitted in one turn, and fails only the item at fault", () =>
    Effect.gen(function* () {
      const { batches, submit } = yield* doubler
      const exits = yield* Effect.flatMap(Effect.forEach([1, 13, 2, 3], submit), Fiber.joinAll)
      expect(exits).toEqual([Exit.succeed(2), Exit.fail("unlucky"), Exit.succeed(4), Exit.succeed(6)])
      expect(batches[0]).toEqual([1, 13, 2, 3])
    })
  )

  it.live("lets three slow batches overlap, and gathers the rest into a fourth", () =>
    Effect.gen(function* () {
      const { batches, mayEnd, send, submit } = yield* doubler
      yield* mayEnd.close
      const fibers = [...(yield* Effect.forEach([1, 2, 3], send)), yield* submit(4)]
      yield* Effect.sleep(120)
      fibers.push(yield* submit(5))
      yield* Effect.andThen(mayEnd.open, Fiber.joinAll(fibers))
      expect(batches).toEqual([[1], [2], [3], [4, 5]])
    })
  )

  it.live("answers what is under way, what is queued and what comes later, once it is closed", () =>
    Effect.gen(function* () {
      const scope = yield* Scope.make()
      const { mayEnd, send, submit } = yield* Scope.provide(doubler, scope)
      yield* mayEnd.close
      const before = [yield* send(1), yield* submit(2)]
      yield* Scope.close(scope, Exit.void)
      const exits = yield* Fiber.joinAll([...before, yield* submit(3)])
      expect(exits).toEqual(Array(3).fill(Exit.fail(new Error("its Layer has been closed"))))
    })
  )
})
