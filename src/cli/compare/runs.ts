/** Tries both sides on what stored runs were given. Only `--db` loads this file, and with it the durable modules. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { printable } from "../../data/printable.ts"
import { definitionFor } from "../../durable/registry.ts"
import { inputQuery } from "../../durable/rehearsal/inputs.ts"
import { Service } from "../../durable/service.ts"
import { tableAt } from "../../policy/decision.ts"
import { listOf } from "../../tables/words.ts"
import { none, pathOf, type Plan, planOf, rootSlot, type Slot, slotsOf, withoutIndexes } from "../../workflow/front.ts"
import { type Database, openDatabase } from "../database.ts"
import { cannotStart, type Quit } from "../exit.ts"
import type { AnyWorkflow } from "../module.ts"
import type { Filter } from "../runFlags.ts"
import { Screen } from "../screen.ts"
import type { Side } from "./sides.ts"
import type { Case, Trial } from "./study.ts"
import { compareCases, judgeIn, mostNamed, tableAsked } from "./trial.ts"

/** Where in a workflow something is asked: a table's step, or the gates of a policy. */
interface Spot {
  readonly workflow: AnyWorkflow
  /** It is empty for a policy that is the whole run. */
  readonly path: string
  /** The path whose stored payload is the input. */
  readonly from: string
  readonly policy: Plan | undefined
  /** The tables that it asks itself. */
  readonly tables: ReadonlyArray<string>
}

const plainPath = ({ place }: Slot): string => withoutIndexes(pathOf(place))

const spotsOf = (workflow: AnyWorkflow): Array<Spot> => {
  const plan = planOf(workflow)!
  return [rootSlot(plan), ...slotsOf(plan)].flatMap((slot): Array<Spot> => {
    const path = slot.place.parent === undefined ? "" : plainPath(slot)
    const table = slot.gate === undefined ? tableAt(slot) : undefined
    if (table !== undefined) return [{ workflow, path, from: path, policy: undefined, tables: [table.name] }]
    // A guard runs none of its policy's steps.
    const policy = slot.policy ? { ...slot.policy, steps: none, outputs: none } : slot.plan
    const gates = policy?.admission ? slotsOf({ ...policy, steps: none, outputs: none }) : []
    if (gates.length === 0) return []
    const tables = gates.flatMap((gate) => tableAt(gate)?.name ?? [])
    return [{ workflow, path, from: path || plainPath(gates[0]!), policy, tables }]
  })
}

/** The spots of each workflow of a side, in its highest version. */
const spotsIn = ({ definitions }: Side): Array<Spot> =>
  definitions.filter((it) => it === definitions.find(({ name }) => name === it.name)).flatMap(spotsOf)

const nameOf = ({ path, workflow }: Spot): string => (path === "" ? workflow.name : `${workflow.name}, at ${path},`)

const chooseSpot = (side: Side, table: string | undefined, step: string | undefined): Effect.Effect<Spot, Quit> => {
  const asking = spotsIn(side).filter(({ tables }) => table === undefined || tables.includes(table))
  const whole = asking.filter(({ path }) => path === "")
  const fitting = step === undefined ? (whole.length > 0 ? whole : asking) : asking.filter(({ path }) => path === step)
  if (fitting.length === 1) return Effect.succeed(fitting[0]!)
  const what = table === undefined ? "a policy or a table" : `the table ${JSON.stringify(table)}`
  if (asking.length === 0) return cannotStart(`No workflow of ${side.path} asks ${what}. Name one with --workflow`)
  const choices = asking.map(
    ({ path, workflow }) => `--workflow ${JSON.stringify(workflow.name)}${path && ` --step ${JSON.stringify(path)}`}`
  )
  return cannotStart(`Say where the stored runs asked ${what}: ${listOf(choices, "or")}`)
}

const judgeAt = (side: Side, { policy, tables }: Spot) =>
  policy ? Effect.succeed(judgeIn(side, policy)) : Effect.map(tableAsked(side, tables[0]!), ({ judge }) => judge)

/** Compares two sides on the runs in a database. Nothing is written, and no step runs but a pure one. */
export const trialOnRuns: (
  sides: { readonly before: Side; readonly after: Side; readonly table: string | undefined },
  database: Database,
  options: {
    readonly step: string | undefined
    readonly runs: Pick<Filter, "status" | "tags"> & Record<"from" | "to", Date | undefined>
    readonly examples: number
  }
) => Effect.Effect<Trial, Quit, Screen | Scope.Scope> = Effect.fnUntraced(function* (
  { after, before, table },
  database,
  options
) {
  const screen = yield* Screen
  const spot = yield* chooseSpot(before, table, options.step)
  const twin = spotsIn(after).find(({ path, workflow }) => path === spot.path && workflow.name === spot.workflow.name)
  if (twin === undefined || (twin.policy === undefined) !== (spot.policy === undefined)) {
    return yield* cannotStart(`${after.path} does not ask what ${nameOf(spot)} does in ${before.path}`)
  }
  const [was, is] = [yield* judgeAt(before, spot), yield* judgeAt(after, twin)]
  const { from, status, tags, to } = options.runs
  const selection = { state: status, tags, from: from?.getTime(), to: to?.getTime(), limit: Infinity }
  const query = yield* Effect.try({
    try: () => inputQuery("compare", definitionFor("compare", spot.workflow), spot.from, selection),
    catch: (error) => cannotStart((error as Error).message)
  })
  const client = Context.get(yield* openDatabase(database, "readOnly"), Service)
  let invalid = 0
  const cases = client.inputs(query).pipe(
    Stream.filterMap((input): Result.Result<Case, void> => {
      if (input._tag === "Given") return Result.succeed({ origin: { run: input.run }, item: input.payload })
      if (input._tag === "Unknown" && ++invalid <= mostNamed)
        screen.note(printable(`Run ${input.run} is left out: ${input.why}`))
      return Result.failVoid
    }),
    Stream.mapError(({ message }) => cannotStart(message))
  )
  const comparison = yield* Effect.provideContext(compareCases(was, is, cases, options.examples), before.services)
  const source = `the stored runs of ${spot.workflow.name}`
  return { asked: twin.policy?.name ?? twin.tables[0]!, source, noun: "run", comparison, invalid }
})
