/**
 * A database that is only read, and never migrated. The check before a deploy meets the tables of the release before,
 * so each statement is given those as this release would lay them out, by a `WITH` clause in front of it.
 */
import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import type { Statement } from "effect/sql/Statement"
import { StoreError } from "../errors.ts"
import type { Database } from "./database.ts"
import { renames } from "./migrateFormat2.ts"
import { type Layout, newerFormat, storedLayout } from "./prepare.ts"
import { format } from "./schema.ts"

/** By name, what columns hold in a row that was stored before they were added. */
export type Columns = Readonly<Record<string, string>>

/** What an addition gives to the tables that a client reads. */
export interface StandIn {
  readonly columns?: Readonly<Record<string, Columns>>
  readonly tables?: Readonly<Record<string, Columns>>
}

const text = "CAST(NULL AS TEXT)"
const whole = "CAST(NULL AS INTEGER)"
const time = "CAST(NULL AS DOUBLE PRECISION)"

/** By the name of each addition. */
export const standIns: Readonly<Record<string, StandIn>> = {
  revisions: { columns: { runs: { revision: "0" } } },
  families: {
    columns: { runs: { prune_claim: text } },
    tables: { joins: { joined: text, joiner: text }, tombstones: { run: text } }
  },
  undoneBy: { columns: { runs: { undone_by: text } } },
  terms: {
    columns: {
      schedules: { terms: text, replaced_terms: text, edits: text, dropped: text, last_at: time, served_until: time }
    }
  },
  circles: { columns: { runs: { awaits: text, circle: text } } },
  talk: {
    tables: {
      messages: {
        run: whole,
        sent_at: time,
        number: whole,
        taken: whole,
        outlasts: whole,
        signal: text,
        id: text,
        ending: text,
        answer: text
      },
      progress: { run: whole, number: whole, n: whole, value: text }
    }
  },
  encryption: { tables: { keys: { name: text, fingerprint: text, position: whole, known_at: time, retired: whole } } },
  offers: { columns: { runners: { offer: text, lasts: time } } }
}

/** What stands for one table. */
interface View {
  readonly isStored: boolean
  readonly columns: Columns
}

const viewsFor = ({ dialect }: Database, layout: Layout): Map<string, View> => {
  const views = new Map<string, View>()
  const add = (name: string, isStored: boolean, columns: Columns): void => {
    const view = views.get(name)
    views.set(name, { isStored: view?.isStored ?? isStored, columns: { ...view?.columns, ...columns } })
  }
  for (const [name, from, to] of layout.format === 2 ? renames(dialect) : []) add(name, true, { [to]: from })
  for (const [addition, { columns = {}, tables = {} }] of Object.entries(standIns)) {
    if (layout.additions.includes(addition)) continue
    for (const [name, all] of Object.entries(tables)) add(name, false, all)
    for (const [name, added] of Object.entries(columns)) add(name, true, added)
  }
  return views
}

const withViews = (database: Database, views: ReadonlyMap<string, View>): Database => {
  const { read, sql, table } = database
  const aliasOf = (name: string): string => `switchyard_${name}_view`
  const clauses = Array.from(views, ([name, { columns, isStored }]) => {
    const added = sql.literal(
      Object.entries(columns)
        .map(([column, value]) => `${value} AS ${column}`)
        .join(", ")
    )
    const rows = isStored ? sql`SELECT *, ${added} FROM ${table(name)}` : sql`SELECT ${added} WHERE 1 = 0`
    return { alias: aliasOf(name), clause: sql`${sql.literal(aliasOf(name))} AS NOT MATERIALIZED (${rows})` }
  })
  const adapt = (statement: Statement<unknown>): Statement<unknown> => {
    const [written] = statement.compile()
    const used = clauses.filter(({ alias }) => written.includes(alias)).map(({ clause }) => clause)
    if (used.length === 0) return statement
    const query = /^\s*WITH\b/.test(written) ? sql`SELECT * FROM (${statement}) AS own` : statement
    return sql`WITH ${sql.csv(used)} ${query}`
  }
  return {
    ...database,
    table: (name) => (views.has(name) ? sql.literal(aliasOf(name)) : table(name)),
    read: (statements, bytes) => read(statements.map(adapt), bytes) as never
  }
}

const withoutWrites = (database: Database): Database => {
  const message = `Nothing can be written to ${database.label}, as it was opened with readOnly`
  const refuse = (): Effect.Effect<never> => Effect.die(new StoreError({ reason: "Unavailable", message }))
  return {
    ...database,
    isReadOnly: true,
    commit: refuse,
    transaction: refuse,
    confirm: Effect.void,
    ...(database.commitPrepared && { commitPrepared: refuse }),
    ...(database.commitDirectly && { commitDirectly: refuse })
  }
}

/** The error for a database that has no tables of ours. */
export const noRunsIn = (label: string): StoreError =>
  new StoreError({ reason: "Missing", message: `There are no durable runs in ${label}` })

/** The same database, for reading only. Its tables may be those of format 2, or lack additions. */
export const readOnly: (database: Database) => Effect.Effect<Database, SqlError | StoreError> = Effect.fnUntraced(
  function* (database) {
    const layout = yield* storedLayout(database)
    if (layout === undefined) return yield* noRunsIn(database.label)
    if (layout.format > format) return yield* newerFormat(database, layout.format)
    if (layout.format === 1) {
      const message =
        `The runs in ${database.label} are in format 1, which cannot be read without being upgraded. ` +
        `Make a copy of the database, run "switchyard migrate" on the copy, and read that`
      return yield* new StoreError({ reason: "Unavailable", message })
    }
    return withoutWrites(withViews(database, viewsFor(database, layout)))
  }
)
