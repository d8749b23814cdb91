/** Which Effect this release is tested with, and the check that another one fits. Its SQL and cluster are unstable. */
import * as Effect from "effect/Effect"
import { BeginTransaction, type SqlClient } from "effect/sql/SqlClient"
import type { Row } from "effect/sql/SqlConnection"
import { createRequire } from "node:module"
import { StoreError } from "./errors.ts"
import { hasTransaction, hold } from "./store/connections.ts"
import type { Database } from "./store/database.ts"

/** The version of `effect` and of its `@effect/` packages that the tests run on. */
export const testedVersion = "4.2.1"

const packages = ["effect", "@effect/platform-node", "@effect/sql-pg", "@effect/sql-sqlite-node"]

// In a bundle there is no manifest to read, and then only the checks below can tell.
const versionOf = (name: string): string | undefined => {
  try {
    return (createRequire(import.meta.url)(`${name}/package.json`) as { readonly version: string }).version
  } catch {
    return undefined
  }
}

/** The installed packages of Effect that are not at the tested version, as a message lists them. */
export const untestedPackages = (): string =>
  packages
    .map((name) => ({ name, version: versionOf(name) }))
    .filter(({ version }) => version !== undefined && version !== testedVersion)
    .map(({ name, version }) => `${name} ${version}`)
    .join(", ")

/** The error for an Effect that does not do what we rely on. */
export const misfit = (problem: string): StoreError => {
  const untested = untestedPackages()
  const message =
    `Durable runs cannot work with the Effect that is installed${untested && ` (${untested})`}: ${problem}. ` +
    `Install effect and every @effect/ package at ${testedVersion}, which this release is tested with`
  return new StoreError({ reason: "Unavailable", message })
}

const members = ["batch", "afterCommit", "withTransaction", "transactionService", "reserve", "withoutTransforms"]

/** Refuses a client that lacks something which only a later call would miss. */
export const checkMembers = (sql: SqlClient): Effect.Effect<void, StoreError> => {
  const missing = members.find((name) => Reflect.get(sql, name) === undefined)
  return missing === undefined ? Effect.void : Effect.fail(misfit(`its SqlClient has no ${missing}`))
}

const checkValues = Effect.fnUntraced(function* ({ read, sql }: Database) {
  const [[row]] = yield* read([
    sql<Row>`SELECT CAST(${1700000000000.5} AS DOUBLE PRECISION) AS a_time, CAST(${7} AS INTEGER) AS a_count, ${"é"} AS a_text`
  ])
  if (row?.a_time === 1700000000000.5 && row.a_count === 7 && row.a_text === "é") return
  return yield* misfit("its SqlClient, or the types that it was given, change the numbers or texts that it reads")
})

// A setting that is local to a transaction shows whether two statements shared one.
const checkBatch = Effect.fnUntraced(function* ({ read, sql }: Database) {
  const [, [row]] = yield* read([
    sql`SELECT set_config('switchyard.probe', 'set', true)`,
    sql<Row>`SELECT current_setting('switchyard.probe', true) AS probe`
  ])
  if (row?.probe !== "set") return yield* misfit("its SqlClient does not run a batch as one transaction")
})

const checkTransaction = Effect.fnUntraced(function* ({ sql }: Database, patience: number) {
  const order: Array<string> = []
  const held = yield* hold(sql, patience)
  held.dropAfter(patience)
  const noteCommit = Effect.map(Effect.context<never>(), (context) => {
    if (!hasTransaction(sql, context)) order.push("committed")
  })
  const inside = Effect.gen(function* () {
    const level = yield* Effect.serviceOption(sql.transactionService)
    if (level._tag === "Some" && level.value[0] === held.connection && level.value[1] === 0) order.push("begun")
    yield* sql.afterCommit(noteCommit)
    order.push("ended")
  })
  // On SQLite, this form takes no lock.
  yield* Effect.provideService(held.transaction(inside), BeginTransaction, "BEGIN")
  if (order.join() !== "begun,ended,committed") return yield* misfit("the transactions of its SqlClient work otherwise")
}, Effect.scoped)

/** Tries what a run would rely on, and would not notice if it had changed. It writes nothing. */
export const checkBehavior = (database: Database): Effect.Effect<void, unknown> => {
  const checks = [checkValues(database), checkTransaction(database, 10_000)]
  return Effect.all(database.dialect === "postgres" ? [...checks, checkBatch(database)] : checks, { discard: true })
}
