// Run by scale.test.ts in a process of its own, where a collection can be forced.
import { Cause, Effect, Exit, Fiber, Logger } from "effect"
import { Background, Workflow } from "effect-switchyard"

const last = [Effect.void, Effect.fail("no"), Effect.die("bug"), Effect.never, Effect.fail("no")]
const workflow = Workflow.make<{ way: number }>("W")
  .step("a", () => ({ data: [1, 2, 3] }), { undo: (p) => (p.way === 4 ? Effect.fail("undo") : Effect.void) })
  .parallel("p", {
    x: (b) => b.step("s", () => Effect.sync(() => ({ x: 1 }))),
    y: (b) => b.step("s", () => ({ y: 1 }))
  })
  .detach("d", (b) => b.step("s", (p) => (p.way === 0 ? Effect.fail("detached") : Effect.void)))
  .step("last", (p) => last[p.way]!, { timeout: "1 hour", retry: { attempts: 2 } })
  .finally("f", () => {})

const endings: Record<string, number> = {}
const heapAfter = Effect.fnUntraced(function* (runs: number) {
  for (let i = 0; i < runs; i++) {
    const fiber = yield* Effect.forkChild(workflow.run({ way: i % 5 }), { startImmediately: true })
    if (i % 5 === 3) yield* Fiber.interrupt(fiber)
    const exit = yield* Fiber.await(fiber)
    const ending = Exit.isSuccess(exit)
      ? "Success"
      : Cause.squash(exit.cause) instanceof Workflow.RollbackFailed
        ? "RollbackFailed"
        : exit.cause.reasons[0]!._tag
    endings[ending] = (endings[ending] ?? 0) + 1
  }
  yield* Background.Background.use((background) => background.idle)
  gc!()
  return process.memoryUsage().heapUsed
})

await Effect.gen(function* () {
  const before = yield* heapAfter(20_000)
  console.log(JSON.stringify({ grewBytes: (yield* heapAfter(100_000)) - before, endings }))
}).pipe(Effect.provide([Background.layer(), Logger.layer([])]), Effect.runPromise)
