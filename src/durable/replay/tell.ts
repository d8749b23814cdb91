/** Replies and progress in a durable run. Their values are stored beside the journal, and no replay reads them. */
import * as Effect from "effect/Effect"
import type { Task } from "../../base/task.ts"
import { type Journal, ownerOf, type Place, type Question, type Questions } from "../../workflow/front.ts"
import { idOf, nameOfCall, type Origin } from "../journal/rows.ts"
import { encodeTold } from "../journal/told.ts"
import { progressId, schemaId } from "./definition.ts"
import type { PassState } from "./passState.ts"
import { bySchema, type SchemaMark, unstorable } from "./results.ts"
import type { Session } from "./session.ts"
import { SignalQueues } from "./signalQueues.ts"
import { byteLength, isTooLargeWrittenOut } from "./sizes.ts"

/** In bytes of JSON. Each reader of a run gets all its progress, and one query reads the answers of many askers. */
const mostBytes = { progress: 64 * 1024, reply: 4 * 1024 * 1024 }

interface StoredQuestion extends Question {
  readonly event: number
}

/** The question in event number `event`. With `isNew`, this pass has taken it. */
export const questionIn = (session: Session, event: number, isNew: boolean): StoredQuestion => ({
  event,
  pass: Effect.suspend(() => {
    const told = session.host.talk?.pass(event, isNew)
    return told === undefined ? Effect.void : session.whileWorking(told)
  })
})

/** Gives a replay that begins at a checkpoint the questions that were open there. An upgrade may have left no reply. */
export const takeAgain = (
  session: Session,
  checkpoint: Place,
  carried: NonNullable<Origin["questions"]>,
  questions: Questions | undefined
): Task =>
  Effect.forEach(carried, ([name, order]) => {
    const question = questionIn(session, order, false)
    if (questions === undefined) return question.pass
    return Effect.sync(() => questions.took(checkpoint, { name, value: undefined, order, question }))
  })

/** `Journal.tell` for one pass. */
export const tellOf = ({ coding: { definition, limits }, session }: PassState): Journal["tell"] => {
  const textOf = (place: Place, id: string, value: unknown): Task<string> => {
    const limit = Math.min(mostBytes[place.kind as keyof typeof mostBytes], limits.maxValueBytes)
    const problem = `it is larger than the limit of ${limit.toLocaleString("en")} bytes. Keep it elsewhere and pass on its name`
    const tooLarge = Effect.suspend(() => Effect.die(unstorable(place, problem)))
    if (isTooLargeWrittenOut(value, limit)) return tooLarge
    return Effect.flatMap(bySchema(definition, id, value), (mark) => {
      const text = encodeTold(mark as SchemaMark)
      return byteLength(text) > limit ? tooLarge : Effect.succeed(text)
    })
  }

  return (place, value, question) => {
    const { talk } = session.host
    const row = idOf(nameOfCall({ place, role: "run", attempt: 1 }))
    const orDie = (error: unknown): Task => Effect.die(unstorable(place, (error as Error).message))
    if (talk === undefined) return Effect.void
    if (place.kind === "reply") {
      if (question === undefined) return Effect.void
      const { event } = question as StoredQuestion
      const answer = textOf(place, schemaId(place, "reply"), value)
      return Effect.catch(
        Effect.map(answer, (text) => talk.attach(row, { _tag: "Answer", event, text })),
        orDie
      )
    }
    if (!definition.codecs.has(progressId)) return Effect.void
    const published = Effect.map(textOf(place, progressId, value), (text) =>
      talk.attach(row, { _tag: "Progress", text })
    )
    // A nested workflow has a Schema of its own. Its progress is the run's only where it fits that of the run too.
    return ownerOf(place).parent === undefined ? Effect.catch(published, orDie) : Effect.ignore(published)
  }
}

/** `Journal.close` for one pass. Every replay comes by here, so it writes only if there is a question to withdraw. */
export const closeOf =
  ({ session }: PassState): Journal["close"] =>
  (signal) =>
    Effect.suspend(() => {
      const { journal, talk } = session.host
      if (talk === undefined) return Effect.void
      return session.whileWorking(talk.close(signal, new SignalQueues(journal).hasQuestion(signal)))
    })
