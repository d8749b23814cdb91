/** The commands that take a module. */
import * as Command from "effect/cli/Command"
import * as Flag from "effect/cli/Flag"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Check from "../check/Check.ts"
import { printable } from "../data/printable.ts"
import * as Diagram from "../diagram/Diagram.ts"
import { explain as explainPlan, type Explanation } from "../policy/explain.ts"
import { planOf, type PolicyOutcome } from "../workflow/front.ts"
import { runBatch } from "./batch.ts"
import { parseDatabase, refusePostgresFlags } from "./database.ts"
import { cannotStart, codes, Quit } from "./exit.ts"
import { explainTable } from "./explainTable.ts"
import * as flags from "./flags.ts"
import { inProcess } from "./inProcess.ts"
import { encoderOf, jsonLine, toJson } from "./json.ts"
import { importModule, inputOf, layerOf, load, loadWorkflow, servicesOf, versionOf, workModule } from "./module.ts"
import { Screen } from "./screen.ts"
import { openSource, withDigest } from "./source.ts"
import { checkTables, definitionsOf, tablesIn } from "./tables.ts"
import { plural } from "./tally.ts"

/** A command, as its parent sees it. */
export type Subcommand<Name extends string> = Command.Command<Name, never, {}, Quit, Screen | Command.Environment>

const batchConfig = {
  module: flags.module,
  file: flags.file,
  concurrency: flags.count("concurrency", 1, "How many records are under way at once."),
  json: flags.json("Print one line of JSON for each record, in input order, and nothing else."),
  reader: flags.reader
}

/** `switchyard run`. */
export const run: Subcommand<"run"> = Command.make(
  "run",
  {
    db: flags.optional(Flag.String("db"), "A SQLite file or a postgres:// URL. The same command then resumes."),
    postgres: flags.postgres,
    ...batchConfig
  },
  Effect.fnUntraced(function* ({ concurrency, db, file, json, module, postgres, reader }) {
    yield* flags.checkReader(reader)
    if (db === undefined) yield* refusePostgresFlags(postgres)
    const database = db === undefined ? undefined : yield* parseDatabase(db, postgres)
    const loaded = yield* load(module)
    const { plan } = loaded
    const input = yield* inputOf(loaded)
    const opened = yield* openSource(file)
    const digested = database && plan.contract.key === undefined ? yield* withDigest(opened) : undefined
    const { services, worker } = yield* database
      ? Effect.flatMap(
          Effect.promise(() => import("./durably.ts")),
          ({ durably }) => durably(loaded, database, digested?.digest)
        )
      : Effect.bind(Effect.bindTo(servicesOf(loaded), "services"), "worker", ({ services }) =>
          inProcess(plan, services)
        )
    const encode = encoderOf(plan.contract.success)
    const batch = runBatch({
      ...{ loaded, input, reader, worker, concurrency, json },
      source: digested ?? opened,
      outcomeOf: (result) => {
        const decided = plan.admission && (result as PolicyOutcome)
        return decided?._tag === "Rejected"
          ? { status: "rejected", result, gate: decided.gate }
          : { status: "succeeded", result }
      },
      resultJson: (result) => toJson(encode ? Option.getOrElse(encode(result), () => result) : result)
    })
    yield* Effect.provideContext(batch, services)
  }, Effect.scoped)
).pipe(Command.withDescription("Run a workflow or policy once for each record of a file."))

/** `switchyard explain`. */
export const explain: Subcommand<"explain"> = Command.make(
  "explain",
  { ...batchConfig, table: flags.optional(Flag.String("table"), "Explain this decision table alone, row by row.") },
  Effect.fnUntraced(function* ({ concurrency, file, json, module, reader, table }) {
    yield* flags.checkReader(reader)
    if (table !== undefined) return yield* explainTable({ module, file, table, json, reader })
    const loaded = yield* load(module)
    const { plan } = loaded
    if (plan.admission === undefined) {
      return yield* cannotStart(`${module} exports a workflow, and only a policy has gates to explain`)
    }
    const batch = runBatch({
      ...{ loaded, reader, concurrency, json },
      input: yield* inputOf(loaded),
      source: yield* openSource(file),
      worker: {
        job: (item) => ({ task: explainPlan(plan, item) as Effect.Effect<unknown, unknown> }),
        drain: Effect.void,
        interrupted: () => ""
      },
      outcomeOf: (result) => {
        const gate = (result as Explanation).rejectedBy
        return gate === undefined ? { status: "admitted", result } : { status: "rejected", result, gate }
      },
      resultJson: toJson,
      resultText: String
    })
    yield* Effect.provideContext(batch, yield* servicesOf(loaded))
  }, Effect.scoped)
).pipe(Command.withDescription("Show each gate's verdict on each record of a file. No processor runs."))

