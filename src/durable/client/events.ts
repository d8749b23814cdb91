/** Sending signals and cancels to a run. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { type Sender, type Target, Undeliverable } from "../../workflow/front.ts"
import type { RunNotFound, StoreError } from "../errors.ts"
import { encodeEvent } from "../journal/events.ts"
import { holdOf } from "../journal/hold.ts"
import { whyNotStoppable } from "../repair/refusals.ts"
import { describeRun } from "../runner/ownedRun.ts"
import { byteLength, isTooLargeWrittenOut, notWritable, runTooLarge, valueTooLarge } from "../replay/sizes.ts"
import type { Posted, Posting } from "../store/eventQueries.ts"
import type { Message, QuestionKey } from "../store/messageQueries.ts"
import type { RunRow } from "../store/rows.ts"
import type { Json } from "../replay/values.ts"
import { type ClientParts, findRow, getRow, type Stored, writeAndWake } from "./parts.ts"
import { canStillTake, outlastsRun } from "./reach.ts"

/** A signal in its JSON form. */
export interface Sending {
  readonly to: Target
  readonly signal: string
  readonly json: Json
  readonly id: string | undefined
}

/** What can be sent. */
export interface Events extends Pick<Sender, "send"> {
  readonly cancel: (run: Target) => Stored<boolean, RunNotFound>
  readonly signal: (run: Target, name: string, json: Json, id?: string) => Stored<void, Undeliverable>
}

/** How often a signal is tried while its run, or the message that has its id, changes under it. */
const mostTries = 5

/** How the store knows a question of a run. */
export const keyOfQuestion = ({ seq }: RunRow, { number, sent_at }: Message): QuestionKey => ({
  run: seq,
  number,
  at: sent_at
})

const post = (parts: ClientParts, row: RunRow, posting: Omit<Posting, "run" | "bytes" | "now">): Stored<Posted> => {
  const now = parts.clock.currentTimeMillisUnsafe()
  const write = parts.store.post({ ...posting, run: row.id, bytes: byteLength(posting.entry), now })
  return writeAndWake(parts, write, ({ isPosted, message }, runner) => {
    if (isPosted && posting.message?.isAsked) runner.hurry(row, message!.number)
    else if (isPosted) runner.wake(row)
  })
}

const tooLarge = ({ limits }: ClientParts, to: Target, signal: string): Undeliverable =>
  new Undeliverable({ signal, to, reason: "Full", detail: valueTooLarge(limits.maxValueBytes) })

/** The JSON form of a signal's value. */
export const encodeSignal = (
  parts: ClientParts,
  to: Target,
  name: string,
  schema: Schema.Codec<unknown, unknown>,
  value: unknown
): Effect.Effect<Json, Undeliverable | Schema.SchemaError> =>
  Effect.suspend((): Effect.Effect<Json, Undeliverable | Schema.SchemaError> => {
    if (isTooLargeWrittenOut(value, parts.limits.maxValueBytes)) return Effect.fail(tooLarge(parts, to, name))
    return Effect.suspend(() => Schema.encodeUnknownEffect(Schema.toCodecJson(schema))(value))
  })

