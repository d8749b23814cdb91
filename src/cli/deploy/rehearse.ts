/** `switchyard check --db`: the rehearsal before a deploy. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { printable } from "../../data/printable.ts"
import type { Client } from "../../durable/client/client.ts"
import { definitionFor, definitionsFor, digestOf } from "../../durable/registry.ts"
import type { Definition } from "../../durable/replay/definition.ts"
import { Service } from "../../durable/service.ts"
import { type Database, openDatabase } from "../database.ts"
import { cannotStart, codes, Quit } from "../exit.ts"
import { loadWork, type WorkModule } from "../module.ts"
import type { Screen } from "../screen.ts"
import { plural } from "../tally.ts"
import { Findings, type Group, groupLines } from "./findings.ts"
import { showMeter } from "./meter.ts"
import { checkForService, withServicesIfAsked } from "./services.ts"
import { type Offer, type OldVersion, oldVersions, unservedIn, versionLine } from "./versions.ts"

/** What the rehearsal has found, as `--json` prints it. */
export interface Rehearsed {
  readonly runs: number
  /** How many of the runs have a problem. */
  readonly problems: number
  readonly groups: ReadonlyArray<Group>
  readonly oldVersions: ReadonlyArray<OldVersion>
  readonly warnings: ReadonlyArray<string>
}

const offerOf = Effect.fnUntraced(function* (module: WorkModule) {
  const schedules = module.schedules.map(({ name, workflow }) => ({ name, definition: definitionFor(name, workflow) }))
  const scheduled = schedules.map(({ definition }) => definition)
  const all = definitionsFor("The module", module.workflows, scheduled)
  const digests = yield* Effect.forEach(all, digestOf)
  return { all, schedules, definitions: new Map(digests.map((digest, i) => [digest, all[i]!])) }
})

// A definition that no runner would take is a fault of the module, and trouble with the database is none.
const quitFor = ({ _tag, message }: { readonly _tag: string; readonly message: string }): Quit =>
  new Quit({ code: _tag === "StoreError" ? codes.notStarted : codes.failed, reason: message })

const tryAll = Effect.fnUntraced(function* (client: Client, definitions: ReadonlyArray<Definition>, total: number) {
  const findings = new Findings()
  let runs = 0
  yield* showMeter(() => {
    const all = plural(Math.max(runs, total), "run")
    return `Rehearsed ${runs.toLocaleString("en")} of ${all}, ${findings.count.toLocaleString("en")} with a problem`
  })
  yield* Stream.runForEach(Stream.mapError(client.rehearse(definitions), quitFor), ({ fault, ...run }) => {
    runs++
    if (fault === undefined) return Effect.void
    findings.add({ ...run, cause: fault.reason, path: fault.path, message: fault.message })
    return checkForService(fault.message)
  })
  return { runs, problems: findings.count, groups: findings.groups }
}, Effect.scoped)

/** Rehearses the unsettled runs of a module's workflows, or only of the one with a name. It writes nothing. */
export const rehearseOn: (
  path: string,
  database: Database,
  only: string | undefined
) => Effect.Effect<Rehearsed, Quit, Screen | Scope.Scope> = Effect.fnUntraced(function* (path, database, only) {
  const module = yield* loadWork(path)
  const { all, ...rest } = yield* offerOf(module)
  const offer: Offer = rest
  const isChosen = ({ workflow }: { readonly workflow: string }): boolean => (only ?? workflow) === workflow
  const chosen = all.filter(({ name }) => isChosen({ workflow: name }))

  const client = Context.get(yield* openDatabase(database, "readOnly"), Service)
  const readUsage = Effect.mapError(client.usage, ({ message }) => cannotStart(message))
  const total = (yield* readUsage)
    .filter(({ workflow }) => chosen.some(({ name }) => name === workflow))
    .reduce((sum, { unsettled }) => sum + unsettled, 0)
  const tried = yield* withServicesIfAsked(module, database, tryAll(client, chosen, total))

  const usage = yield* readUsage
  const unserved = unservedIn(offer, usage).filter(isChosen)
  return {
    ...tried,
    oldVersions: oldVersions(offer, usage).filter(isChosen),
    warnings: unserved.map(({ message }) => message)
  }
})

/** The same, for a terminal. */
export const rehearsedLines = ({ groups, oldVersions, problems, runs, warnings }: Rehearsed): Array<string> => [
  ...groups.flatMap((group) => groupLines("problem", group)),
  ...warnings.map((warning) => printable(`warning: ${warning}`)),
  ...oldVersions.map(versionLine),
  `Rehearsed ${plural(runs, "run")}: ${problems === 0 ? "no problem" : `${problems.toLocaleString("en")} with a problem`}`
]
