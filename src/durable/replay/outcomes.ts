/** The two ends of a run as they are stored: its request and its outcome. */
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Schema from "effect/Schema"
import * as SchemaIssue from "effect/SchemaIssue"
import type { Task } from "../../base/task.ts"
import { type Place, placeIn, type Reason } from "../../workflow/front.ts"
import { problemIn } from "../encryption/envelope.ts"
import type { Limits } from "../options.ts"
import { encode, type Json, TooLarge } from "./values.ts"
import { type Definition, schemaId } from "./definition.ts"
import {
  bySchema,
  bySuccessSchema,
  type Coding,
  explainUnstorable,
  readMark,
  readValue,
  restore,
  type SchemaMark,
  type StoredExit,
  unstorable,
  useSuccess
} from "./results.ts"
import { byteLength, sizeProblem, valueTooLarge } from "./sizes.ts"

/** How a run ended. Its value refers to its request, as root 0, and to `sources`. */
export interface Outcome extends StoredExit {
  readonly sources?: Readonly<Record<number, SchemaMark>>
  readonly rejectedBy?: string | undefined
  readonly reasons?: ReadonlyArray<Reason> | undefined
}

const inputId = schemaId(placeIn(undefined, "workflow", ""), "input")

/** The error for a request that cannot be stored. */
export const requestRefusal = ({ name }: Definition, problem: string): Schema.SchemaError => {
  const message = `The request for ${JSON.stringify(name)} cannot be stored: ${problem}`
  return new Schema.SchemaError(new SchemaIssue.InvalidValue({ message }))
}

/** The text of a decoded request. Equal requests must give equal JSON, so no part of it is shared. */
export const encodeRequest = (
  definition: Definition,
  limits: Limits,
  request: unknown
): Effect.Effect<string, Schema.SchemaError> => {
  const refusal = (problem: string): Schema.SchemaError => requestRefusal(definition, problem)
  const encoded = definition.plan.contract.input
    ? (bySchema(definition, inputId, request) as Effect.Effect<Json, Schema.SchemaError>)
    : Effect.try({
        try: () => encode(request, { limit: limits.maxValueBytes }),
        catch: (error) =>
          error instanceof TooLarge
            ? refusal(valueTooLarge(error.limit))
            : refusal(`${(error as Error).message}, which is not plain JSON. Give the workflow an input Schema`)
      })
  return Effect.flatMap(encoded, (json) => {
    const text = JSON.stringify(json)
    const problem = sizeProblem(limits, byteLength(text), 0)
    return problem === undefined ? Effect.succeed(text) : Effect.fail(refusal(problem))
  })
}

/** The request that was stored. */
export const restoreRequest = (definition: Definition, text: string): Task =>
  Effect.suspend(() => readValue(definition, JSON.parse(text) as Json, []))

const withoutSchema = (
  { limits, sources, stored }: Coding,
  place: Place,
  value: unknown,
  request: unknown
): Task<Outcome> =>
  Effect.try({
    try: () => {
      const needed: Record<number, SchemaMark> = {}
      const used = (root: number): void => {
        if (root > 0) needed[root] = sources[root - 1]!.mark
      }
      const roots = [request, ...sources.map((source) => source.value)]
      return {
        value: encode(value, {
          roots,
          used,
          limit: limits.maxValueBytes,
          share: true,
          stored,
          concealed: stored.concealed.inSources
        }),
        ...(Object.keys(needed).length > 0 && { sources: needed })
      }
    },
    catch: (error) => explainUnstorable(place, error, useSuccess)
  })

/** The stored form of a run's result. It fails with the defect for one that has none. */
export const encodeResult = (coding: Coding, place: Place, value: unknown, request: unknown): Task<Outcome> => {
  const { definition, limits } = coding
  const encoded: Task<Outcome> = definition.plan.contract.success
    ? Effect.map(bySuccessSchema(coding, place, value), (json) => ({ value: json }))
    : withoutSchema(coding, place, value, request)
  return Effect.flatMap(encoded, (outcome) =>
    byteLength(JSON.stringify(outcome)) > limits.maxValueBytes
      ? Effect.fail(unstorable(place, valueTooLarge(limits.maxValueBytes)))
      : Effect.succeed(outcome)
  )
}

/** Why the two ends of a run cannot be read, if one of them has stayed sealed. */
export const unopenedIn = (ends: { readonly request: string; readonly outcome: string }): string | undefined =>
  problemIn(ends.request, true) ?? problemIn(ends.outcome)

/** How a run ended, from the texts of its outcome and its request. */
export const restoreOutcome: (
  definition: Definition,
  outcomeText: string,
  requestText: string
) => Task<Exit.Exit<unknown, unknown>> = Effect.fnUntraced(function* (definition, outcomeText, requestText) {
  const outcome = JSON.parse(outcomeText) as Outcome
  const request = restoreRequest(definition, requestText)
  // After a checkpoint nothing refers to the request, and its Schema is free to change.
  const roots = [yield* definition.outline.hasCheckpoint ? Effect.orElseSucceed(request, () => undefined) : request]
  for (const [root, mark] of Object.entries(outcome.sources ?? {})) {
    roots[Number(root)] = yield* readMark(definition, mark)
  }
  return yield* restore(definition, outcome, roots)
})
