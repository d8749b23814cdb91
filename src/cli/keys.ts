/** Reads encryption keys from the environment, or from a file that it names. An argument would show in `ps`. */
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { readFileSync, statSync } from "node:fs"
import type { Encryption } from "../durable/Durable.ts"
import { cannotStart, type Quit } from "./exit.ts"

const largestFile = 64 * 1024

/** A name, and 32 bytes in either alphabet of base64. */
const entry = /^([\w.-]{1,32})[:=]([\w+/-]{43})=?$/

const advice = 'Each key is a name, a colon and 32 bytes in base64, as in "a:$(openssl rand -base64 32)"'

// No message repeats what it has read: a key may stand where a name or a path should.
const readFile = (path: string): Effect.Effect<string, Quit> =>
  Effect.try({
    try: () => {
      if (statSync(path).size > largestFile) throw Object.assign(new Error(), { code: "it is too large to hold keys" })
      return readFileSync(path, "utf8")
    },
    catch: (error) => cannotStart(`Cannot read SWITCHYARD_KEYS_FILE: ${(error as NodeJS.ErrnoException).code}`)
  })

const parseKeys = Effect.fnUntraced(function* (source: string, text: string) {
  const entries = text
    .replace(/#.*/g, "")
    .split(/[\s,]+/)
    .filter(Boolean)
  const keys = new Map<string, Redacted.Redacted<Uint8Array>>()
  for (const [i, each] of entries.entries()) {
    const [, name, base64] = entry.exec(each) ?? []
    if (name === undefined) return yield* cannotStart(`Key ${i + 1} of ${source} cannot be read. ${advice}`)
    if (keys.has(name)) return yield* cannotStart(`${source} has two keys called "${name}"`)
    keys.set(name, Redacted.make(Buffer.from(base64!, "base64")))
  }
  return keys.size === 0 ? yield* cannotStart(`${source} holds no key. ${advice}`) : keys
})

/**
 * The `encryption` of the command's Layer, if it has keys. A command that executes runs encrypts with the first key. Any
 * other uses the database's current one, so that a look at a database never turns encryption on.
 */
export const encryptionOf: (executes: boolean) => Effect.Effect<Encryption | undefined, Quit> = Effect.fnUntraced(
  function* (executes) {
    const { SWITCHYARD_CURRENT_KEY: named, SWITCHYARD_KEYS: text, SWITCHYARD_KEYS_FILE: file } = process.env
    if (text && file) return yield* cannotStart("Set SWITCHYARD_KEYS or SWITCHYARD_KEYS_FILE, not both")
    if (!text && !file) {
      if (!named) return undefined
      return yield* cannotStart("SWITCHYARD_CURRENT_KEY needs SWITCHYARD_KEYS or SWITCHYARD_KEYS_FILE")
    }
    const keys = yield* text
      ? parseKeys("SWITCHYARD_KEYS", text)
      : parseKeys("SWITCHYARD_KEYS_FILE", yield* readFile(file!))
    const names = [...keys.keys()]
    if (named && !keys.has(named)) {
      return yield* cannotStart(`SWITCHYARD_CURRENT_KEY must be the name of one of the keys: ${names.join(", ")}`)
    }
    const current = named ?? (executes ? names[0] : undefined)
    return { keys: Object.fromEntries(keys), current: current || null }
  }
)
