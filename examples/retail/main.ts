import { NodeRuntime, NodeServices } from "@effect/platform-node"
import { Console, Effect, Option } from "effect"
import { Argument, Command, Flag } from "effect/cli"
import { join, relative } from "node:path"
import { runDay } from "./day.ts"
import { layer } from "./shop.ts"
import { summarize } from "./summary.ts"

// npm runs scripts in the package's folder. A path means what it meant where the command was typed.
if (process.env.npm_lifecycle_event === "start" && process.env.INIT_CWD) process.chdir(process.env.INIT_CWD)

const sample = relative(".", join(import.meta.dirname, "sample.csv"))

const retail = Command.make(
  "retail",
  {
    file: Argument.String("file").pipe(
      Argument.withDescription("Order lines. Default: a small sample."),
      Argument.optional
    ),
    json: Flag.Boolean("json").pipe(Flag.withDescription("Print only the totals, as JSON."), Flag.withDefault(false))
  },
  Effect.fnUntraced(
    function* ({ file, json }) {
      const path = Option.getOrElse(file, () => sample)
      const day = yield* runDay(path)
      yield* Console.log(json ? JSON.stringify(day.totals) : summarize(path, day))
      if (day.totals.invalid) process.exitCode = 1
    },
    Effect.catchTag("UnreadableFile", (error) =>
      Effect.map(Console.error(error.message), () => (process.exitCode = 2))
    ),
    Effect.asVoid,
    Effect.provide(layer)
  )
)

Command.run(retail, { version: "1" }).pipe(Effect.provide(NodeServices.layer), NodeRuntime.runMain)
