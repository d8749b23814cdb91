/** Finding and listing runs. None of it reads a payload. */
import * as Effect from "effect/Effect"
import type { Fragment } from "effect/sql/Statement"
import type { Database, Query } from "./database.ts"
import { type RunRow, type State, states } from "./rows.ts"

/** A run as it is looked up: by its id, or by its workflow and its stored key. */
export type Lookup = string | { readonly workflow: string; readonly key: string }

/** Which runs to list. */
export interface Selection {
  readonly workflow?: string | undefined
  readonly version?: number | undefined
  readonly state?: State | undefined
  readonly settled?: boolean | undefined
  /** As it is stored. */
  readonly key?: string | undefined
  readonly parent?: string | undefined
  readonly tags?: Readonly<Record<string, string>> | undefined
  readonly onHold?: boolean | undefined
  /** Whether it is on hold for a failed `afterSuccess` step. */
  readonly outboxFailed?: boolean | undefined
  readonly rollbackFailed?: boolean | undefined
  /** The first and the last moment of their starts. */
  readonly from?: number | undefined
  readonly to?: number | undefined
  readonly after?: { readonly startedAt: number; readonly id: string } | undefined
  readonly limit: number
}

/** The queries. */
export interface RunQueries {
  readonly find: (run: Lookup) => Query<RunRow | undefined>
  readonly findAll: (ids: ReadonlyArray<string>) => Query<ReadonlyArray<RunRow>>
  /** Newest first. */
  readonly list: (selection: Selection) => Query<ReadonlyArray<RunRow>>
  /** `list` for many runs at once: only what names each, and its place in the order. */
  readonly listIds: (selection: Selection) => Query<ReadonlyArray<Pick<RunRow, "id" | "started_at">>>
}

/** A row as the driver gives it. PostgreSQL's `seq` comes as a `bigint`. */
export const asRunRow = (row: RunRow): RunRow => ({ ...row, seq: Number(row.seq) })

/** A list of numbers for `IN`. It is written into the statement, which is safe as they are not text. */
export const numbers = ({ sql }: Database, values: ReadonlyArray<number | bigint>): Fragment =>
  sql.literal(`(${values.map(Number).join(", ")})`)

/** PostgreSQL refuses to look for a NUL, which no stored text holds. */
export const hasNul = (...texts: Array<string | undefined>): boolean =>
  texts.some((text) => String(text).includes("\0"))

