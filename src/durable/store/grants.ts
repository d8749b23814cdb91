/** Lets the roles that could use a PostgreSQL database before an upgrade use the tables that the upgrade makes. */
import * as Effect from "effect/Effect"
import type { Database, Query } from "./database.ts"
import { quoted } from "./postgresDatabase.ts"

/** Our tables, and the rights that roles have on `switchyard_runs`. */
export interface Grants {
  readonly tables: ReadonlyArray<string>
  readonly rights: ReadonlyArray<{ readonly role: string | null; readonly privilege: string }>
}

const ourTables = ({ schema, sql }: Database) =>
  sql`pg_catalog.pg_class AS c JOIN pg_catalog.pg_namespace AS n
    ON n.oid = relnamespace AND nspname = ${schema} AND relkind = 'r' AND relname ~ '^switchyard_'`

const tablesOf = (database: Database) =>
  database.sql<{ readonly id: string; readonly name: string }>`SELECT c.oid::text AS id, relname::text AS name
    FROM ${ourTables(database)}`.unprepared

/** Reads what `extendGrants` needs, before the upgrade. */
export const readGrants: (database: Database) => Query<Grants> = Effect.fnUntraced(function* (database) {
  const tables = yield* tablesOf(database)
  const rights = yield* database.sql<Grants["rights"][number]>`
    SELECT (SELECT rolname::text FROM pg_catalog.pg_roles WHERE oid = grantee) AS role, privilege_type AS privilege
    FROM ${ourTables(database)}, aclexplode(coalesce(relacl, acldefault('r', relowner)))
    WHERE relname = 'switchyard_runs' AND privilege_type IN ('SELECT', 'INSERT', 'UPDATE', 'DELETE')`.unprepared
  return { tables: tables.map(({ id }) => id), rights }
})

/** Gives every role the rights that it had on the runs, on each table that has been made since `readGrants`. */
export const extendGrants: (database: Database, before: Grants) => Query<void> = Effect.fnUntraced(function* (
  database,
  { rights, tables }
) {
  const made = (yield* tablesOf(database)).filter(({ id }) => !tables.includes(id))
  if (made.length === 0 || rights.length === 0) return
  const { schema, sql } = database
  const names = made.map(({ name }) => `${quoted(schema)}.${quoted(name)}`).join(", ")
  yield* sql.batch(
    rights.map(({ privilege, role }) =>
      sql.unsafe(`GRANT ${privilege} ON ${names} TO ${role === null ? "PUBLIC" : quoted(role)}`)
    )
  )
})
