/** Replies and progress. */
import * as Effect from "effect/Effect"
import { constVoid } from "effect/Function"
import * as Schema from "effect/Schema"
import type { Task } from "../../base/task.ts"
import { describePlace, type Place } from "../plan/place.ts"
import type { TellNode } from "../plan/plan.ts"
import { invoke, type Line } from "./line.ts"

/** Makes the value and checks it. A durable run stores it with the call, and otherwise an answer goes straight to its asker. */
export const runTell = ({ code, schema, signal }: TellNode, line: Line, place: Place): Task => {
  const { questions, seam } = line.run
  const check = Schema.decodeUnknownEffect(Schema.toType(schema as Schema.Top))
  const tell = (payload: unknown): Task =>
    Effect.matchEffect(check(code(payload)), {
      onFailure: (error) =>
        Effect.die(new TypeError(`${describePlace(place)} does not fit its Schema: ${error.message}`)),
      onSuccess: (value) => {
        const question = signal && questions?.toAnswer(place, signal.name)
        return seam?.journal?.tell(place, value, question) ?? question?.answer?.(value) ?? Effect.void
      }
    })
  return invoke(line, place, "run", tell, line.payload, constVoid)
}
