/** What `switchyard runs upgrade` does, once its flags are read. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { printable } from "../../data/printable.ts"
import type { Client } from "../../durable/client/client.ts"
import { checkDefinitions } from "../../durable/registry.ts"
import type { Definition } from "../../durable/replay/definition.ts"
import { Service } from "../../durable/service.ts"
import type { Selection } from "../../durable/store/runQueries.ts"
import type { Usage } from "../../durable/store/versionQueries.ts"
import type { Upgrading } from "../../durable/upgrade/upgrade.ts"
import { type Database, openDatabase } from "../database.ts"
import { cannotStart, type Quit } from "../exit.ts"
import { loadWork, type WorkModule } from "../module.ts"
import type { Screen } from "../screen.ts"
import { plural } from "../tally.ts"
import { Findings, type Group, groupLines } from "./findings.ts"
import { showMeter } from "./meter.ts"
import { type Offer, offerOf, quitFor } from "./offer.ts"
import { checkForService, withServicesIfAsked } from "./services.ts"

/** What to move. The selection's `version` is the one to move from. */
export interface Asked {
  readonly module: string
  readonly database: Database
  readonly selection: Selection
  readonly to: number | undefined
  readonly dryRun: boolean
}

/** What became of the runs of one workflow. */
export interface Moved {
  readonly workflow: string
  readonly to: number
  readonly moved: number
  readonly stayed: number
  readonly groups: ReadonlyArray<Group>
  readonly warnings: ReadonlyArray<string>
}

const quoted = (names: Iterable<string>): string => Array.from(names, (name) => JSON.stringify(name)).join(", ")

// A version's number means something only for one workflow.
const namesFor = (
  { schedules, workflows }: WorkModule,
  { all }: Offer,
  asked: Asked
): Effect.Effect<Set<string>, Quit> => {
  const { version, workflow } = asked.selection
  const every = new Set(all.map(({ name }) => name))
  const listed = new Set([...workflows, ...schedules.map((each) => each.workflow)].map(({ name }) => name))
  if (workflow !== undefined && every.has(workflow)) return Effect.succeed(new Set([workflow]))
  if (workflow === undefined && (version ?? asked.to) === undefined) return Effect.succeed(every)
  if (workflow === undefined && listed.size === 1) return Effect.succeed(listed)
  return cannotStart(`--workflow must name one of those in ${asked.module}: ${quoted(every)}`)
}

const goalOf = ({ all }: Offer, name: string, { module, to }: Asked): Effect.Effect<Definition, Quit> => {
  const versions = all.filter((each) => each.name === name).sort((a, b) => a.version - b.version)
  const goal = to === undefined ? versions.at(-1) : versions.find(({ version }) => version === to)
  if (goal !== undefined) return Effect.succeed(goal)
  const had = versions.map(({ version }) => version).join(", ")
  return cannotStart(`--to must be a version of ${JSON.stringify(name)} in ${module}: ${had}`)
}

const warningsFor = ({ definition, selection }: Upgrading, own: Usage | undefined, others: ReadonlyArray<Usage>) => {
  const { name, version } = definition
  const later = selection.version === undefined ? others.filter((each) => each.version > version) : []
  const left = later.map(
    (each) =>
      `The runs of ${name}, version ${each.version}, are left alone. To take them back, add --from ${each.version}`
  )
  if (own !== undefined || others.length === 0) return left
  return [...left, `No worker has had version ${version} of ${name} yet. A run that moves cannot go on until one has`]
}

/** `tally` outlasts a second try, since the runs that have moved are not met again. */
const moveAll = Effect.fnUntraced(function* (client: Client, upgrading: Upgrading, tally: { moved: number }) {
  const { definition, isDryRun, selection } = upgrading
  const workflow = definition.name
  const findings = new Findings()
  if (isDryRun) tally.moved = 0
  yield* showMeter(() => summaryOf({ workflow, to: definition.version, ...tally, stayed: findings.count }, isDryRun))
  const runs = client.upgrade({ ...upgrading, selection: { ...selection, limit: selection.limit - tally.moved } })
  yield* Stream.runForEach(Stream.mapError(runs, quitFor), ({ obstacle, run, version }) =>
    Effect.sync(() => {
      if (obstacle === undefined) tally.moved++
      else findings.add({ run, workflow, version, ...obstacle })
    })
  )
  const { count: stayed, groups } = findings
  for (const { message } of groups) yield* checkForService(message)
  return { stayed, groups }
}, Effect.scoped)

/** Moves the runs of each chosen workflow. A dry run only reads. */
export const upgradeOn: (asked: Asked) => Effect.Effect<Array<Moved>, Quit, Screen | Scope.Scope> = Effect.fnUntraced(
  function* (asked) {
    const { database, dryRun, selection } = asked
    const module = yield* loadWork(asked.module)
    const offer = yield* offerOf(module)
    yield* Effect.mapError(checkDefinitions(offer.all), quitFor)
    const goals = yield* Effect.forEach(yield* namesFor(module, offer, asked), (name) => goalOf(offer, name, asked))
    const client = Context.get(yield* openDatabase(database, dryRun ? "readOnly" : undefined), Service)
    const usage = yield* Effect.mapError(client.usage, quitFor)

    const results: Array<Moved> = []
    for (const definition of goals) {
      const stored = usage.filter(({ workflow }) => workflow === definition.name)
      const own = stored.find(({ digest }) => offer.definitions.get(digest) === definition)
      const others = stored.filter((each) => each !== own && each.unsettled + each.repairable > 0)
      const upgrading = { definition, selection, isDryRun: dryRun }
      const tally = { moved: 0 }
      const moving = withServicesIfAsked(module, database, moveAll(client, upgrading, tally))
      const rest = others.length === 0 ? { stayed: 0, groups: [] } : yield* moving
      const warnings = warningsFor(upgrading, own, others)
      results.push({ workflow: definition.name, to: definition.version, ...tally, ...rest, warnings })
    }
    return results
  }
)

const summaryOf = ({ moved, stayed, to, workflow }: Omit<Moved, "groups" | "warnings">, isDryRun: boolean): string => {
  const [move, stay] = isDryRun ? ["would move", "would stay"] : ["moved", "stayed"]
  return printable(
    `${workflow} to version ${to}: ${plural(moved, "run")} ${move}, ${stayed.toLocaleString("en")} ${stay}`
  )
}

/** The same, for a terminal. */
export const movedLines = (moved: Moved, isDryRun: boolean): Array<string> => [
  ...moved.groups.flatMap((group) => groupLines(isDryRun ? "would stay" : "stayed", group)),
  ...moved.warnings.map((warning) => printable(`warning: ${warning}`)),
  summaryOf(moved, isDryRun)
]
