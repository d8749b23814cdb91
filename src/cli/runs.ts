/** The `runs` commands. Only `start` and `upgrade` need a module. They work while another process executes the runs. */
import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Flag from "effect/cli/Flag"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { printable } from "../data/printable.ts"
import { dataOf } from "../report/reportValue.ts"
import { describeTarget } from "../workflow/front.ts"
import type { Subcommand } from "./commands.ts"
import { upgrade } from "./deploy/upgradeCommand.ts"
import { cannotStart, codes, Quit } from "./exit.ts"
import * as flags from "./flags.ts"
import { jsonLine, toSafeJson } from "./json.ts"
import { erase, reencrypt } from "./personalData.ts"
import { repairs } from "./repairs.ts"
import { filter, parseDuration, toggle } from "./runFlags.ts"
import { progressOf, runDetails, runJson, runTable, standing, time, valueLines } from "./runText.ts"
import { Screen } from "./screen.ts"
import { hidePasswords } from "./secrets.ts"
import { ask, signal } from "./signals.ts"
import { start } from "./start.ts"
import { onDatabase, oneRun, runArgument, targetOf } from "./stored.ts"
import { plural } from "./tally.ts"

const { db } = flags

const list = Command.make(
  "list",
  {
    db,
    filter,
    limit: flags.count("limit", 100, "How many runs to list."),
    json: flags.json("Print one line of JSON for each run.")
  },
  Effect.fnUntraced(function* ({ db, filter, json, limit }) {
    let more = false
    yield* onDatabase(db, (durable) =>
      Effect.map(durable.list({ ...filter, limit: limit + 1 }), (found) => {
        more = found.length > limit
        const runs = found.slice(0, limit)
        return json ? runs.map((run) => jsonLine(runJson(run))) : runTable(runs)
      })
    )
    if (more) (yield* Screen).note("There are older runs: raise --limit to see them.")
  })
).pipe(Command.withDescription("List runs, newest first."))

const show = Command.make(
  "show",
  {
    ...oneRun,
    values: toggle("values", "Also print the request, the result, and each step's input and output."),
    before: flags.optional(Flag.Int("before"), "Show the page of history that a later page names."),
    json: flags.json("Print the run and its report as JSON.")
  },
  (given) =>
    onDatabase(
      given.db,
      Effect.fnUntraced(function* (durable) {
        const target = targetOf(given)
        const found = yield* durable.find(target)
        if (Option.isNone(found)) return yield* new durable.RunNotFound({ run: target })
        const report = yield* durable.history(found.value.id, { values: given.values, before: given.before })
        if (given.json) return [jsonLine({ ...runJson(found.value), report: toSafeJson(dataOf(report)) })]
        return [...runDetails(found.value), "", hidePasswords(String(report)), ...valueLines(report)]
      })
    )
).pipe(Command.withDescription("Show a run, its timeline and its repairs."))

const watch = Command.make("watch", { ...oneRun, json: flags.json("Print the run as JSON at each change.") }, (given) =>
  onDatabase(
    given.db,
    Effect.fnUntraced(function* (durable) {
      const screen = yield* Screen
      let last: { readonly text: string; readonly status: string } | undefined
      yield* Stream.runForEachWhile(durable.watch(targetOf(given)), (run) => {
        const text = given.json
          ? jsonLine(runJson(run))
          : printable([standing(run), ...progressOf(run).map((it) => `progress ${it}`)].join(", "))
        if (text !== last?.text) screen.print(given.json ? text : `${time(Date.now())}  ${text}`)
        last = { text, status: run.status }
        return Effect.as(screen.ready, screen.broken() === undefined)
      })
      return last?.status === "succeeded" ? [] : yield* new Quit({ code: codes.failed })
    })
  )
).pipe(Command.withDescription("Follow a run and its progress to the end. The exit code is 0 only if it succeeds."))

const cancel = Command.make("cancel", oneRun, (given) =>
  onDatabase(given.db, (durable) =>
    Effect.flatMap(durable.cancel(targetOf(given)), (asked) => {
      const run = describeTarget(targetOf(given))
      return asked
        ? Effect.succeed([printable(`Asked the ${run} to stop. The process that executes it will undo its steps.`)])
        : new Quit({ code: codes.failed, reason: `The ${run} has already ended` })
    })
  )
).pipe(Command.withDescription("Stop a run, and undo what it has done."))

const prune = Command.make(
  "prune",
  {
    db,
    run: Argument.optional(runArgument),
    workflow: flags.optional(
      Flag.String("workflow"),
      "Only the runs of the workflow or policy with this name. With <run>, the one whose key that is."
    ),
    status: flags.optional(
      Flag.Literals("status", ["succeeded", "failed", "cancelled"]),
      "Only the runs that ended so. A rejection counts as succeeded."
    ),
    olderThan: flags.optional(
      Flag.filterMap(Flag.String("older-than"), parseDuration, () => 'a duration, such as "30 days" or "0 seconds"'),
      'How long ago they ended, at the least, such as "30 days". It is needed unless <run> is given.'
    ),
    keepFailedRollbacks: toggle(
      "keep-failed-rollbacks",
      "Spare the runs in which an undo failed, as their effects stand."
    )
  },
  ({ db, olderThan, run, workflow, ...which }) => {
    const said = Effect.map((count: number) => [`Pruned ${plural(count, "run")}`])
    if (Option.isSome(run)) {
      const target = targetOf({ run: run.value, workflow })
      return onDatabase(db, (durable) => said(durable.prune({ ...which, olderThan, run: target })))
    }
    if (olderThan === undefined) return cannotStart('Name a run, or give --older-than, such as "30 days"')
    return onDatabase(db, (durable) => said(durable.prune({ ...which, olderThan, workflow })))
  }
).pipe(Command.withDescription("Delete runs that have ended, with their families. Their records would then run again."))

/** `runs` and its subcommands. */
export const runs: Subcommand<"runs"> = Command.make("runs").pipe(
  Command.withDescription("Start, find, follow, repair, upgrade and prune the runs in a database."),
  Command.withSubcommands([start, list, show, watch, signal, ask, cancel, ...repairs, upgrade, prune, erase, reencrypt])
)
