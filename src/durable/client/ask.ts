/** Asking a run, and waiting for its answer. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { type Sender, Unanswered, Undeliverable } from "../../workflow/front.ts"
import { answerOf, openText } from "../encryption/texts.ts"
import { describeRun } from "../runner/ownedRun.ts"
import { Caller } from "../runner/workplace.ts"
import type { Message } from "../store/messageQueries.ts"
import type { RunRow } from "../store/rows.ts"
import type { Json } from "../replay/values.ts"
import { encodeSignal, keyOfQuestion, postSignal, type Sending, undeliverable } from "./events.ts"
import type { ClientParts, Stored } from "./parts.ts"
import { readTold, showTold } from "./progress.ts"

/** The ways to ask. */
export interface Asks extends Pick<Sender, "ask"> {
  /** For a tool that lacks the signal's Schemas. It gives the answer as a history would show it. */
  readonly askJson: (sending: Sending, millis: number) => Stored<Json, Unanswered | Undeliverable>
}

/** Makes them. */
export const makeAsks = (parts: ClientParts): Asks => {
  const { clock, guard, listeners, store } = parts

  /** Waits until a question has an ending or the deadline comes, and gives it as it then is. It may be gone. */
  const awaitEnding = Effect.fnUntraced(function* (row: RunRow, question: Message, deadline: number) {
    const key = keyOfQuestion(row, question)
    const timer = Effect.as(
      clock.sleep(Duration.millis(deadline - clock.currentTimeMillisUnsafe())),
      "Timeout" as const
    )
    // A runner in this process passes an answer on by itself.
    const isElsewhere = (parts.runner()?.whereabouts(row) ?? "elsewhere") === "elsewhere"
    const waited = Effect.raceFirst(listeners.askers.next(key, isElsewhere ? "soon" : undefined), timer)
    const news = yield* (yield* Caller)?.withoutPlace(waited, row.id) ?? waited
    if (typeof news === "object") return { message: news, why: undefined }
    return { message: yield* guard(store.withdraw(key, news)), why: news }
  })

  const giveUp = (row: RunRow, question: Message, signal: string): Effect.Effect<unknown> =>
    Effect.catch(guard(store.withdraw(keyOfQuestion(row, question), "Timeout")), ({ message }) =>
      Effect.logWarning(`${describeRun(row)} may yet take a ${JSON.stringify(signal)} whose asker has gone. ${message}`)
    )

  const askUntil = Effect.fnUntraced(function* (
    sending: Sending,
    deadline: number,
    restore: <A, E>(wait: Effect.Effect<A, E>) => Effect.Effect<A, E>
  ) {
    const { signal, to } = sending
    if (yield* store.inTransaction) {
      const detail = "a run cannot be asked inside a transaction, as it would not see the signal before the commit"
      return yield* new Undeliverable({ signal, to, reason: "Unavailable", detail })
    }
    const { message: posted, row } = yield* postSignal(parts, sending, true)
    const { message, why } =
      posted!.ending === null
        ? yield* Effect.onInterrupt(restore(awaitEnding(row, posted!, deadline)), () => giveUp(row, posted!, signal))
        : { message: posted, why: undefined }
    if (message === undefined) {
      const detail =
        "the signal is no longer stored, and may or may not have acted. The run was pruned, or its database restored"
      return yield* new Undeliverable({ signal, to, reason: "Unavailable", detail })
    }
    if (message.answer)
      return { row, told: openText(parts.limits.keyring, answerOf(row.id, message.number), message.answer) }
    // A withdrawal holds for all who share the id: one of them has been told that the signal never acts.
    return yield* new Unanswered({ signal, to, taken: message.taken === 1, reason: message.ending ?? why! })
  })

  const answerTo = (
    sending: Sending,
    millis: number
  ): Stored<{ readonly row: RunRow; readonly told: string }, Unanswered | Undeliverable> =>
    Effect.uninterruptibleMask((restore) => askUntil(sending, clock.currentTimeMillisUnsafe() + millis, restore))

  return {
    askJson: (sending, millis) =>
      Effect.flatMap(answerTo(sending, millis), ({ row, told }) => showTold(parts, row, told)),
    ask: ({ id, millis, name: signal, reply, schema, to, value }) =>
      encodeSignal(parts, to, signal, schema, value).pipe(
        Effect.flatMap((json) => answerTo({ to, signal, json, id }, millis)),
        Effect.flatMap(({ row, told }) => readTold(row, told)),
        Effect.flatMap(Schema.decodeUnknownEffect(Schema.toCodecJson(reply))),
        Effect.catchTag("StoreError", (error) => undeliverable(error, to, signal))
      )
  }
}
