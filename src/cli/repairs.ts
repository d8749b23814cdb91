/** `runs resume`, `retry`, `retry-undo` and `abandon`: for one run at once, and for a filter after a preview. */
import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Result from "effect/Result"
import { printable } from "../data/printable.ts"
import type * as Durable from "../durable/Durable.ts"
import type { Repair } from "../durable/journal/events.ts"
import type { Subcommand } from "./commands.ts"
import { cannotStart, codes, Quit } from "./exit.ts"
import * as flags from "./flags.ts"
import { jsonLine } from "./json.ts"
import { type Filter, filter, toggle } from "./runFlags.ts"
import { someOf } from "./runText.ts"
import { Screen } from "./screen.ts"
import { onDatabase, runArgument, targetOf, type Work } from "./stored.ts"
import { plural } from "./tally.ts"

/** One of the four repairs, as a command. */
interface Kind {
  readonly action: Repair
  readonly name: string
  readonly done: string
  readonly description: string
  /** Narrows a filter to the runs that the repair is for, where the filter leaves that open. */
  readonly narrow: (filter: Filter) => Filter
}

const kinds: ReadonlyArray<Kind> = [
  {
    action: "resume",
    name: "resume",
    done: "resumed",
    description: "Let a run that is on hold go on, from the step that stopped it.",
    narrow: (given) => ({ ...given, onHold: given.onHold ?? true })
  },
  {
    action: "retry",
    name: "retry",
    done: "retried",
    description: "Let a failed or cancelled run go on, from its first undone step or else its failed one.",
    // Someone meant a cancelled run to stop, so it has to be asked for.
    narrow: (given) => ({ ...given, status: given.status ?? "failed" })
  },
  {
    action: "retryUndo",
    name: "retry-undo",
    done: "reopened to be undone",
    description: "Run again only the undos that failed in a run.",
    narrow: (given) => ({ ...given, rollbackFailed: given.rollbackFailed ?? true })
  },
  {
    action: "abandon",
    name: "abandon",
    done: "abandoned",
    description:
      "End a held or stuck run as cancelled, and undo all but the step under way. " +
      "A held run that has ended keeps its outcome, and only gives up the work that it had left. " +
      "One that an afterSuccess step holds at a checkpoint gives that step up, and goes on.",
    narrow: (given) => ({ ...given, onHold: given.onHold ?? (given.status === undefined ? true : undefined) })
  }
]

/** What became of one run, or would. */
interface Handled {
  readonly status: "repaired" | "previewed" | "refused"
  readonly preview?: Durable.Preview
  readonly why?: string
}

interface Settings {
  readonly acts: boolean
  readonly json: boolean
}

const linesOf = (kind: Kind, run: Durable.Run, { preview, status, why }: Handled): Array<string> => {
  const named = `${run.id}  ${run.workflow}${run.key === undefined ? "" : `  ${run.key}`}`
  if (preview === undefined) return [`${named}: cannot ${kind.name}: ${why}`]
  const effects = [
    ["runs again", preview.rerun],
    ["may then run", preview.ahead],
    ["undoes", preview.undo],
    ["outcome unknown", preview.underWay],
    ["if a step fails", preview.onFailure ?? []],
    ["ends as", preview.endsAs === undefined || preview.endsAs === "cancelled" ? [] : [preview.endsAs]]
  ] as const
  return [
    `${named}: ${status === "repaired" ? `${kind.name} accepted` : `would ${kind.name}`}`,
    ...effects.filter(([, paths]) => paths.length > 0).map(([label, paths]) => `  ${label}: ${someOf(paths)}`)
  ]
}

const printOutcome = (
  kind: Kind,
  run: Durable.Run,
  handled: Handled,
  json: boolean
): Effect.Effect<void, never, Screen> =>
  Screen.use((screen) => {
    const { id, key, workflow } = run
    if (json) screen.print(jsonLine({ id, workflow, key, action: kind.action, ...handled }))
    else for (const line of linesOf(kind, run, handled)) screen.print(printable(line))
    return screen.ready
  })

