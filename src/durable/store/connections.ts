/** Transactions on a connection that we hold ourselves, so that we can prepare it first, and drop it if it goes silent. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Connection } from "effect/sql/SqlConnection"
import { ConnectionError, SqlError } from "effect/sql/SqlError"

const connectionError = (message: string): SqlError =>
  new SqlError({ reason: new ConnectionError({ cause: new Error(message), message }) })

const seconds = (millis: number): string => `${Math.round(millis / 1000)} seconds`

/** The error of a database that has been silent for so many milliseconds. */
export const noAnswer = (millis: number): SqlError => connectionError(`it did not answer within ${seconds(millis)}`)

/** Whether work with this context runs in a transaction of the client. */
export const hasTransaction = (sql: SqlClient, context: Context.Context<never>): boolean =>
  Context.getOrUndefined(context, sql.transactionService) !== undefined

/**
 * The client has no way to be handed a connection, so it is told that one is open at the level below the outermost.
 * It then sends BEGIN and COMMIT on that one. The entry is taken back once it has been read, or the callbacks that run
 * after the commit would find it. `effectVersion.ts` tries all of this at start-up.
 */
const transactionOn = <A, E>(
  sql: SqlClient,
  connection: Connection,
  work: Effect.Effect<A, E>
): Effect.Effect<A, E | SqlError> =>
  Effect.withFiber((fiber) => {
    const { key } = sql.transactionService
    const services = new Map(fiber.context.mapUnsafe).set(key, [connection, -1])
    const inside = Effect.andThen(
      Effect.sync(() => services.delete(key)),
      work
    )
    return Effect.setContext(sql.withTransaction(inside), Context.makeUnsafe(services))
  })

/** How many connections a client may have, and how many of them are idle. One that does not say has one. */
export const poolOf = (sql: SqlClient): Effect.Effect<{ readonly max: number; readonly idle: number }> =>
  (sql as { readonly poolStats?: ReturnType<typeof poolOf> }).poolStats ?? Effect.succeed({ max: 1, idle: 0 })

const statementMethods = [
  "execute",
  "executeRaw",
  "executeValues",
  "executeUnprepared",
  "executeValuesUnprepared",
  "executeBatch"
]

/** The same connection, which tells of each statement's error, whatever the statement's caller makes of it. */
const observed = (connection: Connection, onError: (error: SqlError) => void): Connection => {
  const overrides = statementMethods.flatMap((name) => {
    const method = Reflect.get(connection, name) as
      | ((...args: Array<unknown>) => Effect.Effect<unknown, SqlError>)
      | undefined
    if (method === undefined) return []
    const value = (...args: Array<unknown>) =>
      Effect.tapError(method.apply(connection, args), (error) => Effect.sync(() => onError(error)))
    return [[name, { value }] as const]
  })
  return Object.create(connection, Object.fromEntries(overrides)) as Connection
}

/** One connection, which nothing else uses until it is released. */
export interface Held {
  readonly connection: Connection
  /** Closes before the connection is released. */
  readonly scope: Scope.Scope
  /** On PostgreSQL, a connection that is released in a transaction is closed, and its statement fails. */
  readonly release: Effect.Effect<void>
  /** Releases a connection that has been silent for so many milliseconds. */
  readonly drop: (millis: number) => void
  /** Drops the connection after so many milliseconds, in place of any earlier limit. `Infinity` sets none. */
  readonly dropAfter: (millis: number) => void
  /**
   * Runs work in a transaction of the client's own kind, so that its `withTransaction` and `afterCommit` work inside.
   * `onError` is told of each statement in it that fails.
   */
  readonly transaction: <A, E>(
    work: Effect.Effect<A, E>,
    onError?: (error: SqlError) => void
  ) => Effect.Effect<A, E | SqlError>
}

/** Takes a connection from the client for as long as the scope lasts, and waits for one no longer than `patience`. */
export const hold: (sql: SqlClient, patience: number) => Effect.Effect<Held, SqlError, Scope.Scope> = Effect.fnUntraced(
  function* (sql, patience) {
    const scope = yield* Scope.fork(yield* Effect.scope)
    const connection = yield* Effect.timeoutOrElse(Scope.provide(sql.reserve, scope), {
      duration: patience,
      orElse: () => Effect.fail(connectionError(`no connection was free within ${seconds(patience)}`))
    })
    const release = Scope.close(scope, Exit.void)
    let timer: ReturnType<typeof setTimeout> | undefined
    let silence: SqlError | undefined

    const drop = (millis: number): void => {
      silence = noAnswer(millis)
      Effect.runFork(release)
    }
    const dropAfter = (millis: number): void => {
      clearTimeout(timer)
      if (millis === Infinity) return
      timer = setTimeout(() => drop(millis), Math.min(millis, 2 ** 31 - 1))
    }
    const stopTimer = Effect.sync(() => dropAfter(Infinity))
    yield* Scope.addFinalizer(scope, stopTimer)
    yield* Effect.addFinalizer(() => stopTimer)

    const transaction: Held["transaction"] = (work, onError) =>
      Effect.catchCauseIf(
        transactionOn(sql, onError ? observed(connection, onError) : connection, work),
        () => silence !== undefined,
        () => Effect.fail(silence!)
      )
    return { connection, scope, release, drop, dropAfter, transaction }
  }
)
