/** Each kind of text that holds values: how it is sealed, and how it is opened. */
import type { Json } from "effect/Schema"
import { type JournalRow, outcomeRow, requestRow } from "../store/rows.ts"
import { encryptedMark, encryptedText, encryptionProblem, flawed, open, seal, sealedBy, type Spot } from "./envelope.ts"
import type { Key, Keyring } from "./keyring.ts"
import { readableEntry, readableEvent, readableHold, readableOutcome } from "./readable.ts"

/** A place where a text is stored, and what stays readable there. It gives `undefined` for a text with no value in it. */
export interface Text extends Spot {
  readonly readable: (text: string) => object | undefined
}

/** A run that was started with a key has only sealed texts, so a plain one in it has been put there by someone else. */
const wholeRequest = { ...encryptedMark, whole: true }

/** How the request of such a run begins. */
export const wholeStart: string = JSON.stringify(wholeRequest).slice(0, -1)

const requestSlot = "request"
const eventSlot = "event"

/** The request of a run. */
export const requestOf = (owner: string, isWhole: boolean): Text => ({
  owner,
  slot: requestSlot,
  readable: () => (isWhole ? wholeRequest : encryptedMark)
})

/** A row of a run's journal. */
export const rowOf = (owner: string, { n, name }: Pick<JournalRow, "n" | "name">, isWhole: boolean): Text => {
  if (n === requestRow) return requestOf(owner, isWhole)
  if (n === outcomeRow) return { owner, slot: "outcome", readable: readableOutcome }
  return { owner, slot: `row ${n} ${name}`, readable: (text) => readableEntry(name, text) }
}

/** The summary in a run's row. */
export const summaryOf = (owner: string): Text => ({ owner, slot: "summary", readable: readableOutcome })

/** The holds whose messages quote nothing of the run's. */
const ownWords = [/^no live runner has the definition /, /^its process died /, encryptionProblem]

/** The hold in a run's row. */
export const holdOf = (owner: string): Text => ({
  owner,
  slot: "hold",
  readable: (text) => {
    const hold = JSON.parse(text) as { readonly message: string }
    return ownWords.some((words) => words.test(hold.message)) ? undefined : (readableHold(hold) as object)
  }
})

/** An event of a run. Its number is not known when it is sealed. */
export const eventOf = (owner: string): Text => ({ owner, slot: eventSlot, readable: readableEvent })

/** The answer to the question in the event with this number. */
export const answerOf = (owner: string, event: number): Text => ({
  owner,
  slot: `answer ${event}`,
  readable: () => encryptedMark
})

/** A value of a run's progress. */
export const progressOf = (owner: string): Text => ({ owner, slot: "progress", readable: () => encryptedMark })

/** The problem of a schedule, which is the JSON of a sentence. Only that of a refused tick quotes an error. */
export const problemOf = (schedule: string): Text => ({
  owner: `schedule ${schedule}`,
  slot: "problem",
  readable: (text) => {
    const refused = /^The tick at \S+ has no run: /.exec(JSON.parse(text) as string)
    return refused === null ? undefined : { problem: `${refused[0]}${encryptedText}` }
  }
})

/** The name of the key that a stored text is sealed by. */
export const keyIn = ({ slot }: Text, stored: string): string | undefined => sealedBy(stored, slot === requestSlot)

/** A text as it is stored. */
export const sealText = (key: Key, at: Text, text: string): string => {
  const readable = at.readable(text)
  return readable === undefined ? text : seal(key, at, text, readable)
}

/** Stands for a text that should be sealed and is not. It gives the text itself if that holds no value. */
const refusePlain = (at: Text, text: string): string => {
  try {
    const readable = at.readable(text)
    return readable === undefined ? text : flawed(readable, "!altered")
  } catch {
    return flawed(encryptedMark, "!altered")
  }
}

/** A stored text as it was given. One that cannot be opened stays sealed. */
export const openText = (keyring: Keyring, at: Text, stored: string, isWhole: boolean = false): string => {
  const key = keyIn(at, stored)
  if (key !== undefined) return open(keyring, key, at, stored)
  return isWhole ? refusePlain(at, stored) : stored
}

/**
 * A repair or a cancel records the cause and the hold that it ends. Whoever makes it may have no key, so it takes the
 * texts of the run's row along as they are stored.
 */
export interface Copies {
  readonly summary?: string | undefined
  readonly hold?: string | undefined
}

interface Copying {
  readonly copies?: Copies
  readonly cause?: Json
  readonly hold?: object
}

const copiesField = ',"copies":{'

/** The text of an event whose values are in its copies alone. */
export const withCopies = (text: string, copies: Copies): string => JSON.stringify({ ...readableEvent(text), copies })

/** Whether a stored event is such a one. A signal's value can look like anything, so it is parsed. */
const hasCopies = (stored: string): boolean =>
  stored.endsWith("}}") && stored.includes(copiesField) && "copies" in (JSON.parse(stored) as Copying)

const openCopies = (keyring: Keyring, owner: string, { hold, summary }: Copies): Copies => ({
  summary: summary && openText(keyring, summaryOf(owner), summary),
  hold: hold && openText(keyring, holdOf(owner), hold)
})

/** A stored event as it was given. One with copies that cannot be opened keeps them. */
export const openEvent = (keyring: Keyring, owner: string, stored: string, isWhole: boolean): string => {
  if (!hasCopies(stored)) return openText(keyring, eventOf(owner), stored, isWhole)
  const { copies, ...event } = JSON.parse(stored) as Copying
  if ("json" in event) return refusePlain(eventOf(owner), stored)
  const { hold, summary } = openCopies(keyring, owner, copies!)
  if ([summary, hold].some((text) => text && sealedBy(text))) return stored
  return JSON.stringify({
    ...event,
    ...(summary && { cause: (JSON.parse(summary) as Copying).cause }),
    ...(hold && { hold: { ...event.hold, ...(JSON.parse(hold) as object) } })
  })
}

/** The key of a copy that has stayed sealed in an event which was opened, if one has. */
export const unopenedCopy = (keyring: Keyring, { owner, slot }: Text, event: string): string | undefined => {
  if (slot !== eventSlot || !hasCopies(event)) return undefined
  const { hold, summary } = openCopies(keyring, owner, (JSON.parse(event) as Copying).copies!)
  return sealedBy(summary ?? "") ?? sealedBy(hold ?? "")
}