const handle = Effect.fnUntraced(function* (durable: typeof Durable, { action }: Kind, id: string, acts: boolean) {
  const preview = yield* durable.preview(id, action)
  if (acts) yield* durable[action](id)
  return { status: acts ? "repaired" : "previewed", preview } satisfies Handled
})

const childAdvice = (parent: string): string =>
  `it is a child of the run ${parent}, which does not go on when only its child is retried. If that run failed too, retry it, which retries this child as well`

const repairOne: (durable: typeof Durable, kind: Kind, target: Durable.Target, settings: Settings) => Work =
  Effect.fnUntraced(function* (durable, kind, target, { acts, json }) {
    const run = Option.getOrUndefined(yield* durable.find(target))
    if (run === undefined) return yield* new durable.RunNotFound({ run: target })
    yield* printOutcome(kind, run, yield* handle(durable, kind, run.id, acts), json)
    const { note } = yield* Screen
    if (kind.action === "retry" && run.parent !== undefined) note(`Take care: ${childAdvice(run.parent)}.`)
    return []
  })

const repairAll: (durable: typeof Durable, kind: Kind, given: Filter, limit: number, settings: Settings) => Work =
  Effect.fnUntraced(function* (durable, kind, given, limit, { acts, json }) {
    const { note } = yield* Screen
    const found = yield* durable.list({ ...kind.narrow(given), limit: limit + 1 })
    const runs = found.slice(0, limit)
    let refused = 0
    for (const run of runs) {
      const isChild = kind.action === "retry" && run.parent !== undefined && given.parent === undefined
      const tried = isChild
        ? Result.fail(`${childAdvice(run.parent)}. To retry only children, give --parent`)
        : yield* Effect.map(handle(durable, kind, run.id, acts), Result.succeed).pipe(
            Effect.catchTags({
              RepairRefused: ({ why }) => Effect.succeed(Result.fail(why)),
              RunNotFound: () => Effect.succeed(Result.fail("it has been pruned"))
            })
          )
      if (Result.isFailure(tried)) refused++
      const handled = Result.getOrElse(tried, (why): Handled => ({ status: "refused", why }))
      yield* printOutcome(kind, run, handled, json)
    }
    const count = `${plural(runs.length - refused, "run")} ${acts ? "" : "would be "}${kind.done}`
    note(`${count}${refused === 0 ? "" : `, and ${refused} refused`}.`)
    if (found.length > limit) note("Older runs match too: raise --limit to include them.")
    if (!acts && runs.length > refused) note("Nothing has changed. To go ahead, add --yes.")
    return acts && refused > 0 ? yield* new Quit({ code: codes.failed }) : []
  })

const commandOf = (kind: Kind): Subcommand<string> =>
  Command.make(
    kind.name,
    {
      db: flags.db,
      run: Argument.optional(runArgument),
      filter,
      limit: flags.count("limit", 100, "How many of the runs that match a filter to take, newest first."),
      yes: toggle("yes", "Repair the runs that match the filter. Without it, they are only previewed."),
      preview: toggle("preview", "Only say what would be run and undone, also for one run."),
      json: flags.json("Print one line of JSON for each run.")
    },
    ({ db, filter, json, limit, preview, run, yes }) => {
      const given = Object.entries(filter).flatMap(([name, value]) => (value === undefined ? [] : [name]))
      if (yes && preview) return cannotStart("Give --yes or --preview, not both")
      if (Option.isNone(run)) {
        if (given.length === 0) return cannotStart("Name a run, or give a filter such as --workflow, --status or --tag")
        return onDatabase(db, (durable) => repairAll(durable, kind, filter, limit, { acts: yes, json }))
      }
      if (given.some((name) => name !== "workflow")) return cannotStart("Name a run or give a filter, not both")
      const target = targetOf({ run: run.value, workflow: filter.workflow })
      return onDatabase(db, (durable) => repairOne(durable, kind, target, { acts: !preview, json }))
    }
  ).pipe(Command.withDescription(kind.description))

/** The four commands. */
export const repairs: ReadonlyArray<Subcommand<string>> = kinds.map(commandOf)
