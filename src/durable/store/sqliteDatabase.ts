/** A SQLite client as a `Database`. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { PreventSchedulerYield } from "effect/Scheduler"
import type * as Scope from "effect/Scope"
import { BeginTransaction, type SqlClient } from "effect/sql/SqlClient"
import type { Connection } from "effect/sql/SqlConnection"
import { isSqlError, type SqlError } from "effect/sql/SqlError"
import type { Statement } from "effect/sql/Statement"
import { hasTransaction, type Held, hold } from "./connections.ts"
import type { Database, Query } from "./database.ts"

/** How many milliseconds a call waits for another connection's lock, or for the application's one connection. */
const sqlitePatience = 5000

const whileLocked = Schedule.upTo(Schedule.spaced(10), { duration: sqlitePatience })

const isLocked = (error: unknown): boolean => isSqlError(error) && error.reason._tag === "LockTimeoutError"

/** Waits for another connection's lock between tries. SQLite's own wait would stop the event loop. */
const waitingForLocks = <A, E>(work: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  Effect.catchIf(work, isLocked, () => Effect.retry(work, { while: isLocked, schedule: whileLocked }))

// Another connection of this process could otherwise wait for our lock, and stop the event loop that would free it.
const inOneGo = <A, E>(work: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  Effect.provideService(work, PreventSchedulerYield, true)

const inTurn = (statements: ReadonlyArray<Statement<unknown>>): Query<unknown> => Effect.all(statements)

/** Turns a connection's busy timeout off for as long as the scope lasts. */
export const withoutBusyTimeout = ({ connection }: Held): Effect.Effect<unknown, SqlError, Scope.Scope> => {
  const pragma = (text: string) => connection.executeValuesUnprepared(`PRAGMA ${text}`, [])
  return Effect.acquireRelease(Effect.tap(pragma("busy_timeout"), pragma("busy_timeout = 0")), ([before]) =>
    Effect.orDie(pragma(`busy_timeout = ${Number(before![0])}`))
  )
}

const named = (sql: SqlClient, label: string): Omit<Database, "read" | "commit" | "transaction"> => ({
  sql,
  dialect: "sqlite",
  label,
  deadline: sqlitePatience,
  schema: "main",
  confirm: Effect.void,
  table: (name) => sql.literal(`switchyard_${name}`)
})

// The client's own transactions prepare BEGIN and COMMIT afresh each time, and make a span and a context.
const betweenBeginAndCommit = <A>(connection: Connection, work: Query<A>): Query<A> => {
  const send = (text: string): Query<unknown> => connection.execute(text, [], undefined)
  const committed = Effect.flatMap(work, (value) => Effect.as(send("COMMIT"), value))
  // After some errors SQLite has rolled back already.
  const ended = Effect.onError(committed, () => Effect.ignore(send("ROLLBACK")))
  return Effect.uninterruptible(Effect.andThen(send("BEGIN IMMEDIATE"), ended))
}

/** The database behind a client of our own, which has no busy timeout. */
export const sqliteDatabase = (sql: SqlClient, label: string): Database => {
  const transaction: Database["transaction"] = (work) => waitingForLocks(inOneGo(sql.withTransaction(work)))

  // The client has one connection. Work that is done in one go need not wait its turn, unless a transaction is open.
  let only: (Connection & { readonly isTransaction?: () => boolean }) | undefined
  const onConnection = <A>(work: (connection: Connection) => Query<A>): Query<A> =>
    Effect.suspend(() =>
      only?.isTransaction?.() === false
        ? work(only)
        : Effect.scoped(Effect.flatMap(sql.reserve, (connection) => work((only = connection))))
    )

  return {
    ...named(sql, label),
    read: (statements) => waitingForLocks(inTurn(statements)) as never,
    commit: (statements) => transaction(inTurn(statements)) as never,
    commitDirectly: (work, options) => {
      const committed = onConnection((connection) =>
        options?.isOneStatement ? work(connection) : betweenBeginAndCommit(connection, work(connection))
      )
      return waitingForLocks(inOneGo(committed))
    },
    transaction
  }
}

/** The database behind the application's client, which is left with the settings that it had. */
export const sharedSqliteDatabase = (sql: SqlClient, label: string): Database => {
  const alone = <A, E>(begin: string, work: Effect.Effect<A, E>): Effect.Effect<A, E | SqlError> =>
    Effect.flatMap(hold(sql, sqlitePatience), (held) =>
      Effect.andThen(withoutBusyTimeout(held), inOneGo(held.transaction(work)))
    ).pipe(Effect.scoped, Effect.provideService(BeginTransaction, begin), waitingForLocks)

  const transaction: Database["transaction"] = (work) =>
    Effect.withFiber((fiber) =>
      hasTransaction(sql, fiber.context) ? inOneGo(sql.withTransaction(work)) : alone("BEGIN IMMEDIATE", work)
    )
  return {
    ...named(sql, label),
    read: (statements) =>
      Effect.withFiber((fiber) =>
        hasTransaction(sql, fiber.context) ? inTurn(statements) : alone("BEGIN", inTurn(statements))
      ) as never,
    commit: (statements) => transaction(inTurn(statements)) as never,
    commitDirectly: (work) =>
      transaction(Effect.withFiber(({ context }) => work(Context.getUnsafe(context, sql.transactionService)[0]))),
    transaction
  }
}
