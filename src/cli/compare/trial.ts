/** Tries both sides on the records of a file. */
import * as Effect from "effect/Effect"
import type * as FileSystem from "effect/FileSystem"
import * as Result from "effect/Result"
import type * as Schema from "effect/Schema"
import type * as Stdio from "effect/Stdio"
import * as Stream from "effect/Stream"
import { compareBy, type Comparison } from "../../policy/compare.ts"
import { askedOf, type Judge, planJudge, rulesJudge } from "../../policy/judge.ts"
import * as Records from "../../records/Records.ts"
import { loadedIn } from "../../tables/rules.ts"
import { type Plan, planOf } from "../../workflow/front.ts"
import { cannotStart, type Quit } from "../exit.ts"
import { missingService } from "../module.ts"
import { Screen } from "../screen.ts"
import { openSource } from "../source.ts"
import { tablesIn } from "../tables.ts"
import { type Side, tableNamed } from "./sides.ts"
import type { Case, Trial } from "./study.ts"

/** What is asked on one side, and the Schema of what it is asked about. */
export interface Asked {
  readonly name: string
  readonly input: Schema.Constraint
  readonly judge: Judge
}

/** A table alone. */
export const tableAsked = (side: Side, name: string): Effect.Effect<Asked, Quit> =>
  Effect.map(tableNamed(side, name), ({ holder, table }) => ({
    name: table.name,
    input: table.input,
    judge: rulesJudge(loadedIn("compare", holder.current))
  }))

/** The gates and first tables of a workflow or policy. */
export const planAsked = (side: Side, plan: Plan): Effect.Effect<Asked, Quit> => {
  const { judge, notAsked } = planJudge(plan)
  const { input } = plan.contract
  if (input === undefined) return cannotStart(`${JSON.stringify(plan.name)} needs an input Schema to read records with`)
  const withServices: Judge["judge"] = (item) =>
    Effect.catchCause(Effect.provideContext(judge(item), side.services), (cause) => {
      const missing = missingService(side, cause)
      return missing === undefined ? Effect.failCause(cause) : Effect.die(cannotStart(missing))
    })
  return Effect.succeed({ name: plan.name, input, judge: { notAsked, judge: withServices } })
}

/** The one workflow or policy of a side, if it has just one. Of several versions it gives the highest. */
export const planIn = ({ definitions }: Side): Plan | undefined =>
  definitions.every(({ name }) => name === definitions[0]!.name) ? planOf(definitions[0]) : undefined

/** Whether a side's one policy or workflow asks a table before any other step. */
export const asksFirst = (side: Side, table: string): boolean => {
  const plan = planIn(side)
  return plan?.contract.input !== undefined && tablesIn([askedOf(plan)]).some(({ name }) => name === table)
}

/** Compares two sides on some cases. */
export const compareCases = <E, R>(
  before: Judge,
  after: Judge,
  cases: Stream.Stream<Case, E, R>,
  examples: number
): Effect.Effect<Comparison<Case>, E, R> => {
  const onItem = (side: Judge): Judge => ({ ...side, judge: (it) => side.judge((it as Case).item) })
  return compareBy(onItem(before), onItem(after), cases, { examples }) as Effect.Effect<Comparison<Case>, E, R>
}

/** How many of the cases that cannot be read are named. */
export const mostNamed = 10

/** Compares two sides on a file. Its records are read by the Schema of the side before. */
export const trialOnFile: (
  sides: { readonly before: Asked; readonly after: Asked },
  file: string,
  options: { readonly reader: Records.Options; readonly examples: number }
) => Effect.Effect<Trial, Quit, Screen | FileSystem.FileSystem | Stdio.Stdio> = Effect.fnUntraced(function* (
  { after, before },
  file,
  { examples, reader }
) {
  const screen = yield* Screen
  const { bytes, name } = yield* openSource(file)
  let invalid = 0
  const cases = Records.fromBytes(bytes, before.input as Schema.Codec<unknown, unknown>, { ...reader, name }).pipe(
    Stream.filterMap(({ line, result }) => {
      if (Result.isFailure(result) && ++invalid <= mostNamed) screen.note(`${name}, ${result.failure.message}`)
      return Result.map(result, (item): Case => ({ origin: { line }, item }))
    }),
    Stream.mapError(({ message }) => cannotStart(message))
  )
  const comparison = yield* compareCases(before.judge, after.judge, cases, examples)
  return { asked: after.name, source: name, noun: "record", comparison, invalid }
})
