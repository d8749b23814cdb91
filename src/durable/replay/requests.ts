/** Whether two starts have the same request. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { Limits } from "../options.ts"
import type { Definition } from "./definition.ts"
import { encodeRequest, restoreRequest } from "./outcomes.ts"
import type { SchemaMark } from "./results.ts"
import { canonical } from "./values.ts"

const isSameText = (a: string, b: string): boolean => a === b || canonical(JSON.parse(a)) === canonical(JSON.parse(b))

/**
 * Compares two stored requests. Their texts decide, unless the input Schema writes one value in many ways, as one does
 * that encrypts with a random nonce. Then the Schema compares what they stand for.
 */
export const isSameRequest = (
  definition: Definition,
  limits: Limits,
  stored: string,
  given: string
): Effect.Effect<boolean> => {
  if (isSameText(stored, given)) return Effect.succeed(true)
  if (definition.plan.contract.input === undefined) return Effect.succeed(false)
  const compared = Effect.gen(function* () {
    const [before, now] = [yield* restoreRequest(definition, stored), yield* restoreRequest(definition, given)]
    const isStable = Effect.fnUntraced(function* (request: unknown, text: string) {
      return isSameText(text, yield* encodeRequest(definition, limits, request))
    })
    if ((yield* isStable(now, given)) && (yield* isStable(before, stored))) return false
    const schema = definition.codecs.get((JSON.parse(given) as SchemaMark).id)!
    return Schema.toEquivalence(Schema.toType(schema))(before, now)
  })
  // A request that this Schema cannot read is another request.
  return Effect.catchCauseIf(
    compared,
    (cause) => !Cause.hasInterrupts(cause),
    () => Effect.succeed(false)
  ) as never
}
