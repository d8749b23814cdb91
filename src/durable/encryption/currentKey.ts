/**
 * Which key a Layer seals with, and the check of its keys against those that the database knows.
 *
 * A Layer must notice when another turns encryption on, or closes a key. It goes by what it has read of the database's
 * keys for one lease, and whoever makes such a change waits for that long before it goes on.
 */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Fragment } from "effect/sql/Statement"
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

/** How far `reencrypt` has taken a key out of use. */
const Retired = {
  no: 0,
  /** No Layer seals with it any more. */
  closed: 1,
  /** Nothing is left under it either. */
  emptied: 2
} as const

interface KeyRow {
  readonly name: string
  readonly fingerprint: string
  /** By when every Layer knows of its latest change. */
  readonly known_at: number
  readonly retired: number
}

/** In milliseconds. */
const lease = 1000

/** The one that was last named as current comes first. */
const keysIn = ({ read, sql, table }: Database): Query<ReadonlyArray<KeyRow>> =>
  Effect.map(read([sql<KeyRow>`SELECT * FROM ${table("keys")} ORDER BY position DESC, name`]), ([rows]) => rows)

const afterLease = ({ sql }: Database): Fragment => sql.literal(String(Date.now() + lease))

const untilKnown = (rows: ReadonlyArray<KeyRow>): Effect.Effect<void> => {
  const wait = Math.min(lease, Math.max(...rows.map(({ known_at }) => known_at)) - Date.now())
  return wait > 0 ? machineClock.sleep(Duration.millis(wait)) : Effect.void
}

const quoted = (rows: ReadonlyArray<KeyRow>): string => rows.map(({ name }) => JSON.stringify(name)).join(", ")

const holdingValues = (rows: ReadonlyArray<KeyRow>): Array<KeyRow> =>
  rows.filter(({ retired }) => retired !== Retired.emptied)

const refusal = (message: string): Effect.Effect<never, StoreError> =>
  Effect.fail(new StoreError({ reason: "Encryption", message }))

const checkKeys = (
  { label }: Database,
  { keys }: Keyring,
  rows: ReadonlyArray<KeyRow>
): Effect.Effect<void, StoreError> => {
  const shared = rows.filter(({ name }) => keys.has(name))
  const wrong = shared.find(({ fingerprint, name }) => keys.get(name)!.fingerprint !== fingerprint)
  if (wrong !== undefined) {
    const advice = "Give the key that had that name. A new key needs a new name"
    return refusal(`The key "${wrong.name}" is not the one that has encrypted ${label}. ${advice}`)
  }
  if (rows.length === 0 || holdingValues(shared).length > 0) return Effect.void
  return refusal(`This Layer has none of the keys that have encrypted ${label}: ${quoted(holdingValues(rows))}`)
}

/** Makes a key the database's current one. */
const record = (database: Database, { fingerprint, name }: Key): Query<unknown> => {
  const { commit, sql, table } = database
  // A Layer stores a definition before its first value, so a database that has none has nobody to wait for.
  const turnsOn = sql`count(*) = 0 AND EXISTS (SELECT 1 FROM ${table("definitions")})`
  return commit([
    sql`INSERT INTO ${table("keys")} AS k (name, fingerprint, position, known_at)
      SELECT ${name}, ${fingerprint}, coalesce(max(position), 0) + 1, CASE WHEN ${turnsOn} THEN ${afterLease(database)} ELSE 0 END
      FROM ${table("keys")} WHERE true
      ON CONFLICT (name) DO UPDATE SET retired = 0, position = excluded.position WHERE k.fingerprint = excluded.fingerprint`
  ])
}

const isFirst = ([first]: ReadonlyArray<KeyRow>, { name }: Key): boolean =>
  first?.name === name && first.retired === Retired.no

const modeBy = ({ current, keys }: Keyring, rows: ReadonlyArray<KeyRow>): Mode => {
  if (current !== undefined && !rows.some(({ name, retired }) => name === current.name && retired)) return current
  if (rows.length === 0) return "plain"
  const usable = rows.find(({ fingerprint, name, retired }) => !retired && keys.get(name)?.fingerprint === fingerprint)
  return usable === undefined ? "keyless" : keys.get(usable.name)!
}