/** Posts a signal, unless its id is taken. If it is asked or has an id, `message` is its own or the one that has the id. */
export const postSignal: (
  parts: ClientParts,
  sending: Sending,
  isAsked: boolean
) => Stored<Posted & { readonly row: RunRow }, Undeliverable> = Effect.fnUntraced(function* (parts, sending, isAsked) {
  const { clock, guard, limits, reader, registry, store } = parts
  const { id, json, signal, to } = sending
  // The posting checks all that can have changed in a run since this process took it.
  const resident = isAsked && typeof to === "string" ? parts.runner()?.resident(to) : undefined
  let row = resident?.hasEnded === false ? resident.run.row : yield* findRow(parts, to)
  if (row === undefined) return yield* new Undeliverable({ signal, to, reason: "Unknown" })
  const awaited = yield* registry.signalsOf(row.definition)
  if (!awaited.includes(signal)) return yield* new Undeliverable({ signal, to, reason: "NotAwaited" })
  if (isTooLargeWrittenOut(json, limits.maxValueBytes)) return yield* tooLarge(parts, to, signal)
  const at = clock.currentTimeMillisUnsafe()
  const entry = yield* Effect.try({
    try: () => encodeEvent({ _tag: "Signal", at, signal, json, asked: isAsked || undefined }),
    catch: (error) => new Undeliverable({ signal, to, reason: "Full", detail: notWritable(error) })
  })
  if (byteLength(entry) > limits.maxValueBytes) return yield* tooLarge(parts, to, signal)
  const outlasts = outlastsRun(yield* reader.outlineOf(row.definition), signal)
  const message = isAsked || id !== undefined ? { at, signal, id, isAsked, outlasts } : undefined

  for (let tries = 1; ; tries++) {
    const hasEnded: boolean = row.ended_at !== null
    const isLate = hasEnded && outlasts && row.done === 0 && (yield* canStillTake(yield* reader.load(row), signal))
    const posting = { entry, isCancel: false, mostBytes: limits.maxRunBytes, needsUnended: !isLate, message }
    const posted = yield* post(parts, row, posting)
    const earlier = posted.isPosted ? undefined : posted.message
    // A question that is not taken may yet be withdrawn, and would take along a signal that was sent with its id.
    const isGone = earlier?.taken === 0 && !isAsked && !(yield* guard(store.pin(keyOfQuestion(row, earlier))))
    if (posted.isPosted || (earlier !== undefined && !isGone)) return { ...posted, row }
    if (hasEnded && !isLate) return yield* new Undeliverable({ signal, to, reason: "Ended" })

    row = yield* findRow(parts, row.id)
    if (row === undefined) return yield* new Undeliverable({ signal, to, reason: "Ended" })
    if (!isGone && row.done === 0 && row.bytes + byteLength(entry) > limits.maxRunBytes) {
      return yield* new Undeliverable({ signal, to, reason: "Full", detail: runTooLarge(limits.maxRunBytes) })
    }
    if (tries === mostTries) {
      return yield* new Undeliverable({
        signal,
        to,
        reason: "Unavailable",
        detail: "the run keeps changing. Send it again"
      })
    }
  }
})

/** What a sender gets for trouble with the store. Trying again mends an outage, and not a missing key, so that is named. */
export const undeliverable = ({ message, reason }: StoreError, to: Target, signal: string): Undeliverable =>
  new Undeliverable({ signal, to, reason: "Unavailable", ...(reason === "Encryption" && { detail: message }) })

/** Makes the functions that post events. */
export const makeEvents = (parts: ClientParts): Events => {
  const { clock, store } = parts

  const signal: Events["signal"] = (to, signal, json, id) =>
    Effect.asVoid(postSignal(parts, { to, signal, json, id }, false))

  const cancel: Events["cancel"] = Effect.fnUntraced(function* (run) {
    const row = yield* getRow(parts, run)
    if (row.ended_at !== null) return yield* Effect.as(parts.guard(store.confirm), false)
    const hold = row.hold_reason === "Defect" || row.hold_reason === "StepFailed" ? holdOf(row) : undefined
    const entry = encodeEvent({ _tag: "Cancel", at: clock.currentTimeMillisUnsafe(), hold })
    const obstacle = whyNotStoppable(row, "cancel")
    if (obstacle) yield* Effect.logWarning(`${describeRun(row)} is asked to stop, and cannot yet: ${obstacle}`)
    return (yield* post(parts, row, { entry, isCancel: true, mostBytes: Number.MAX_SAFE_INTEGER })).isPosted
  })

  return {
    signal,
    cancel,
    send: (to, name, schema, value, id) =>
      encodeSignal(parts, to, name, schema, value).pipe(
        Effect.flatMap((json) => signal(to, name, json, id)),
        Effect.catchTag("StoreError", (error) => undeliverable(error, to, name))
      )
  }
}
