/** Runners that come and go while a test looks on as a client. */
import { Effect, Exit, Layer, Scope } from "effect"
import type { Signal } from "effect-switchyard"
import type { Durable } from "effect-switchyard/durable"
import { clientOn, runnerOn, runWith } from "./databases.ts"

/** Starts a runner that lasts until it is stopped, or the test ends. */
export const startRunner = Effect.fnUntraced(function* (...settings: Parameters<typeof runnerOn>) {
  const scope = yield* Scope.fork(yield* Effect.scope)
  const context = yield* Layer.buildWithScope(runnerOn(...settings), scope)
  return {
    stop: Scope.close(scope, Exit.void),
    /** Makes a call in the runner's own process. */
    own: <A, E>(call: Effect.Effect<A, E, Durable.Durable | Signal.Sender>) => Effect.provideContext(call, context)
  }
})

export const withClient = (
  db: string,
  test: () => Generator<Effect.Effect<unknown, unknown, Durable.Durable | Signal.Sender | Scope.Scope>, unknown, never>
) => runWith(clientOn(db), Effect.scoped(Effect.gen(test)))
