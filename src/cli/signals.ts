/** `runs signal` and `runs ask`. */
import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Flag from "effect/cli/Flag"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Schema from "effect/Schema"
import { printable } from "../data/printable.ts"
import { Service } from "../durable/service.ts"
import { checkSignalId, describeTarget } from "../workflow/front.ts"
import type { Subcommand } from "./commands.ts"
import { cannotStart } from "./exit.ts"
import * as flags from "./flags.ts"
import { jsonLine } from "./json.ts"
import { parseDuration } from "./runFlags.ts"
import { onDatabase, oneRun, targetOf } from "./stored.ts"

const sending = {
  ...oneRun,
  name: Argument.String("signal").pipe(Argument.withDescription("The signal's name.")),
  value: Argument.String("value").pipe(
    Argument.withDescription("Its value as JSON. Default null."),
    Argument.withDefault("null")
  ),
  id: flags.optional(Flag.String("id"), "Names this one message. The run takes it once, however often it is sent.")
}

const read = Effect.fnUntraced(function* (given: Command.Command.Config.Infer<typeof sending>) {
  const json = yield* Effect.try({
    try: () => JSON.parse(given.value) as Schema.Json,
    catch: () => cannotStart(`The signal's value must be JSON, such as '{"approved":true}', or '"text"' in quotes`)
  })
  const id = yield* Effect.mapError(checkSignalId(given.id), () =>
    cannotStart("--id must not be blank, and can have at most 256 characters")
  )
  return { to: targetOf(given), signal: given.name, json, id }
})

/** `runs signal`. */
export const signal: Subcommand<"signal"> = Command.make(
  "signal",
  sending,
  Effect.fnUntraced(function* (given) {
    const { id, json, signal, to } = yield* read(given)
    const sent = printable(`Sent ${JSON.stringify(signal)} to the ${describeTarget(to)}`)
    yield* onDatabase(given.db, (durable) => Effect.as(durable.signal(to, signal, json, { id }), [sent]))
  })
).pipe(Command.withDescription("Send a signal to a run."))

const timeout = Flag.String("timeout").pipe(
  Flag.filterMap(
    (text) => Option.filter(parseDuration(text), Duration.isPositive),
    () => 'a duration above zero, such as "5 seconds"'
  ),
  Flag.withDescription('How long to wait for the answer. Default "30 seconds".'),
  Flag.withDefault(Duration.seconds(30))
)

/** `runs ask`. */
export const ask: Subcommand<"ask"> = Command.make(
  "ask",
  { ...sending, timeout },
  Effect.fnUntraced(function* (given) {
    const question = yield* read(given)
    const answer = Service.use((client) => client.askJson(question, Duration.toMillis(given.timeout)))
    yield* onDatabase(given.db, () => Effect.map(answer, (json) => [jsonLine(json)]))
  })
).pipe(Command.withDescription("Send a signal to a run, and print its reply as JSON."))