/** `switchyard graph`. */
export const graph: Subcommand<"graph"> = Command.make(
  "graph",
  {
    module: workModule,
    workflow: flags.workflow,
    direction: flags.optional(Flag.Literals("direction", ["down", "right"]), "Default down.")
  },
  Effect.fnUntraced(function* ({ direction, module, workflow }) {
    const definition = yield* loadWorkflow(module, workflow)
    const { print } = yield* Screen
    print(Diagram.mermaid(definition, { direction }).trimEnd())
  })
).pipe(Command.withDescription("Print a workflow or policy as a Mermaid flowchart."))

interface CodeToCheck {
  readonly module: string
  readonly workflow: string | undefined
  readonly provided: ReadonlyArray<string>
  readonly allowGaps: boolean
}

// Prints what it finds, and gives whether there was no error.
const checkCode = Effect.fnUntraced(function* ({ allowGaps, module, provided, workflow }: CodeToCheck) {
  const exported = yield* importModule(module)
  const definitions = yield* definitionsOf(module, exported, workflow)
  const { print } = yield* Screen
  let isSound = true
  for (const definition of definitions) {
    const { errors, warnings } = yield* Effect.try({
      try: () => Check.run(definition, { provided }),
      catch: (error) => cannotStart((error as Error).message)
    })
    const hasVersions = definitions.filter(({ name }) => name === definition.name).length > 1
    const label = hasVersions ? `${definition.name}, version ${versionOf(definition)}` : definition.name
    for (const { message, severity } of [...errors, ...warnings]) print(printable(`${severity}: ${message}`))
    print(printable(`${label}: ${plural(errors.length, "error")}, ${plural(warnings.length, "warning")}`))
    if (errors.length > 0) isSound = false
  }
  const tables = tablesIn(
    definitions.map((definition) => planOf(definition)!),
    workflow === undefined ? exported : {}
  )
  if (tables.length > 0) {
    const layer = yield* layerOf(module, exported)
    if (!(yield* checkTables({ path: module, layer }, tables, allowGaps))) isSound = false
  }
  return isSound
}, Effect.scoped)

/** `switchyard check`. */
export const check: Subcommand<"check"> = Command.make(
  "check",
  {
    module: workModule,
    workflow: flags.workflow,
    provided: Flag.String("provided").pipe(
      Flag.withDescription("A key that is there from the start, beside the input's fields. It may be repeated."),
      Flag.atLeast(0)
    ),
    allowGaps: Flag.Boolean("allow-gaps").pipe(
      Flag.withDescription("Take a gap in a table for a warning, and not for an error."),
      Flag.withDefault(false)
    ),
    db: flags.optional(
      Flag.String("db"),
      "Also rehearse the unsettled runs in this SQLite file or postgres:// URL. It is only read."
    ),
    postgres: flags.postgres,
    json: flags.json("Print all that is found as one line of JSON.")
  },
  Effect.fnUntraced(function* ({ db, json, postgres, ...what }) {
    if (db === undefined) yield* refusePostgresFlags(postgres)
    const database = db === undefined ? undefined : yield* parseDatabase(db, postgres)
    const screen = yield* Screen
    const lines: Array<string> = []
    const print = json ? (line: string): number => lines.push(line) : screen.print
    const isSound = yield* Effect.provideService(checkCode(what), Screen, { ...screen, print })

    const deploy = database && (yield* Effect.promise(() => import("./deploy/rehearse.ts")))
    const rehearsed = deploy && (yield* deploy.rehearseOn(what.module, database, what.workflow))
    const ok = isSound && !rehearsed?.problems
    if (json) screen.print(jsonLine({ ok, code: { ok: isSound, lines }, ...rehearsed }))
    else if (rehearsed) deploy.rehearsedLines(rehearsed).forEach(screen.print)
    if (!ok) return yield* new Quit({ code: codes.failed })
  }, Effect.scoped)
).pipe(
  Command.withDescription(
    "Check required keys and tables, and with --db what this code would do to the runs in flight."
  )
)
