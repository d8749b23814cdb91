/** The definitions that runs began under. */
import * as Effect from "effect/Effect"
import { reopeningPattern } from "../journal/events.ts"
import type { Database, Query } from "./database.ts"

/** A row of `switchyard_definitions`. */
export interface DefinitionRow {
  readonly digest: string
  readonly workflow: string
  readonly version: number
  readonly outline: string
  readonly signals: string
  /** Where its Schemas hold secrets. One from format 1 has none until a Layer has had the definition. */
  readonly masks: string | null
}

/** What the digest of a definition settles. */
export type Outlined = Omit<DefinitionRow, "masks">

/** Which definition a row is of. */
export type Identity = Pick<DefinitionRow, "digest" | "workflow" | "version">

/** The queries. */
export interface DefinitionQueries {
  readonly findDefinition: (digest: string) => Query<DefinitionRow | undefined>
  /** The digests of all the definitions of a workflow, by version. */
  readonly digestsOf: (workflow: string) => Query<ReadonlyArray<string>>
  /** Stores a definition, with the masks that it makes of those stored. It writes nothing if that is all there. */
  readonly define: (row: Outlined, masksFrom: (stored: string | null) => string) => Query<void>
  /**
   * The outline of another definition of the same version that has unsettled runs. Once this definition is stored, runs
   * that a retry has reopened do not count, or one retry of an old run could keep a whole service from starting.
   */
  readonly conflictingOutline: (row: Identity) => Query<string | undefined>
  /** The definitions that have unsettled runs, by workflow and version. */
  readonly definitionsInUse: Query<ReadonlyArray<Identity>>
}

/** Each try that fails means that another process has added to the masks. */
const mostTries = 10

/** The queries, on one database. */
export const definitionQueries = ({ commit, read, sql, table }: Database): DefinitionQueries => {
  const definitions = table("definitions")
  const isReopened = sql`EXISTS (
    SELECT 1 FROM ${table("events")} WHERE run = r.seq AND entry LIKE ${reopeningPattern})`
  const findDefinition: DefinitionQueries["findDefinition"] = (digest) =>
    Effect.map(read([sql<DefinitionRow>`SELECT * FROM ${definitions} WHERE digest = ${digest}`]), ([[row]]) => row)

  return {
    findDefinition,
    digestsOf: (workflow) =>
      Effect.map(
        read([sql<Identity>`SELECT digest FROM ${definitions} WHERE workflow = ${workflow} ORDER BY version DESC`]),
        ([rows]) => rows.map(({ digest }) => digest)
      ),
    define: Effect.fnUntraced(function* (row, masksFrom) {
      for (let tries = 0; tries < mostTries; tries++) {
        const stored = yield* findDefinition(row.digest)
        const masks = masksFrom(stored?.masks ?? null)
        if (stored?.masks === masks) return
        yield* commit([
          stored === undefined
            ? sql`INSERT INTO ${definitions} ${sql.insert({ ...row, masks })} ON CONFLICT DO NOTHING`
            : sql`UPDATE ${definitions} SET masks = ${masks}
              WHERE digest = ${row.digest} AND coalesce(masks, '') = ${stored.masks ?? ""}`
        ])
      }
      return yield* Effect.die(
        new Error(`The masks of ${JSON.stringify(row.workflow)} changed at every try to store them`)
      )
    }),
    conflictingOutline: ({ digest, version, workflow }) =>
      Effect.map(
        read([
          sql<{ readonly outline: string }>`SELECT outline FROM ${definitions} AS d
            WHERE workflow = ${workflow} AND version = ${version} AND digest <> ${digest}
            AND EXISTS (
              SELECT 1 FROM ${table("runs")} AS r WHERE definition = d.digest AND done = 0
              AND NOT (EXISTS (SELECT 1 FROM ${definitions} WHERE digest = ${digest}) AND ${isReopened}))
            LIMIT 1`
        ]),
        ([[row]]) => row?.outline
      ),
    // The order keeps a planner on the index, where it might hope to find such a run in the table's first pages.
    definitionsInUse: Effect.map(
      read([
        sql<Identity>`SELECT digest, workflow, version FROM ${definitions} AS d
          WHERE digest = (
            SELECT definition FROM ${table("runs")} WHERE definition >= d.digest AND done = 0 ORDER BY definition LIMIT 1)
          ORDER BY workflow, version`
      ]),
      ([rows]) => rows
    )
  }
}
