/** The ids and keys of runs. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { randomFillSync } from "node:crypto"
import type { Target } from "../workflow/front.ts"
import type { Lookup } from "./store/runQueries.ts"

/** An index entry in PostgreSQL holds about 2,700 bytes. */
const longestKey = 512

/** A step's idempotency key is as long as its path makes it, so a key that holds one may be longer. */
const holdsIdempotencyKey = (key: string): boolean => key.length <= 100_000 && /[0-9a-f]{32}\//.test(key)

const idBytes = 16

/** Random bytes for the next ids and nonces. Asking the system for each id's would take longer than storing its run. */
const entropy = Buffer.alloc(256 * idBytes)
let used = entropy.length

/** Takes some of those bytes, and gives where they begin. */
const take = (count: number): number => {
  if (used + count > entropy.length) {
    randomFillSync(entropy)
    used = 0
  }
  used += count
  return used - count
}

/** The id for a new run: 128 random bits, in hexadecimal. */
export const newRunId = (): string => entropy.toString("hex", take(idBytes), used)

/** A few random bytes. They are overwritten later, so use them at once. */
export const randomBytes = (count: number): Buffer => entropy.subarray(take(count), used)

/** The first 128 bits of a text's SHA-256, in hexadecimal. */
export const digestOfText = (text: string): Effect.Effect<string> =>
  Effect.promise(async () => {
    const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(text)), 0, 16)
    return Array.from(digest, (byte) => byte.toString(16).padStart(2, "0")).join("")
  })

/** A key as it is stored: a long one as its beginning and its digest. The cut never parts a surrogate pair. */
export const storedKey = (key: string): Effect.Effect<string> => {
  if (key.length <= longestKey) return Effect.succeed(key)
  const beginning = key.slice(0, longestKey - 33).replace(/\p{Surrogate}$/u, "")
  return Effect.map(digestOfText(key), (digest) => `${beginning}…${digest}`)
}

const keySchema = (): Schema.Codec<{ readonly key: string }> => {
  // Every request whose id was left blank would share one run.
  const isFilled = Schema.makeFilter((key: string) => key.trim() !== "", { expected: "a key that is not blank" })
  const fits = Schema.makeFilter((key: string) => key.length <= longestKey || holdsIdempotencyKey(key), {
    expected: `a value with a length of at most ${longestKey}`
  })
  // PostgreSQL's text holds neither.
  const isText = Schema.makeFilter((key: string) => !key.includes("\0") && !/\p{Surrogate}/u.test(key), {
    expected: "text with no NUL and no lone surrogate"
  })
  return Schema.Struct({ key: Schema.String.check(isFilled, fits, isText) })
}

/** Makes the function that checks what a caller gave as a key, and gives its stored form. */
export const makeKeyReader = (): ((given: unknown) => Effect.Effect<string, Schema.SchemaError>) => {
  const check = Schema.decodeUnknownEffect(keySchema())
  return (given) =>
    Effect.flatMap(check({ key: Number.isFinite(given) ? String(given) : given }), ({ key }) => storedKey(key))
}

/** How the store knows the run that a caller names. */
export const lookupOf = (run: Target): Effect.Effect<Lookup> =>
  typeof run === "string"
    ? Effect.succeed(run)
    : Effect.map(storedKey(String(run.key)), (key) => ({ workflow: run.workflow, key }))
