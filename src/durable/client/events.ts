/** Sending signals and cancels to a run. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { type Sender, type Target, Undeliverable } from "../../workflow/front.ts"
import type { RunNotFound } from "../errors.ts"
import { encodeEvent } from "../journal/events.ts"
import { holdOf } from "../journal/hold.ts"
import { whyNotStoppable } from "../repair/refusals.ts"
import { describeRun } from "../runner/ownedRun.ts"
import { byteLength, isTooLargeWrittenOut, notWritable, runTooLarge, valueTooLarge } from "../replay/sizes.ts"
import type { RunRow } from "../store/rows.ts"
import type { Json } from "../replay/values.ts"
import { type ClientParts, findRow, getRow, type Stored, writeAndWake } from "./parts.ts"

/** What can be sent. */
export interface Events extends Sender {
  readonly cancel: (run: Target) => Stored<boolean, RunNotFound>
  readonly signal: (run: Target, name: string, json: Json) => Stored<void, Undeliverable>
}

/** Makes the functions that post events. */
export const makeEvents = (parts: ClientParts): Events => {
  const { clock, limits, registry, store } = parts

  // Gives whether the run took it.
  const post = (row: RunRow, entry: string, isCancel: boolean): Stored<boolean> => {
    const mostBytes = isCancel ? Number.MAX_SAFE_INTEGER : limits.maxRunBytes
    const posting = {
      run: row.id,
      entry,
      isCancel,
      bytes: byteLength(entry),
      mostBytes,
      now: clock.currentTimeMillisUnsafe()
    }
    return writeAndWake(
      parts,
      Effect.map(store.post(posting), (shard) => shard !== undefined),
      (isPosted, runner) => {
        if (isPosted) runner.wake(row)
      }
    )
  }

  const tooLarge = (to: Target, signal: string): Undeliverable =>
    new Undeliverable({ signal, to, reason: "Full", detail: valueTooLarge(limits.maxValueBytes) })

  const signal: Events["signal"] = Effect.fnUntraced(function* (to, signal, json) {
    const row = yield* findRow(parts, to)
    if (row === undefined) return yield* new Undeliverable({ signal, to, reason: "Unknown" })
    const awaited = yield* registry.signalsOf(row.definition)
    if (!awaited.includes(signal)) return yield* new Undeliverable({ signal, to, reason: "NotAwaited" })
    if (isTooLargeWrittenOut(json, limits.maxValueBytes)) return yield* tooLarge(to, signal)
    const entry = yield* Effect.try({
      try: () => encodeEvent({ _tag: "Signal", at: clock.currentTimeMillisUnsafe(), signal, json }),
      catch: (error) => new Undeliverable({ signal, to, reason: "Full", detail: notWritable(error) })
    })
    if (byteLength(entry) > limits.maxValueBytes) return yield* tooLarge(to, signal)
    if (yield* post(row, entry, false)) return
    const isFull = (yield* findRow(parts, row.id))?.done === 0
    if (isFull) return yield* new Undeliverable({ signal, to, reason: "Full", detail: runTooLarge(limits.maxRunBytes) })
    return yield* new Undeliverable({ signal, to, reason: "Ended" })
  })

  const cancel: Events["cancel"] = Effect.fnUntraced(function* (run) {
    const row = yield* getRow(parts, run)
    if (row.ended_at !== null) return yield* Effect.as(parts.guard(store.confirm), false)
    const hold = row.hold_reason === "Defect" ? holdOf(row) : undefined
    const entry = encodeEvent({ _tag: "Cancel", at: clock.currentTimeMillisUnsafe(), hold })
    const obstacle = whyNotStoppable(row, "cancel")
    if (obstacle) yield* Effect.logWarning(`${describeRun(row)} is asked to stop, and cannot yet: ${obstacle}`)
    return yield* post(row, entry, true)
  })

  return {
    signal,
    cancel,
    send: (to, name, schema, value) =>
      Effect.suspend(() => (isTooLargeWrittenOut(value, limits.maxValueBytes) ? tooLarge(to, name) : Effect.void)).pipe(
        Effect.flatMap(() => Schema.encodeUnknownEffect(Schema.toCodecJson(schema))(value)),
        Effect.flatMap((json) => signal(to, name, json)),
        Effect.catchTag("StoreError", () => new Undeliverable({ signal: name, to, reason: "Unavailable" }))
      )
  }
}