/** The queries, on one database. */
export const runQueries = ({ read, sql, table }: Database): RunQueries => {
  const [runs, tags] = [table("runs"), table("tags")]
  const select = (rest: Fragment): Query<ReadonlyArray<RunRow>> =>
    Effect.map(read([sql<RunRow>`SELECT * FROM ${runs} ${rest}`]), ([rows]) => rows.map(asRunRow))

  const find: RunQueries["find"] = (run) => {
    if (typeof run === "string" ? hasNul(run) : hasNul(run.workflow, run.key)) return Effect.undefined
    const named = typeof run === "string" ? sql`id = ${run}` : sql`workflow = ${run.workflow} AND run_key = ${run.key}`
    return Effect.map(select(sql`WHERE ${named}`), ([row]) => row)
  }

  // `time` is the column of the start that the chosen index holds.
  const conditionsOf = (selection: Selection, time: Fragment): Array<Fragment> => {
    const { after, from, key, onHold, outboxFailed, parent, rollbackFailed, settled, to, version, workflow } = selection
    const anyWorkflow = sql`SELECT workflow FROM ${table("definitions")}`
    const conditions = [
      key !== undefined && sql`run_key = ${key} AND r.workflow IN (${workflow ?? anyWorkflow})`,
      parent !== undefined && sql`parent = ${parent}`,
      version !== undefined && sql`r.version = ${version}`,
      // Adding 0 keeps a planner off the index of unsettled runs, unless that is to lead.
      settled !== undefined && sql.literal(`done + 0 = ${settled ? 1 : 0}`),
      onHold !== undefined && sql.literal(`hold_reason IS ${onHold ? "NOT NULL" : "NULL"}`),
      outboxFailed !== undefined &&
        sql.literal(`coalesce(hold_reason, '') ${outboxFailed ? "=" : "<>"} 'AfterSuccess'`),
      rollbackFailed !== undefined && sql.literal(`undo_failed IS ${rollbackFailed ? "NOT NULL" : "NULL"}`),
      from !== undefined && sql`${time} >= ${from}`,
      to !== undefined && sql`${time} <= ${to}`,
      after !== undefined && sql`${time} <= ${after.startedAt} AND (${time} < ${after.startedAt} OR id < ${after.id})`
    ]
    return conditions.filter((condition) => condition !== false)
  }

  // Each state's newest runs come straight from an index, however many older ones there are.
  const pageByState = (selection: Selection): Fragment => {
    const { limit, settled, state, workflow } = selection
    const possible = settled ? states.filter((each) => each !== "running" && each !== "waiting") : states
    const newest = sql`ORDER BY started_at DESC, id DESC LIMIT ${limit}`
    const conditions = conditionsOf(selection, sql`started_at`)
    if (workflow !== undefined) conditions.push(sql`workflow = ${workflow}`)
    const parts = (state === undefined ? possible : [state]).map(
      (each) => sql`SELECT * FROM (
        SELECT seq, started_at, id FROM ${runs} AS r WHERE ${sql.and([sql`state = ${each}`, ...conditions])} ${newest}
      ) AS part`
    )
    return sql`SELECT seq FROM (${sql.join(" UNION ALL ", false)(parts)}) AS parts ${newest}`
  }

  // Few runs pass any of the other filters, so one of those leads. Adding '' keeps a planner off the indexes above.
  const pageByFilter = (selection: Selection, isLedByTag: boolean): Fragment => {
    const { limit, state, workflow } = selection
    const time = sql.literal(isLedByTag ? "t.started_at" : "r.started_at")
    const conditions = conditionsOf(selection, time)
    if (state !== undefined) conditions.push(sql`state || '' = ${state}`)
    if (workflow !== undefined) conditions.push(sql`r.workflow || '' = ${workflow}`)
    for (const [i, [name, value]] of Object.entries(selection.tags ?? {}).entries()) {
      conditions.push(
        i === 0 && isLedByTag
          ? sql`t.name = ${name} AND t.value = ${value} AND r.seq = t.run`
          : sql`EXISTS (SELECT 1 FROM ${tags} WHERE run = r.seq AND name = ${name} AND value = ${value})`
      )
    }
    const source = isLedByTag ? sql`${tags} AS t CROSS JOIN ${runs} AS r` : sql`${runs} AS r`
    return sql`SELECT seq FROM ${source} WHERE ${sql.and(conditions)} ORDER BY ${time} DESC, id DESC LIMIT ${limit}`
  }

  // The index of unsettled runs goes by definition, so this reads no settled run, and none of another version.
  const pageOfUnsettled = (selection: Selection): Fragment => {
    const { limit, state, version, workflow } = selection
    const ofDefinition = [
      ...(workflow === undefined ? [] : [sql`workflow = ${workflow}`]),
      ...(version === undefined ? [] : [sql`version = ${version}`])
    ]
    const conditions = conditionsOf(selection, sql`started_at`)
    if (state !== undefined) conditions.push(sql`state || '' = ${state}`)
    return sql`SELECT seq FROM ${runs} AS r
      WHERE done = 0 AND definition IN (SELECT digest FROM ${table("definitions")} WHERE ${sql.and(ofDefinition)})
      AND ${sql.and(conditions)} ORDER BY started_at DESC, id DESC LIMIT ${limit}`
  }

  const pageOf = (selection: Selection): Fragment => {
    const { key, onHold, parent, rollbackFailed, settled, tags = {} } = selection
    const isNarrow = key !== undefined || parent !== undefined || onHold === true || rollbackFailed === true
    if (isNarrow || Object.keys(tags).length > 0) return pageByFilter(selection, !isNarrow)
    return settled === false ? pageOfUnsettled(selection) : pageByState(selection)
  }

  const listed = (selection: Selection): Fragment => {
    const { key, parent, workflow } = selection
    const tagTexts = Object.entries(selection.tags ?? {}).flat()
    if (hasNul(workflow, key, parent, ...tagTexts)) return sql`WHERE 1 = 0`
    return sql`WHERE seq IN (${pageOf(selection)}) ORDER BY started_at DESC, id DESC`
  }

  return {
    find,
    findAll: (ids) => select(sql`WHERE ${sql.in("id", ids)}`),
    list: (selection) => select(listed(selection)),
    listIds: (selection) =>
      Effect.map(read([sql<RunRow>`SELECT id, started_at FROM ${runs} ${listed(selection)}`]), ([rows]) => rows)
  }
}
