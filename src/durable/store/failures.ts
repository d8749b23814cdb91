/** What a failure of the database means, and how it is told. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { isSqlError } from "effect/sql/SqlError"
import { isOwnError } from "../../base/tags.ts"
import { StoreError } from "../errors.ts"

/** Whether no other statement would have fared better: the database is out of reach, shuts us out, or is read-only. */
export const isOutage = (error: unknown): boolean =>
  isSqlError(error) && (["ConnectionError", "AuthenticationError"].includes(error.reason._tag) || isReadOnly(error))

/** Whether a statement gave up waiting for a lock, or ran out of time. */
export const isContention = (error: unknown): boolean =>
  isSqlError(error) && ["LockTimeoutError", "StatementTimeoutError"].includes(error.reason._tag)

/** Whether a transaction lost to another one, and may well succeed if it is run again. */
export const isConflict = (error: unknown): boolean =>
  isSqlError(error) && ["DeadlockError", "SerializationError"].includes(error.reason._tag)

/** PostgreSQL's or Node's code for an error, or nothing. */
export const codeOf = (error: unknown): string =>
  isSqlError(error) ? String(Object(error.reason.cause).code ?? "") : ""

/** SQLite's primary code for an error, if it is one of SQLite's. */
const sqliteCodeOf = (error: unknown): number | undefined => {
  const errcode: unknown = isSqlError(error) ? Object(error.reason.cause).errcode : undefined
  return typeof errcode === "number" ? errcode & 0xff : undefined
}

/** Whether PostgreSQL refused a write in a transaction that is read-only, as every one on a standby is. */
export const isReadOnly = (error: unknown): boolean => codeOf(error) === "25006"

/** PostgreSQL's codes for a disk that is full and one that fails. SQLite's for a read-only file, and for those two. */
const diskStates = ["53100", "58030"]
const diskCodes = [8, 13, 10]

/** Whether the database's disk takes no writes for now, which is no fault of the statement's. */
export const isDiskTrouble = (error: unknown): boolean =>
  diskStates.includes(codeOf(error)) || diskCodes.includes(sqliteCodeOf(error) ?? 0)

/** PostgreSQL's classes for bad data, a broken constraint, a passed limit and a trigger's own error. */
const refusingStates = /^(22|23|54|P0)/

/** SQLite's codes for a value that is too big, and for a constraint or a trigger. */
const refusingCodes = [18, 19]

/** Whether the database refused what a write holds, so that waiting is unlikely to help. */
export const isRefusal = (error: unknown): boolean => {
  if (!isSqlError(error)) return true
  const sqliteCode = sqliteCodeOf(error)
  return sqliteCode === undefined ? refusingStates.test(codeOf(error)) : refusingCodes.includes(sqliteCode)
}

const messagesOf = (error: unknown, depth: number = 0): Array<string> => {
  if (!(error instanceof Error) || depth > 5) return []
  const inner = error instanceof AggregateError ? (error.errors[0] as unknown) : error.cause
  return [error.message, ...messagesOf(inner, depth + 1)].filter(Boolean)
}

/** What to do about an error whose own words do not say, by its code. */
const remedies: ReadonlyArray<readonly [code: RegExp, remedy: string]> = [
  [/^(26000|42P05)$/, "Behind a pooler in transaction mode, such as PgBouncer, give the PgClient prepare: false"],
  [
    /SELF_SIGNED_CERT|^UNABLE_TO_(VERIFY_LEAF_SIGNATURE|GET_ISSUER_CERT)/,
    "To trust a private authority, name its file as sslrootcert in the URL, or give ssl: { ca } or --ssl-ca"
  ],
  [
    /^ERR_TLS_CERT_ALTNAME_INVALID$/,
    "Connect by a name that the certificate has, or use sslmode=verify-ca with sslrootcert"
  ]
]

const remedyFor = (error: unknown): string => {
  const found = remedies.find(([pattern]) => pattern.test(codeOf(error)))
  return found === undefined ? "" : `. ${found[1]}`
}

/** Turns a failure into one that may be shown. */
export type Explain = (error: unknown) => StoreError

/** Explains the failures of one database. The driver's own error is left out, as it can hold the URL. */
export const explainer =
  (label: string, secrets: ReadonlyArray<string>): Explain =>
  (error) => {
    if (isOwnError<StoreError>(error, "StoreError")) return error
    const said = messagesOf(error).at(-1) ?? "it gave no reason"
    const why = secrets.reduce((text, secret) => text.replaceAll(secret, "***"), said)
    return new StoreError({ reason: "Unavailable", message: `Could not use ${label}: ${why}${remedyFor(error)}` })
  }

/** Turns every failure and defect of some work on the database into a `StoreError`. */
export type Guard = <A, R>(work: Effect.Effect<A, unknown, R>) => Effect.Effect<A, StoreError, R>

/** The guard of one database. */
export const guardWith =
  (explain: Explain): Guard =>
  (work) =>
    Effect.catchCause(work, (cause) =>
      Cause.hasInterruptsOnly(cause)
        ? Effect.failCause(cause as Cause.Cause<never>)
        : Effect.fail(explain(Cause.squash(cause)))
    )
