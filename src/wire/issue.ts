import * as Effect from "effect/Effect"
import * as SchemaIssue from "effect/SchemaIssue"

/** The work of reading or writing part of a payload. */
export type Parse<A> = Effect.Effect<A, SchemaIssue.Issue>

/** Refuses what is at `path`. */
export const refuse = (path: ReadonlyArray<PropertyKey>, message: string): Parse<never> =>
  Effect.fail(new SchemaIssue.Pointer(path, new SchemaIssue.InvalidValue({ message })))

/** Reports the issues of `parse` under `path`. */
export const at = <A>(path: ReadonlyArray<PropertyKey>, parse: Parse<A>): Parse<A> =>
  Effect.mapErrorEager(parse, (issue) => new SchemaIssue.Pointer(path, issue))
