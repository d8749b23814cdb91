import { Cause, Effect, Exit } from "effect"
import { Behavior } from "effect-switchyard"

/** A behavior that notes its way in and out. */
export const noting = (notes: Array<string>, name: string) =>
  Behavior.make(name, (_, next) =>
    Effect.sync(() => notes.push(`${name} in`)).pipe(
      Effect.andThen(next),
      Effect.ensuring(Effect.sync(() => notes.push(`${name} out`)))
    )
  )

/** The defect that an effect ends with. Any other ending fails the test. */
export const defectOf = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
  Effect.map(Effect.exit(effect), (exit) => {
    if (Exit.isSuccess(exit) || Cause.hasFails(exit.cause) || !Cause.hasDies(exit.cause)) {
      throw new Error(`Expected only a defect, got ${exit}`)
    }
    return Cause.squash(exit.cause) as Error
  })

export const start = <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.forkChild(effect, { startImmediately: true })
