/**
 * Which key a Layer seals with, and the check of its keys against those that the database knows.
 *
 * A Layer that names no current key must notice when another turns encryption on. It goes by what it has read of the
 * database's keys for one lease, and the Layer that records a key waits for that long before it begins.
 */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { StoreError } from "../errors.ts"
import { machineClock } from "../runner/retrying.ts"
import { startBatcher } from "../store/batcher.ts"
import { hasTransaction } from "../store/connections.ts"
import type { Database, Query } from "../store/database.ts"
import type { Key, Keyring } from "./keyring.ts"

/** What a Layer does with a value: seal it with a key, store it as it is, or refuse it. */
export type Mode = Key | "plain" | "keyless"

/** Does some work with the mode in force. */
export type WithMode = <A, E>(work: (mode: Mode) => Effect.Effect<A, E>) => Effect.Effect<A, unknown>

interface KeyRow {
  readonly name: string
  readonly fingerprint: string
  /** By when every Layer knows of it. */
  readonly known_at: number
  /** 1 once `reencrypt` has left nothing under it. */
  readonly retired: number
}

/** In milliseconds. */
const lease = 1000

/** Newest first. */
const keysIn = ({ read, sql, table }: Database): Query<ReadonlyArray<KeyRow>> =>
  Effect.map(read([sql<KeyRow>`SELECT * FROM ${table("keys")} ORDER BY position DESC, name`]), ([rows]) => rows)

const quoted = (rows: ReadonlyArray<KeyRow>): string => rows.map(({ name }) => JSON.stringify(name)).join(", ")

const refusal = (message: string): StoreError => new StoreError({ reason: "Encryption", message })

const checkKeys = (
  { label }: Database,
  { keys }: Keyring,
  rows: ReadonlyArray<KeyRow>
): Effect.Effect<void, StoreError> => {
  const shared = rows.filter(({ name }) => keys.has(name))
  const wrong = shared.find(({ fingerprint, name }) => keys.get(name)!.fingerprint !== fingerprint)
  if (wrong !== undefined) {
    const advice = "Give the key that had that name. A new key needs a new name"
    return Effect.fail(refusal(`The key "${wrong.name}" is not the one that has encrypted ${label}. ${advice}`))
  }
  if (rows.length === 0 || shared.length > 0) return Effect.void
  const inUse = quoted(rows.filter(({ retired }) => retired === 0))
  return Effect.fail(refusal(`This Layer has none of the keys that have encrypted ${label}: ${inUse}`))
}

// A Layer stores a definition before its first value, so a database that has none has nobody to wait for.
const record = ({ commit, sql, table }: Database, { fingerprint, name }: Key): Query<unknown> =>
  commit([
    sql`INSERT INTO ${table("keys")} AS k (name, fingerprint, position, known_at)
      SELECT ${name}, ${fingerprint}, coalesce(max(position), 0) + 1, CASE
        WHEN count(*) = 0 AND EXISTS (SELECT 1 FROM ${table("definitions")}) THEN ${sql.literal(String(Date.now() + lease))}
        ELSE 0 END
      FROM ${table("keys")} WHERE true
      ON CONFLICT (name) DO UPDATE SET retired = 0 WHERE k.fingerprint = excluded.fingerprint`
  ])

const modeBy = ({ keys }: Keyring, rows: ReadonlyArray<KeyRow>): Mode => {
  if (rows.length === 0) return "plain"
  const usable = rows.find(({ fingerprint, name, retired }) => !retired && keys.get(name)?.fingerprint === fingerprint)
  return usable === undefined ? "keyless" : keys.get(usable.name)!
}

const warnOfKeys = ({ label }: Database, { keys }: Keyring, rows: ReadonlyArray<KeyRow>): Effect.Effect<void> => {
  if (rows.length === 0 && keys.size > 0) {
    return Effect.logWarning(`Values are not encrypted in ${label} until a Layer names a current key`)
  }
  const lacking = rows.filter(({ name, retired }) => retired === 0 && !keys.has(name))
  if (lacking.length === 0) return Effect.void
  return Effect.logWarning(
    `This runner lacks keys that have encrypted ${label}: ${quoted(lacking)}. It holds the runs that need them. ` +
      `A key may be dropped once Durable.reencrypt has given 0`
  )
}

/** Checks a Layer's keys, and records its current one. A Layer with nothing new to record only reads. */
export const openKeys: (
  database: Database,
  keyring: Keyring,
  isRunner: boolean
) => Effect.Effect<WithMode, unknown, Scope.Scope> = Effect.fnUntraced(function* (database, keyring, isRunner) {
  const { keys } = keyring
  const current = database.isReadOnly ? undefined : keyring.current
  let rows = yield* keysIn(database)
  if (keys.size > 0) yield* checkKeys(database, keyring, rows)
  if (current !== undefined && !rows.some(({ name, retired }) => name === current.name && retired === 0)) {
    yield* record(database, current)
    rows = yield* keysIn(database)
    yield* checkKeys(database, keyring, rows)
  }
  if (isRunner) yield* warnOfKeys(database, keyring, rows)
  if (current !== undefined) {
    const wait = Math.min(lease, Math.max(...rows.map(({ known_at }) => known_at)) - Date.now())
    if (wait > 0) yield* machineClock.sleep(Duration.millis(wait))
    return (work) => Effect.suspend(() => work(current))
  }

  let known: { readonly mode: Mode; readonly until: number } = { mode: "plain", until: -Infinity }
  const renew = Effect.suspend(() => {
    const until = performance.now() + lease
    return Effect.map(keysIn(database), (found) => (known = { mode: modeBy(keyring, found), until }).mode)
  })
  const renewForAll = yield* startBatcher({
    run: (callers: ReadonlyArray<void>) => Effect.map(renew, (mode) => callers.map(() => mode)),
    bytesOf: () => 0,
    failsAll: () => true
  })
  return (work) =>
    Effect.withFiber((fiber): Effect.Effect<never, unknown> => {
      if (performance.now() < known.until) return work(known.mode) as never
      // A caller's transaction may have the only connection.
      return Effect.flatMap(hasTransaction(database.sql, fiber.context) ? renew : renewForAll(), work) as never
    })
})

/** Notes that no value is left under the keys that came before this one. */
export const retireKeysBefore = ({ commit, sql, table }: Database, { name }: Key): Query<unknown> =>
  commit([
    sql`UPDATE ${table("keys")} SET retired = 1
      WHERE retired = 0 AND position < (SELECT position FROM ${table("keys")} WHERE name = ${name})`
  ])
