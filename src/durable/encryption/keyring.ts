/**
 * A Layer's keys, and all the cryptography. Each value is sealed with AES-256-GCM under a random nonce, which is safe for
 * 2^32 values. So HKDF-SHA-256 derives 4,096 keys from each, and the start of a run's random id chooses among them.
 */
import * as Redacted from "effect/Redacted"
import { createCipheriv, createDecipheriv, createSecretKey, hkdfSync, type KeyObject } from "node:crypto"
import { knownOptions } from "../../base/settings.ts"
import { randomBytes } from "../keys.ts"

/** The keys with which stored values are encrypted. */
export interface Encryption {
  /** Each is 32 random bytes. Its name is stored with each value, so a name must never be given to another key. */
  readonly keys: Readonly<Record<string, Redacted.Redacted<Uint8Array>>>
  /** The key that encrypts. With `null` it is the one that a Layer last named, and none until one has. */
  readonly current: string | null
}

const cipher = "aes-256-gcm"
const keyBytes = 32
const nonceBytes = 12
const tagBytes = 16

/** How many of an id's hexadecimal digits choose its key. A key for each run would cost as much as sealing two values. */
const groupDigits = 3

/** What the name of a key looks like. */
const keyName = /^[\w.-]{1,32}$/

/** One key. */
export class Key {
  readonly name: string
  readonly #secret: KeyObject
  readonly #derived = new Map<string, KeyObject>()

  constructor(name: string, bytes: Uint8Array) {
    this.name = name
    this.#secret = createSecretKey(bytes)
  }

  #derive(purpose: string): Buffer {
    return Buffer.from(hkdfSync("sha256", this.#secret, "", `effect-switchyard/${purpose}`, keyBytes))
  }

  #keyOf(owner: string): KeyObject {
    const group = owner.slice(0, groupDigits)
    if (!this.#derived.has(group)) this.#derived.set(group, createSecretKey(this.#derive(`values/${group}`)))
    return this.#derived.get(group)!
  }

  /** Tells this key from any other, and gives nothing of it away. */
  get fingerprint(): string {
    return this.#derive("fingerprint").toString("hex")
  }

  /** The nonce, the ciphertext and the tag, in base64. They open only for the same `owner` and `context`. */
  encrypt(owner: string, context: string, text: string): string {
    const nonce = randomBytes(nonceBytes)
    const sealing = createCipheriv(cipher, this.#keyOf(owner), nonce).setAAD(Buffer.from(`${owner}\n${context}`))
    return Buffer.concat([nonce, sealing.update(text, "utf8"), sealing.final(), sealing.getAuthTag()]).toString(
      "base64"
    )
  }

  /** The text that was encrypted, or `undefined` if anything is not as it was. */
  decrypt(owner: string, context: string, sealed: string): string | undefined {
    const bytes = Buffer.from(sealed, "base64")
    if (bytes.length < nonceBytes + tagBytes) return undefined
    const opening = createDecipheriv(cipher, this.#keyOf(owner), bytes.subarray(0, nonceBytes))
    opening.setAAD(Buffer.from(`${owner}\n${context}`)).setAuthTag(bytes.subarray(-tagBytes))
    const text = opening.update(bytes.subarray(nonceBytes, -tagBytes))
    try {
      opening.final()
    } catch {
      return undefined
    }
    return text.toString()
  }
}

/** The `encryption` option, checked. A Layer without it has no keys. */
export interface Keyring {
  readonly keys: ReadonlyMap<string, Key>
  readonly current: Key | undefined
}

// No message repeats what was given, which may be a key in the wrong place.
const keyOf = (what: string, name: string, given: unknown): Key => {
  if (!keyName.test(name))
    throw new RangeError(`${what}: a key's name must be 1 to 32 letters, digits, "_", "." or "-"`)
  const bytes: unknown = Redacted.isRedacted(given) ? Redacted.value(given) : undefined
  if (!(bytes instanceof Uint8Array)) {
    throw new RangeError(`${what}: the key "${name}" must be a Redacted that holds a Uint8Array`)
  }
  if (bytes.length === keyBytes) return new Key(name, bytes)
  throw new RangeError(`${what}: the key "${name}" must be ${keyBytes} bytes, not ${bytes.length}`)
}

/** Reads the `encryption` option of the Layer called `layer`. */
export const keyringOf = (layer: string, encryption: Encryption | undefined): Keyring => {
  if (encryption === undefined) return { keys: new Map(), current: undefined }
  const what = `${layer}: encryption`
  if (Object(encryption) !== encryption) throw new RangeError(`${what} takes { keys, current }`)
  knownOptions(what, encryption, ["keys", "current"])
  const given = Object.entries(encryption.keys ?? {})
  if (given.length === 0) throw new RangeError(`${what}: keys must hold at least one key, as in { a: key }`)
  const keys = new Map(given.map(([name, key]) => [name, keyOf(what, name, key)]))
  if (encryption.current === null) return { keys, current: undefined }
  const current = keys.get(encryption.current)
  if (current !== undefined) return { keys, current }
  throw new RangeError(`${what}: current must be the name of one of the keys: ${[...keys.keys()].join(", ")}`)
}
