/** `switchyard compare`. */
import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Flag from "effect/cli/Flag"
import * as Effect from "effect/Effect"
import * as FileSystem from "effect/FileSystem"
import * as Option from "effect/Option"
import type { Subcommand } from "../commands.ts"
import { type Database, parseDatabase, refusePostgresFlags } from "../database.ts"
import { cannotStart, codes, Quit } from "../exit.ts"
import * as flags from "../flags.ts"
import { jsonLine } from "../json.ts"
import { filter, moment } from "../runFlags.ts"
import { Screen } from "../screen.ts"
import { studyPage } from "./page.ts"
import { isModule, moduleSide, proposedSide, type Side, tableNamed } from "./sides.ts"
import { type Study, studyJson, studyTable, type Trial } from "./study.ts"
import { studyText } from "./text.ts"
import { type Asked, asksFirst, planAsked, planIn, tableAsked, trialOnFile } from "./trial.ts"

const config = {
  module: Argument.String("module").pipe(Argument.withDescription("The module that has the rules as they are.")),
  proposed: Argument.String("proposed").pipe(
    Argument.withDescription("A table's new rows, as CSV, TSV, xlsx or DMN, or else a second module.")
  ),
  file: Argument.String("file").pipe(
    Argument.withDescription("Records to try both on: CSV, TSV, JSON or NDJSON, or - for standard input."),
    Argument.optional,
    Argument.map(Option.getOrUndefined)
  ),
  db: flags.optional(
    Flag.String("db"),
    "In place of a file: a SQLite file or a postgres:// URL, whose runs are tried."
  ),
  postgres: flags.postgres,
  step: flags.optional(
    Flag.String("step"),
    "With --db: the path of the table's step or of a guard, if there are several."
  ),
  runs: {
    from: moment("from", "ago", "With --db: only the runs that were started then or later."),
    to: moment("to", "ago", "With --db: only the runs that were started then or earlier."),
    status: filter.status,
    tags: filter.tags
  },
  table: flags.optional(Flag.String("table"), "Which of the module's tables. By default, the one that the file fits."),
  workflow: flags.workflow,
  sheet: flags.optional(Flag.String("sheet"), "The sheet of a proposed workbook."),
  decision: flags.optional(Flag.String("decision"), "The decision of a proposed DMN model."),
  examples: Flag.Int("examples").pipe(
    Flag.withDescription("How many records are shown for each count. Default 3."),
    Flag.filter(
      (n) => n >= 0 && n <= 100,
      () => "a whole number from 0 to 100"
    ),
    Flag.withDefault(3)
  ),
  json: flags.json("Print all that is found as one line of JSON."),
  html: flags.optional(Flag.String("html"), "Also write a page to this file, for people who use no terminal."),
  reader: flags.reader
}

const databaseOf = ({
  db,
  file,
  postgres,
  runs,
  step
}: Command.Command.Config.Infer<typeof config>): Effect.Effect<Database | undefined, Quit> => {
  if (db !== undefined)
    return file === undefined
      ? parseDatabase(db, postgres)
      : cannotStart("Give a file of records or --db, and not both")
  const isForRuns = [step, ...Object.values(runs)].some((value) => value !== undefined)
  return isForRuns
    ? cannotStart("--step, --from, --to, --status and --tag need --db")
    : Effect.as(refusePostgresFlags(postgres), undefined)
}

const studyTables = (before: Side, after: Side, only: string | undefined): Pick<Study, "tables" | "remarks"> => {
  const names =
    only === undefined ? new Set([...before.tables, ...after.tables].map(({ table }) => table.name)) : [only]
  const pairs = [...names].map((name) => {
    const [was, is] = [before, after].map(({ tables }) => tables.find(({ table }) => table.name === name)?.holder)
    return { name, was, is, differ: was?.current.digest !== is?.current.digest }
  })
  return {
    tables: pairs.flatMap(({ differ, is, was }) => (was && is && differ ? [studyTable(was, is)] : [])),
    remarks: pairs.flatMap(({ differ, is, name, was }) => {
      if (!differ) return [`The table ${name} has the same rules on both sides.`]
      return was && is ? [] : [`The table ${name} is only in ${was ? before.path : after.path}.`]
    })
  }
}

// A table that the module's policy asks first is tried through that policy, since a gate before it may turn a case away.
const askedOn = (side: Side, table: string | undefined, throughPlan: boolean): Effect.Effect<Asked, Quit> => {
  const plan = planIn(side)
  if (table !== undefined && !throughPlan) return tableAsked(side, table)
  if (plan !== undefined) return planAsked(side, plan)
  if (side.definitions.length === 0 && side.tables.length === 1) return tableAsked(side, side.tables[0]!.table.name)
  return cannotStart(
    `Say what is to be compared in ${side.path}, with --table${side.definitions.length > 0 ? " or --workflow" : ""}`
  )
}

const writePage = (path: string, study: Study): Effect.Effect<void, Quit, FileSystem.FileSystem> =>
  Effect.mapError(
    FileSystem.FileSystem.use((fs) => fs.writeFileString(path, studyPage(study))),
    ({ message }) => new Quit({ code: codes.failed, reason: `Could not write ${path}: ${message}` })
  )

/** The command. */
export const compare: Subcommand<"compare"> = Command.make(
  "compare",
  config,
  Effect.fnUntraced(function* (given) {
    const { file, html, module, proposed, workflow } = given
    yield* flags.checkReader(given.reader)
    // A slip here would otherwise write over a table.
    if (html !== undefined && !/\.html?$/i.test(html))
      return yield* cannotStart("--html must name a file that ends in .html")
    const database = yield* databaseOf(given)
    if (isModule(proposed) && (given.sheet ?? given.decision) !== undefined) {
      return yield* cannotStart("--sheet and --decision are for a proposed table, and not for a second module")
    }
    const before = yield* moduleSide(module, workflow)
    const { side: after, table } = isModule(proposed)
      ? {
          side: yield* moduleSide(proposed, workflow),
          table: given.table === undefined ? undefined : (yield* tableNamed(before, given.table)).table.name
        }
      : yield* proposedSide(before, proposed, given)
    if ((file ?? database) === undefined && before.tables.length + after.tables.length === 0) {
      return yield* cannotStart(
        "These modules have no table, so give a file of records, or --db, to try their gates on"
      )
    }

    const throughPlan = table !== undefined && !isModule(proposed) && asksFirst(before, table)
    const sides = Effect.all({ before: askedOn(before, table, throughPlan), after: askedOn(after, table, throughPlan) })
    let trial: Trial | undefined
    if (file !== undefined)
      trial = yield* Effect.provideContext(trialOnFile(yield* sides, file, given), before.services)
    if (database !== undefined) {
      const { trialOnRuns } = yield* Effect.promise(() => import("./runs.ts"))
      trial = yield* trialOnRuns({ before, after, table }, database, given)
    }
    const study: Study = { before: module, after: proposed, ...studyTables(before, after, table), trial }
    const { print } = yield* Screen
    print(given.json ? jsonLine(studyJson(study)) : studyText(study))
    if (html !== undefined) yield* writePage(html, study)
    if (trial !== undefined && trial.invalid > 0) return yield* new Quit({ code: codes.failed })
  }, Effect.scoped)
).pipe(Command.withDescription("Show what a proposed table, or a second module, would change. No processor runs."))
