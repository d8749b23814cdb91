/** What is added to the tables of a format, with no new format and no stop. */
import type { Database, Query } from "../database.ts"

/**
 * Columns, tables or indexes that a database gets once, in the transaction that makes or upgrades it.
 *
 * - Its time must not grow with the runs stored. So it builds no index on a table that may hold runs, gives a new
 *   column a constant default or none, and changes rows only through an index that holds no settled run.
 * - A process that lacks it must be able to go on. What such a process could misread raises the run's `revision`.
 * - A new table has a primary key, without which PostgreSQL cannot publish its updates.
 * - Once it is released it never changes, as a database that has its name does not get it again.
 */
export interface Addition {
  /** What `switchyard_format` records it by. */
  readonly name: string
  readonly apply: (database: Database) => Query<unknown>
}
