/** Schemas for .NET's own types, to use inside the values of any JSON format here. */
import type { Utc } from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as SchemaTransformation from "effect/SchemaTransformation"
import * as Dates from "./dates.ts"
import { type Parse, refuse } from "./issue.ts"

const orRefuse = <A>(value: A | undefined, message: string): Parse<A> =>
  value === undefined ? refuse([], message) : Effect.succeed(value)

/**
 * A `DateTime` or `DateTimeOffset` as System.Text.Json writes it. A time with no zone is taken as UTC. The decoded
 * value is exact to the millisecond; encoding that same value gives back all seven fraction digits and the offset.
 */
export const DateTime: Schema.Codec<Utc, string> = Schema.String.annotate({ format: "date-time" }).pipe(
  Schema.decodeTo(
    Schema.DateTimeUtc,
    SchemaTransformation.transformEffect({
      decode: (text) => orRefuse(Dates.fromText(text), `${Dates.expectedRange}, written like 2024-05-17T10:00:00Z`),
      encode: (date) => orRefuse(Dates.toText(date), Dates.expectedRange)
    })
  )
)
