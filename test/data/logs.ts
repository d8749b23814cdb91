import { Cause, Effect, Logger, References } from "effect"

/** Runs an effect to its end, and gives its Exit with all that it logged at any level. */
export const withLogs = Effect.fnUntraced(function* <A, E>(effect: Effect.Effect<A, E>) {
  const logs: Array<{ level: string; message: unknown; error: unknown; annotations: unknown }> = []
  const logger = Logger.make(({ logLevel, message, cause, fiber }) => {
    const annotations = { ...fiber.getRef(References.CurrentLogAnnotations) }
    logs.push({ level: logLevel, message, error: Cause.squash(cause), annotations })
  })
  const exit = yield* Effect.exit(effect).pipe(
    Effect.provide(Logger.layer([logger])),
    Effect.provideService(References.MinimumLogLevel, "All")
  )
  return { exit, logs }
})
