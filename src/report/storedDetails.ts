/** What only the history of a durable run says of a part. */
import * as Schema from "effect/Schema"

/** The ways to repair a durable run. */
export const repairActions = ["resume", "retry", "retryUndo", "abandon"] as const

/** Where a durable run can stand. */
export const runStatuses = ["running", "waiting", "succeeded", "failed", "cancelled"] as const

/**
 * The fields that a history adds to an entry. In a value, `"<redacted>"` stands for a secret, `"[Hidden]"` for what may
 * hold one, and `"[Not stored]"` for what the journal lacks. A large value is abridged, with texts such as `"[9 more]"`.
 */
export interface StoredDetails {
  /** The payload that it was given. Only a history with `values` has this and the next two. */
  readonly input?: Schema.Json
  /** In place of `input`, where the parts in `lacks`, such as pure steps, may have added or changed any field. */
  readonly partialInput?: { readonly known: Schema.Json; readonly lacks: ReadonlyArray<string> }
  /** The fields that a step added or changed, the value of a signal, or what a test or a `returning` gave. */
  readonly output?: Schema.Json
  /** The id of the run that a `child` step started. */
  readonly child?: string
  /** Its defect, or an error that its `holdIf` passed for, put the run on hold. Nothing was undone, and `resume` calls it again. */
  readonly held?: true
  /** The run was abandoned while it was under way, so it may or may not have taken effect. */
  readonly outcomeUnknown?: true
}

type Fields = {
  readonly [K in keyof StoredDetails]-?: Schema.optionalKey<Schema.Codec<Required<StoredDetails>[K], unknown>>
}

/** Makes the Schemas of those fields. */
export const storedDetailsFields = (): Fields => ({
  input: Schema.optionalKey(Schema.Json),
  partialInput: Schema.optionalKey(Schema.Struct({ known: Schema.Json, lacks: Schema.Array(Schema.String) })),
  output: Schema.optionalKey(Schema.Json),
  child: Schema.optionalKey(Schema.String),
  held: Schema.optionalKey(Schema.Literal(true)),
  outcomeUnknown: Schema.optionalKey(Schema.Literal(true))
})