const warnOfKeys = ({ label }: Database, { keys }: Keyring, rows: ReadonlyArray<KeyRow>): Effect.Effect<void> => {
  if (rows.length === 0 && keys.size > 0) {
    return Effect.logWarning(`Values are not encrypted in ${label} until a Layer names a current key`)
  }
  const lacking = holdingValues(rows).filter(({ name }) => !keys.has(name))
  if (lacking.length === 0) return Effect.void
  return Effect.logWarning(
    `This runner lacks keys that have encrypted ${label}: ${quoted(lacking)}. It holds the runs that need them. ` +
      `A key may be dropped once Durable.reencrypt has given 0`
  )
}

const warnOfClosedKey = ({ label }: Database, { name }: Key, mode: Mode): Effect.Effect<void> => {
  const instead = typeof mode === "string" ? "stores no more values" : `encrypts with "${mode.name}"`
  return Effect.logWarning(`A reencrypt has taken the key "${name}" out of use in ${label}, so this Layer ${instead}`)
}

const following = Effect.fnUntraced(function* (database: Database, keyring: Keyring) {
  const { current } = keyring
  let known: { readonly mode: Mode; readonly until: number } = { mode: current ?? "plain", until: -Infinity }
  const renew = Effect.gen(function* () {
    const until = performance.now() + lease
    const mode = modeBy(keyring, yield* keysIn(database))
    const isClosed = current !== undefined && known.mode === current && mode !== current
    known = { mode, until }
    if (isClosed) yield* warnOfClosedKey(database, current, mode)
    return mode
  })
  const renewForAll = yield* startBatcher({
    run: (callers: ReadonlyArray<void>) => Effect.map(renew, (mode) => callers.map(() => mode)),
    bytesOf: () => 0,
    failsAll: () => true
  })
  const withMode: WithMode = <A, E>(work: (mode: Mode) => Effect.Effect<A, E>) =>
    Effect.withFiber((fiber): Effect.Effect<A, unknown> => {
      if (performance.now() < known.until) return work(known.mode)
      // A caller's transaction may have the only connection.
      return Effect.flatMap(hasTransaction(database.sql, fiber.context) ? renew : renewForAll(), work)
    })
  return withMode
})

/** Checks a Layer's keys, and records its current one. A Layer with nothing new to record only reads. */
export const openKeys: (
  database: Database,
  keyring: Keyring,
  isRunner: boolean
) => Effect.Effect<WithMode, unknown, Scope.Scope> = Effect.fnUntraced(function* (database, keyring, isRunner) {
  const current = database.isReadOnly ? undefined : keyring.current
  let rows = yield* keysIn(database)
  if (keyring.keys.size > 0) yield* checkKeys(database, keyring, rows)
  if (current !== undefined && !isFirst(rows, current)) {
    if (rows.some(({ name, retired }) => name === current.name && retired)) {
      yield* Effect.logWarning(
        `The key "${current.name}" was out of use in ${database.label}, and is needed again from now`
      )
    }
    yield* record(database, current)
    rows = yield* keysIn(database)
    yield* checkKeys(database, keyring, rows)
  }
  if (isRunner) yield* warnOfKeys(database, keyring, rows)
  if (current !== undefined) yield* untilKnown(rows)
  return yield* following(database, keyring)
})

/** Makes a key the only one that seals, and waits until every Layer knows that. */
export const closeOtherKeys: (database: Database, key: Key) => Query<void> = Effect.fnUntraced(
  function* (database, key) {
    const { commit, sql, table } = database
    if (!isFirst(yield* keysIn(database), key)) yield* record(database, key)
    yield* commit([
      sql`UPDATE ${table("keys")} SET retired = ${Retired.closed}, known_at = ${afterLease(database)}
      WHERE retired = ${Retired.no} AND name <> ${key.name}`
    ])
    yield* untilKnown(yield* keysIn(database))
  }
)

/** Notes that no value is left under the keys that are closed. It fails if a Layer has meanwhile begun to use another. */
export const noteEmptied: (database: Database, key: Key) => Effect.Effect<void, unknown> = Effect.fnUntraced(function* (
  database,
  { name }
) {
  const { commit, sql, table } = database
  const open = (yield* keysIn(database)).filter((row) => row.name !== name && row.retired === Retired.no)
  if (open.length > 0) {
    return yield* refusal(
      `A Layer has meanwhile made ${quoted(open)} the current key. Drop no key, and reencrypt again`
    )
  }
  yield* commit([sql`UPDATE ${table("keys")} SET retired = ${Retired.emptied} WHERE retired = ${Retired.closed}`])
})
