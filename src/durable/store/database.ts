/** The three ways in which the store talks to a database. SQLite and PostgreSQL each bring their own. */
import type * as Effect from "effect/Effect"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import type { Fragment, Statement } from "effect/sql/Statement"

/** Work on the database. */
export type Query<A> = Effect.Effect<A, SqlError>

/** The rows that each of several statements gave. */
export type Results<S extends ReadonlyArray<Statement<unknown>>> = { readonly [K in keyof S]: Effect.Success<S[K]> }

/**
 * A database. Every call has a deadline, and every write is flushed to the disk before it counts.
 *
 * A call that is made in a transaction of the client becomes a part of it, all or nothing, and changes none of its
 * settings. That can be the application's transaction only if the client is the application's.
 */
export interface Database {
  /** Only for writing statements. Run them with the functions below. */
  readonly sql: SqlClient
  readonly dialect: "sqlite" | "postgres"
  /** The database as a message names it. */
  readonly label: string
  /** Whether every write is refused. */
  readonly isReadOnly?: boolean
  /** How many milliseconds a call may take. On SQLite, how long it waits for a lock. */
  readonly deadline: number
  /** The schema that holds the tables. On SQLite, `main`. */
  readonly schema: string
  /** The table `switchyard_<name>`, whatever the search path. */
  readonly table: (name: string) => Fragment
  /** Runs statements that only read. It takes no lock. The more `bytes` they give, the later their deadline. */
  readonly read: <const S extends ReadonlyArray<Statement<unknown>>>(statements: S, bytes?: number) => Query<Results<S>>
  /** Commits statements together, in one round trip. The more `bytes` they carry, the later their deadline. */
  readonly commit: <const S extends ReadonlyArray<Statement<unknown>>>(
    statements: S,
    bytes?: number
  ) => Query<Results<S>>
  /**
   * On PostgreSQL, `commit` for one statement that every run sends, so that it is planned once. The statement must be
   * right under any isolation level, and must itself ask for `flushedCommit`.
   */
  readonly commitPrepared?: <A>(statement: Statement<A>, bytes: number) => Query<ReadonlyArray<A>>
  /**
   * On SQLite, `transaction` for the statements that every run sends, which go straight to the connection. The work must
   * wait for nothing else. One statement needs no transaction around it.
   */
  readonly commitDirectly?: <A>(
    work: (connection: Connection) => Query<A>,
    options?: { readonly isOneStatement: boolean }
  ) => Query<A>
  /**
   * Waits until all that is visible is as durable as a first commit. A commit that was given up while it waited for a
   * synchronous standby is visible, and would be lost by a failover. So this comes before any answer which says that a
   * change is stored, and rests only on a read. `commit` and `transaction` see to it by themselves.
   */
  readonly confirm: Query<void>
  /** Commits work whose later statements depend on its earlier ones. `long` work, a migration, has no deadline. */
  readonly transaction: <A, E>(
    work: Effect.Effect<A, E>,
    options?: { readonly long: boolean }
  ) => Effect.Effect<A, E | SqlError>
}
