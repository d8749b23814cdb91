/** `switchyard check --db`: the rehearsal before a deploy. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { printable } from "../../data/printable.ts"
import type { Client } from "../../durable/client/client.ts"
import type { Definition } from "../../durable/replay/definition.ts"
import { Service } from "../../durable/service.ts"
import { type Database, openDatabase } from "../database.ts"
import type { Quit } from "../exit.ts"
import { loadWork } from "../module.ts"
import type { Screen } from "../screen.ts"
import { plural } from "../tally.ts"
import { Findings, type Group, groupLines } from "./findings.ts"
import { showMeter } from "./meter.ts"
import { offerOf, quitFor } from "./offer.ts"
import { checkForService, withServicesIfAsked } from "./services.ts"
import { type OldVersion, oldVersions, unservedIn, versionLine } from "./versions.ts"

/** What the rehearsal has found, as `--json` prints it. */
export interface Rehearsed {
  readonly runs: number
  /** How many of the runs have a problem. */
  readonly problems: number
  readonly groups: ReadonlyArray<Group>
  readonly oldVersions: ReadonlyArray<OldVersion>
  readonly warnings: ReadonlyArray<string>
}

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
  const offer = yield* offerOf(module)
  const isChosen = ({ workflow }: { readonly workflow: string }): boolean => (only ?? workflow) === workflow
  const chosen = offer.all.filter(({ name }) => isChosen({ workflow: name }))

  const client = Context.get(yield* openDatabase(database, "readOnly"), Service)
  const readUsage = Effect.mapError(client.usage, quitFor)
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
