import * as Context from "effect/Context"

/** The caller's correlation id. It is kept apart from the run's id, because two runs may share it. */
export const Correlation: Context.Reference<string | undefined> = Context.Reference<string | undefined>(
  "effect-switchyard/Correlation",
  { defaultValue: () => undefined }
)
