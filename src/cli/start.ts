/** `runs start`. It stores one run, for a worker to execute. */
import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Flag from "effect/cli/Flag"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { type Plan, planOf } from "../workflow/front.ts"
import type { Subcommand } from "./commands.ts"
import { cannotStart } from "./exit.ts"
import * as flags from "./flags.ts"
import { jsonLine } from "./json.ts"
import { loadWorkflow, workModule } from "./module.ts"
import { moment, tags } from "./runFlags.ts"
import { runJson } from "./runText.ts"
import { onDatabase } from "./stored.ts"

// No message repeats the text, which may hold a secret.
const requestOf = Effect.fnUntraced(function* ({ contract, name }: Plan, text: string | undefined) {
  const json: unknown = yield* Effect.try({
    try: () => (text === undefined ? undefined : JSON.parse(text)),
    catch: () => cannotStart(`The request must be JSON, such as '{"order":"A-17"}'`)
  })
  if (contract.input === undefined) return json
  const codec = Schema.toCodecJson(contract.input as Schema.Codec<unknown, unknown>)
  return yield* Effect.mapError(Schema.decodeUnknownEffect(codec)(json ?? null), ({ message }) =>
    cannotStart(`The request does not fit the input Schema of ${JSON.stringify(name)}: ${message}`)
  )
})

/** The command. */
export const start: Subcommand<"start"> = Command.make(
  "start",
  {
    db: flags.db,
    module: workModule,
    request: Argument.String("request").pipe(Argument.withDescription("The request, as JSON."), Argument.optional),
    workflow: flags.workflow,
    options: {
      key: flags.optional(Flag.String("key"), "In place of the workflow's own key. One key gives one run."),
      tags: tags("A tag to find the run by."),
      at: moment("at", "from now", "The run does not begin before this."),
      priority: flags.optional(
        Flag.Int("priority"),
        "From -100 to 100. Where runs wait for a permit or a slot, higher goes first."
      )
    },
    json: flags.json("Print the run as JSON, in place of its id.")
  },
  Effect.fnUntraced(function* ({ db, json, module, options, request: text, workflow }) {
    const definition = yield* loadWorkflow(module, workflow)
    const request = yield* requestOf(planOf(definition)!, Option.getOrUndefined(text))
    yield* onDatabase(
      db,
      Effect.fnUntraced(function* (durable) {
        const id = yield* Effect.catchTag(
          durable.start(definition, request, options),
          ["SchemaError", "DefinitionRefused"],
          ({ message }) => cannotStart(message)
        )
        if (!json) return [id]
        return [jsonLine(Option.match(yield* durable.find(id), { onSome: runJson, onNone: () => ({ id }) }))]
      })
    )
  })
).pipe(Command.withDescription("Store one run, for a worker to execute, and print its id."))
