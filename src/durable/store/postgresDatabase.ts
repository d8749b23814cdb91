/**
 * A PostgreSQL client as a `Database`.
 *
 * Most statements go in batches, which are planned afresh each time: a prepared plan that was made for an empty table would
 * go on scanning it once it is large. Nothing relies on the state of a session, and nothing changes it.
 */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type { SqlClient } from "effect/sql/SqlClient"
import type { SqlError } from "effect/sql/SqlError"
import type { Statement } from "effect/sql/Statement"
import { hasTransaction, hold, noAnswer } from "./connections.ts"
import type { Database, Query } from "./database.ts"
import { codeOf } from "./failures.ts"
import { keepingToPrimary, onPrimary } from "./primary.ts"

/** A write is given one more millisecond for each this many bytes. */
export const bytesPerMilli = 1000

type Statements = ReadonlyArray<Statement<unknown>>

/** The rows of each statement. */
type Rows = ReadonlyArray<ReadonlyArray<unknown>>

// Giving up on a silent connection takes the driver a while, so the caller does not wait for that.
const within = <A, E>(millis: number, work: Effect.Effect<A, E>): Effect.Effect<A, E | SqlError> =>
  Effect.acquireUseRelease(
    Effect.forkDetach(work, { startImmediately: true }),
    (fiber) => Effect.timeoutOrElse(Fiber.join(fiber), { duration: millis, orElse: () => noAnswer(millis) }),
    (fiber) => Effect.sync(() => fiber.interruptUnsafe())
  )

// This one waits until the statement has stopped, since the transaction that it is a part of goes on.
const stoppedAfter = <A, E>(millis: number, work: Effect.Effect<A, E>): Effect.Effect<A, E | SqlError> =>
  Effect.timeoutOrElse(work, { duration: millis, orElse: () => noAnswer(millis) })

/**
 * A serialization failure, a statement's or a transaction's timeout, and a prepared statement that a pooler has lost.
 * Each stored nothing.
 */
const sessionStates = ["40001", "57014", "25P04", "26000", "42P05"]

const isDueToSession = (error: SqlError): boolean => sessionStates.includes(codeOf(error))

/** PostgreSQL waits for a synchronous standby only at the commit of a transaction that has written. */
const skipsStandby =
  "SELECT 1 WHERE txid_current_if_assigned() IS NULL AND current_setting('synchronous_standby_names') <> ''"

/** A name as a statement holds it, whatever its characters. */
export const quoted = (name: string): string => `"${name.replaceAll('"', '""')}"`

/** An expression that makes this transaction's commit reach the disk. A setting that waits for a standby too stays. */
export const flushedCommit: string =
  "CASE WHEN current_setting('synchronous_commit') = 'off' THEN set_config('synchronous_commit', 'on', true) END"

/** Expressions that give each setting its number of milliseconds until this transaction ends. */
const timeouts = (settings: Readonly<Record<string, number>>): string =>
  Object.entries(settings)
    .map(([name, millis]) => `set_config('${name}', '${Math.min(Math.ceil(millis), 2 ** 31 - 1)}', true)`)
    .join(", ")

/** Where the tables are, and on what server. */
export interface Server {
  /** The database as a message names it. */
  readonly label: string
  readonly schema: string
  /** As in `server_version_num`. */
  readonly version: number
  /** Whether a standby will not do, even for reading. That is so in any case once something has been written. */
  readonly needsPrimary: boolean
}

