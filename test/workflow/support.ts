import { Cause, Data, Effect, Exit, Fiber, Latch, Logger } from "effect"

export class Boom extends Data.TaggedError("Boom")<{ readonly at: string }> {}

/** Steps and undos that write their names to one list. */
export const makeLedger = () => {
  const events: Array<string> = []
  const note = (event: string) => () => Effect.sync(() => void events.push(event))
  const fail = (event: string) => () => Effect.andThen(note(event)(), Effect.fail(new Boom({ at: event })))
  const undoable = (name: string) => [name, note(name), { undo: note(`undo ${name}`) }] as const
  return { events, note, fail, undoable }
}

/** A Layer that keeps log entries as text. */
export const captureLogs = () => {
  const logs: Array<string> = []
  const logger = Logger.make(
    ({ cause, logLevel, message }) => void logs.push(`${logLevel} ${message} ${Cause.pretty(cause)}`)
  )
  return { logs, layer: Logger.layer([logger]) }
}

/** The error or defect that an Effect ends with. */
export const problemOf = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
  Effect.map(Effect.exit(effect), (exit): any => {
    if (Exit.isSuccess(exit)) throw new Error(`Expected a failure, and got ${JSON.stringify(exit.value)}`)
    return Cause.squash(exit.cause)
  })

/** The defect that an Effect ends with. A typed error is not one. */
export const defectOf = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
  problemOf(Effect.catch(effect, (error) => Effect.succeed(`the typed error ${String(error)}`)))

/** A step that never ends, and a way to interrupt a run once it has got there. */
export const makeHang = () => {
  const reached = Latch.makeUnsafe()
  return {
    reached,
    hang: () => Effect.andThen(reached.open, Effect.never),
    interrupt: Effect.fnUntraced(function* <A, E, R>(run: Effect.Effect<A, E, R>) {
      const fiber = yield* Effect.forkChild(run)
      yield* reached.await
      yield* Fiber.interrupt(fiber)
      return yield* Fiber.await(fiber)
    })
  }
}
