/**
 * A sealed text, as it is stored: `{ …what stays readable, "sealed": "<the whole text, encrypted>", "sealedBy": "<key>" }`.
 * Whoever has no key reads it as they would the text itself. The readable part is authenticated with the rest.
 */
import { StoreError } from "../errors.ts"
import type { Key, Keyring } from "./keyring.ts"

/** Where a text is stored. It opens nowhere else. */
export interface Spot {
  /** The id of its run. */
  readonly owner: string
  /** Tells it from the owner's other texts. */
  readonly slot: string
}

/** What a reader without the key has in place of a value. No value is stored so, as a user's `$` is escaped. */
export const encryptedMark: { readonly $: "encrypted" } = { $: "encrypted" }

/** How that is shown. */
export const encryptedText: string = "[Encrypted]"

/** How a sealed request begins. Its other fields could be a user's. */
export const requestStart: string = '{"$":"encrypted",'

/** In place of a key's name, for a text that is not to be used though no key of its own is missing. */
type Flaw = "!altered" | "!keyless"

const sealedField = '"sealed":"'
const lastField = /"sealedBy":"(!?[\w.-]{1,32})"\}$/
const longestLastField = 50

/** How a text ends that is sealed by this key. */
export const endingOf = (key: string): string => `"sealedBy":"${key}"}`

/** The name of the key that a text is sealed by, if it is sealed. */
export const sealedBy = (text: string, isRequest: boolean = false): string | undefined => {
  if (isRequest ? !text.startsWith(requestStart) : !text.endsWith('"}')) return undefined
  return lastField.exec(text.slice(-longestLastField))?.[1] ?? (isRequest ? "!altered" : undefined)
}

const headOf = (readable: object): string => {
  const text = JSON.stringify(readable)
  return text === "{}" ? "{" : `${text.slice(0, -1)},`
}

/** A text mostly begins as its readable part does, with its times. One ASCII character stands for up to this many of those. */
const mostShared = 127

const withoutShared = (head: string, text: string): string => {
  let shared = 0
  while (shared < mostShared && head.charCodeAt(shared) < 128 && head[shared] === text[shared]) shared++
  return String.fromCharCode(shared) + text.slice(shared)
}

const withShared = (head: string, rest: string): string => head.slice(0, rest.charCodeAt(0)) + rest.slice(1)

/** Seals a text. */
export const seal = (key: Key, { owner, slot }: Spot, text: string, readable: object): string => {
  const head = headOf(readable)
  return `${head}${sealedField}${key.encrypt(owner, `${slot}\n${head}`, withoutShared(head, text))}",${endingOf(key.name)}`
}

/** A text that has only its readable part, and says why. */
export const flawed = (readable: object, flaw: Flaw): string => `${headOf(readable)}${endingOf(flaw)}`

/** Opens a text that is sealed by the key of this name. Without that key it stays as it is. */
export const open = ({ keys }: Keyring, name: string, { owner, slot }: Spot, text: string): string => {
  const key = keys.get(name)
  if (key === undefined) return text
  const end = text.length - endingOf(name).length
  const at = text.lastIndexOf(sealedField)
  const sealed = text.slice(at + sealedField.length, end - '",'.length)
  const head = text.slice(0, at)
  const rest = at === -1 ? undefined : key.decrypt(owner, `${slot}\n${head}`, sealed)
  return rest === undefined ? `${text.slice(0, end)}${endingOf("!altered")}` : withShared(head, rest)
}

/** How each of the reasons below begins. They hold no value, so they are stored as they are. */
export const encryptionProblem: RegExp = /^(it|its database) is encrypted/

/** Why a Layer may write no value. */
export const lacksKey: string = "its database is encrypted, and this Layer has no key to encrypt with"

/** Why a run cannot be read that has a text which stayed sealed by this key. */
export const whyUnopened = (key: string): string => {
  if (key === "!keyless") return lacksKey
  return key === "!altered"
    ? "it is encrypted, and a stored value of it has been altered, or copied from elsewhere"
    : `it is encrypted with the key "${key}", which this Layer lacks`
}

/** Why a text that was read cannot be used, if it stayed sealed. */
export const problemIn = (text: string, isRequest: boolean = false): string | undefined => {
  const key = sealedBy(text, isRequest)
  return key === undefined ? undefined : whyUnopened(key)
}

/** The error of whoever needs a run's values, and cannot have them. */
export const cannotRead = (id: string, problem: string): StoreError =>
  new StoreError({ reason: "Encryption", message: `Cannot read the run ${id}: ${problem}` })
