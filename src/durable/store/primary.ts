/** Keeps a pool to the primary. A failover can leave it connections to a standby, which would work but for writes. */
import * as Effect from "effect/Effect"
import * as Semaphore from "effect/Semaphore"
import type { SqlClient } from "effect/sql/SqlClient"
import { SqlError, UnknownError } from "effect/sql/SqlError"
import { hold, type Held, poolOf } from "./connections.ts"
import { isReadOnly } from "./failures.ts"

/** An expression that fails on a standby as a write would, since what is read there may be out of date. */
export const onPrimary: string = "CASE WHEN pg_is_in_recovery() THEN txid_current() END"

/** The error of a database that takes no writes, with the code that PostgreSQL gives it. */
export const readOnlyError = (): SqlError => {
  const message = "it gives only read-only transactions, as it is a standby or default_transaction_read_only is on"
  const cause = Object.assign(new Error(message), { code: "25006" })
  return new SqlError({ reason: new UnknownError({ cause, message }) })
}

/** Closes a connection that is in a transaction, unless it is the client's only one, which nothing would replace. */
export const closeUnlessOnly = (sql: SqlClient, held: Held): Effect.Effect<boolean> =>
  Effect.flatMap(poolOf(sql), ({ max }) => (max > 1 ? Effect.as(held.release, true) : Effect.succeed(false)))

/**
 * Makes the function that sees a call through a read-only connection: it drops the pool's idle ones that are read-only,
 * and makes the call once more. A call that fails for this reason has stored nothing.
 */
export const keepingToPrimary = (
  sql: SqlClient,
  deadline: number
): (<A, E>(call: Effect.Effect<A, E>) => Effect.Effect<A, E | SqlError>) => {
  // A connection that is closed inside a transaction is closed by a pooler too, on the server's side.
  const dropIfReadOnly = Effect.fnUntraced(function* () {
    const held = yield* hold(sql, deadline)
    held.dropAfter(deadline)
    const send = (text: string) => held.connection.executeValuesUnprepared(text, [])
    yield* send("BEGIN")
    const [row] = yield* send("SHOW transaction_read_only")
    if (row?.[0] === "on" && (yield* closeUnlessOnly(sql, held))) return
    yield* send("ROLLBACK")
  }, Effect.scoped)

  const dropAll = Effect.flatMap(poolOf(sql), ({ idle }) =>
    Effect.replicateEffect(Effect.ignore(dropIfReadOnly()), idle, { concurrency: "unbounded", discard: true })
  )
  const oneAtATime = Semaphore.makeUnsafe(1)
  let rounds = 0
  // Calls that fail together share one round.
  const dropped = Effect.suspend(() => {
    const before = rounds
    return oneAtATime.withPermit(
      Effect.suspend(() => (rounds > before ? Effect.void : Effect.map(dropAll, () => rounds++)))
    )
  })

  return (call) =>
    Effect.catchIf(call, isReadOnly, () =>
      Effect.catchIf(Effect.andThen(dropped, call), isReadOnly, () => Effect.fail(readOnlyError()))
    )
}