/** The database behind a client. A call fails once it has taken `deadline` milliseconds. */
export const postgresDatabase = (sql: SqlClient, server: Server, deadline: number): Database => {
  const { label, schema, version } = server
  const prefix = `${quoted(schema)}.switchyard_`
  const table: Database["table"] = (name) => sql.literal(prefix + name)
  const retriedOnPrimary = keepingToPrimary(sql, deadline)
  let { needsPrimary } = server

  // They last for one transaction. Our deadline takes the place of the server's own, which could fail a write for ever.
  const pinsWith = (limits: Readonly<Record<string, number>>, ...others: Array<string>): Statements => {
    const all = version >= 170_000 ? { ...limits, transaction_timeout: 0 } : limits
    return [
      sql`SET transaction_isolation = 'read committed'`,
      sql.unsafe(`SELECT ${[flushedCommit, timeouts(all), ...others].join(", ")}`)
    ]
  }
  const pins = {
    batch: pinsWith({ statement_timeout: 0 }),
    primaryBatch: pinsWith({ statement_timeout: 0 }, onPrimary),
    transaction: pinsWith({ statement_timeout: deadline, idle_in_transaction_session_timeout: deadline }),
    long: pinsWith({ statement_timeout: 0, idle_in_transaction_session_timeout: 0, lock_timeout: 0 })
  }

  const alone = (statements: Statements, millis: number): Query<Rows> => {
    const first = needsPrimary ? pins.primaryBatch : pins.batch
    const sent = within(millis, sql.batch([...first, ...statements]))
    return Effect.map(retriedOnPrimary(sent), (results) => results.slice(first.length))
  }

  // The savepoint goes in the same batch, so that going back to it can undo no statement of the caller's. If it has
  // been released by the time of a deadline, going back fails the whole transaction, and nothing is left half-done.
  let savepoints = 0
  const joined = (statements: Statements, millis: number): Query<Rows> => {
    const savepoint = sql.literal(`SAVEPOINT switchyard_${++savepoints}`)
    const release = sql`RELEASE ${savepoint}`
    const goBack = Effect.interruptible(stoppedAfter(deadline, sql.batch([sql`ROLLBACK TO ${savepoint}`, release])))
    return stoppedAfter(millis, sql.batch([sql`${savepoint}`, ...statements, release])).pipe(
      Effect.map((results) => results.slice(1, -1)),
      Effect.onError(() => Effect.ignore(goBack))
    )
  }

  const batch = (statements: Statements, millis: number): Query<Rows> =>
    Effect.withFiber((fiber) => (hasTransaction(sql, fiber.context) ? joined : alone)(statements, millis))

  const ownTransaction = <A, E>(work: Effect.Effect<A, E>, isLong: boolean): Effect.Effect<A, E | SqlError> =>
    Effect.scoped(
      Effect.flatMap(hold(sql, deadline), (held) => {
        if (isLong) return held.transaction(Effect.andThen(sql.batch(pins.long), work))
        held.dropAfter(deadline)
        return held.transaction(Effect.andThen(sql.batch(pins.transaction), Effect.tap(work, confirm)))
      })
    )

  // Locking a row is the least that counts as a write. This lock is in the way of no change but a delete.
  const lockOne = (name: string, order: string): Query<boolean> =>
    Effect.map(
      batch(
        [sql`SELECT 1 FROM ${table(name)} ORDER BY ${sql.literal(order)} LIMIT 1 FOR KEY SHARE SKIP LOCKED`],
        deadline
      ),
      ([rows]) => rows!.length > 0
    )
  const awaitStandby = Effect.flatMap(lockOne("runs", "seq DESC"), (isLocked) =>
    isLocked ? Effect.void : lockOne("definitions", "digest")
  )

  const commit = (statements: Statements, bytes: number = 0): Query<Rows> =>
    Effect.flatMap(batch([...statements, sql.unsafe(skipsStandby)], deadline + bytes / bytesPerMilli), (results) => {
      needsPrimary ||= statements.length > 0
      const own = results.slice(0, -1)
      return results.at(-1)!.length === 0 ? Effect.succeed(own) : Effect.as(awaitStandby, own)
    })

  const confirm = Effect.asVoid(commit([]))

  // A lone statement has no pins. The first time that it fails for the lack of them, batches take over for good.
  let needsPins = false
  const commitPrepared = <A>(statement: Statement<A>, bytes: number): Query<ReadonlyArray<A>> =>
    Effect.withFiber((fiber) => {
      const pinned = (): Query<ReadonlyArray<A>> =>
        Effect.map(commit([statement], bytes), (results) => results[0] as ReadonlyArray<A>)
      if (needsPins || hasTransaction(sql, fiber.context)) return pinned()
      const sent = Effect.map(retriedOnPrimary(within(deadline + bytes / bytesPerMilli, statement)), (rows) => {
        needsPrimary = true
        return rows
      })
      return Effect.catchIf(sent, isDueToSession, () => {
        needsPins = true
        return pinned()
      })
    })

  return {
    sql,
    dialect: "postgres",
    label,
    deadline,
    schema,
    table,
    read: (statements, bytes = 0) => batch(statements, deadline + bytes / bytesPerMilli) as never,
    commit: commit as Database["commit"],
    confirm,
    commitPrepared,
    transaction: (work, options) =>
      Effect.withFiber((fiber) =>
        hasTransaction(sql, fiber.context)
          ? sql.withTransaction(stoppedAfter(deadline, work))
          : retriedOnPrimary(ownTransaction(work, options?.long === true))
      )
  }
}
