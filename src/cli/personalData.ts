/** `runs erase` and `runs reencrypt`. */
import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Flag from "effect/cli/Flag"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { printable } from "../data/printable.ts"
import type { Erasure } from "../durable/Durable.ts"
import { Service } from "../durable/service.ts"
import type { Subcommand } from "./commands.ts"
import { cannotStart, codes, Quit } from "./exit.ts"
import * as flags from "./flags.ts"
import { jsonLine } from "./json.ts"
import { tags, toggle } from "./runFlags.ts"
import { Screen } from "./screen.ts"
import { onDatabase, runArgument, targetOf } from "./stored.ts"
import { plural } from "./tally.ts"

const named = ({ id, key, workflow }: Erasure["erased"][number]): string =>
  `${id}  ${workflow}${key === undefined ? "" : `  ${key}`}`

const linesOf = ({ erased, refused }: Erasure, dryRun: boolean, json: boolean): Array<string> => {
  if (json) {
    return [
      ...erased.map((run) => jsonLine({ ...run, status: dryRun ? "previewed" : "erased" })),
      ...refused.map((run) => jsonLine({ ...run, status: "refused" }))
    ]
  }
  return [
    ...erased.map((run) => `${named(run)}: ${dryRun ? "would erase" : "erased"}`),
    ...refused.map((run) => `${named(run)}: cannot erase: ${run.why}`)
  ].map((line) => printable(line))
}

const report = Effect.fnUntraced(function* (erasure: Erasure, dryRun: boolean, json: boolean, goAhead: string) {
  const { note, print, ready } = yield* Screen
  const { erased, refused } = erasure
  for (const line of linesOf(erasure, dryRun, json)) {
    print(line)
    yield* ready
  }
  const count = `${plural(erased.length, "run")} ${dryRun ? "would be " : ""}erased`
  note(`${count}${refused.length === 0 ? "" : `, and ${refused.length} refused`}.`)
  if (dryRun && erased.length > 0) note(`Nothing has changed. To go ahead, ${goAhead}.`)
  return !dryRun && refused.length > 0 ? yield* new Quit({ code: codes.failed }) : []
})

/** `runs erase`. */
export const erase: Subcommand<"erase"> = Command.make(
  "erase",
  {
    db: flags.db,
    run: Argument.optional(runArgument),
    workflow: flags.optional(Flag.String("workflow"), "The name of the workflow or policy whose key <run> is."),
    tags: tags("The runs with this tag."),
    yes: toggle("yes", "Erase the runs that have the tags. Without it, they are only listed."),
    dryRun: toggle("dry-run", "Only list what would be erased and refused, also for one run."),
    json: flags.json("Print one line of JSON for each run.")
  },
  ({ db, dryRun, json, run, tags, workflow, yes }) => {
    if (yes && dryRun) return cannotStart("Give --yes or --dry-run, not both")
    if (Option.isSome(run)) {
      if (tags !== undefined) return cannotStart("Name a run or give --tag, not both")
      const target = targetOf({ run: run.value, workflow })
      return onDatabase(db, (durable) =>
        Effect.flatMap(durable.erase({ run: target, dryRun }), (it) => report(it, dryRun, json, "leave out --dry-run"))
      )
    }
    if (tags === undefined) return cannotStart("Name a run, or give --tag, such as --tag customer=c-17")
    if (workflow !== undefined) return cannotStart("--workflow goes with a run's key. Tags erase in every workflow")
    const goAhead = dryRun ? "give --yes in place of --dry-run" : "add --yes"
    return onDatabase(db, (durable) =>
      Effect.flatMap(durable.erase({ tags, dryRun: !yes }), (it) => report(it, !yes, json, goAhead))
    )
  }
).pipe(Command.withDescription("Delete all that is stored of some runs and their families. Their keys are then free."))

/** `runs reencrypt`. */
export const reencrypt: Subcommand<"reencrypt"> = Command.make("reencrypt", flags.db, (db) =>
  onDatabase(db, () =>
    Effect.map(
      Service.use((client) => client.reencrypt),
      ({ count, key }) => [
        count === 0
          ? `All is under the key "${key}". Every other key may be dropped`
          : `Reencrypted ${plural(count, "run")} with the key "${key}". Run this again until it finds nothing`
      ]
    )
  )
).pipe(
  Command.withDescription(
    "Encrypt with the current key all that is plain or under another. Keys are read from SWITCHYARD_KEYS or SWITCHYARD_KEYS_FILE."
  )
)
