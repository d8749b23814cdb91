/** `switchyard runs upgrade`. */
import * as Command from "effect/cli/Command"
import * as Flag from "effect/cli/Flag"
import * as Effect from "effect/Effect"
import type { Subcommand } from "../commands.ts"
import { parseDatabase } from "../database.ts"
import { codes, Quit } from "../exit.ts"
import * as flags from "../flags.ts"
import { jsonLine } from "../json.ts"
import { workModule } from "../module.ts"
import { filter, moment, toggle } from "../runFlags.ts"
import { Screen } from "../screen.ts"

const fromAtLeast = (name: string, least: number, description: string): Flag.Flag<number | undefined> =>
  flags.optional(
    Flag.filter(
      Flag.Int(name),
      (n) => n >= least,
      () => `a whole number from ${least}`
    ),
    description
  )

const key = flags.optional(Flag.String("key"), "Only the runs with this key.")
const { onHold, parent, rollbackFailed, settled, status, tags, workflow } = filter

const config = {
  module: workModule,
  db: flags.db,
  from: fromAtLeast("from", 0, "The version to move runs from. By default, any that is not higher than --to."),
  to: fromAtLeast("to", 0, "The version to move them to. By default, the module's highest."),
  dryRun: toggle("dry-run", "Only tell what would happen. The database is only read."),
  which: { workflow, state: status, settled, key, tags, onHold, rollbackFailed, parent },
  startedFrom: moment("started-from", "ago", "Only the runs that were started then or later."),
  startedTo: moment("started-to", "ago", "Only the runs that were started then or earlier."),
  limit: fromAtLeast("limit", 1, "Only this many of each workflow's runs, the newest first. By default, all."),
  json: flags.json("Print what became of the runs as one line of JSON.")
}

/** The command. */
export const upgrade: Subcommand<"upgrade"> = Command.make(
  "upgrade",
  config,
  Effect.fnUntraced(function* ({
    db,
    dryRun,
    from,
    json,
    limit = Infinity,
    module,
    startedFrom,
    startedTo,
    to,
    which
  }) {
    const database = yield* parseDatabase(db.location, db)
    const selection = { ...which, version: from, from: startedFrom?.getTime(), to: startedTo?.getTime(), limit }
    const { movedLines, upgradeOn } = yield* Effect.promise(() => import("./upgrade.ts"))
    const workflows = yield* upgradeOn({ module, database, selection, to, dryRun })
    const ok = workflows.every(({ stayed }) => stayed === 0)
    const lines = json ? [jsonLine({ ok, dryRun, workflows })] : workflows.flatMap((each) => movedLines(each, dryRun))
    lines.forEach((yield* Screen).print)
    if (!ok) return yield* new Quit({ code: codes.failed })
  }, Effect.scoped)
).pipe(Command.withDescription("Move the runs in flight to another version of their workflow."))
