/** The transaction behavior: the one file here that knows Effect's SQL modules. */
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as SqlClient from "effect/sql/SqlClient"
import { isSqlError } from "effect/sql/SqlError"
import { DatabaseFailure } from "../data/Failure.ts"
import { Deadline } from "../resilience/final.ts"
import { insideTransaction } from "../workflow/front.ts"
import type { Around } from "./chain.ts"
import type { Services } from "./context.ts"

/** The code of `Behavior.transaction`. */
export const runInTransaction: Around = (call, next) =>
  Effect.withFiber((fiber) => {
    const sql = Context.getUnsafe(fiber.context, SqlClient.SqlClient)
    const deadline = fiber.getRef(Deadline)
    let failedInside = false
    let releaseDeadline: (() => void) | undefined
    // A timeout waits for the commit and for what follows it, or a retry around it would commit again.
    const noteEnd = (exit: Exit.Exit<unknown, unknown>): undefined => {
      if (Exit.isSuccess(exit)) releaseDeadline = deadline?.hold()
      else failedInside = true
    }
    const inside = Effect.updateContext(next, (services: Services) => insideTransaction(sql, services))
    const whole = Effect.onExitPrimitive(
      sql.withTransaction(Effect.onExitPrimitive(inside, noteEnd)),
      (): undefined => {
        releaseDeadline?.()
      }
    )
    return Effect.catchCause(whole, (cause) => {
      const error = Cause.squash(cause)
      if (failedInside || !isSqlError(error)) return Effect.failCause(cause)
      const reason = `The transaction of ${JSON.stringify(call.name)} could not begin or commit`
      return Effect.fail(new DatabaseFailure({ reason, canRetry: error.isRetryable, cause: error }))
    })
  })
