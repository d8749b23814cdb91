/** Tries both sides on the records of a file. */
import * as Effect from "effect/Effect"
import type * as FileSystem from "effect/FileSystem"
import * as Result from "effect/Result"
import type * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import * as Semaphore from "effect/Semaphore"
import type * as Stdio from "effect/Stdio"
import * as Stream from "effect/Stream"
import { compareBy, type Comparison } from "../../policy/compare.ts"
import { askedOf, failed, type Judge, planJudge, rulesJudge } from "../../policy/judge.ts"
import * as Records from "../../records/Records.ts"
import { loadedIn } from "../../tables/rules.ts"
import { type Plan, planOf } from "../../workflow/front.ts"
import { cannotStart, type Quit } from "../exit.ts"
import { missingService } from "../module.ts"
import { Screen } from "../screen.ts"
import { openSource, type Source } from "../source.ts"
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

/** The judge of a workflow or policy, with the services of its side. */
export const judgeIn = (side: Side, plan: Plan): Judge => {
  const { judge, notAsked } = planJudge(plan)
  const withServices: Judge["judge"] = (item) =>
    Effect.catchCause(Effect.provideContext(judge(item), side.services), (cause) => {
      const missing = missingService(side, cause)
      return missing === undefined ? Effect.failCause(cause) : Effect.die(cannotStart(missing))
    })
  return { notAsked, judge: withServices }
}

/** The gates and first tables of a workflow or policy. */
export const planAsked = (side: Side, plan: Plan): Effect.Effect<Asked, Quit> => {
  const { input } = plan.contract
  if (input === undefined) return cannotStart(`${JSON.stringify(plan.name)} needs an input Schema to read records with`)
  return Effect.succeed({ name: plan.name, input, judge: judgeIn(side, plan) })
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
  const onCase = ({ judge, notAsked }: Judge, side: 0 | 1): Judge => ({
    notAsked,
    judge: (it) => {
      const { item, readings } = it as Case
      const read = readings?.[side] ?? Result.succeed(item)
      return Result.isSuccess(read) ? judge(read.success) : Effect.succeed(failed(read.failure, []))
    }
  })
  return compareBy(onCase(before, 0), onCase(after, 1), cases, { examples }) as Effect.Effect<Comparison<Case>, E, R>
}

/** How many of the cases that cannot be read are named. */
export const mostNamed = 10

/** Two streams of one that can be read only once. What one has taken is kept until the other has. */
const twice = <A, E>(stream: Stream.Stream<A, E>) =>
  Effect.map(Stream.toPull(stream), (pull) => {
    const lock = Semaphore.makeUnsafe(1)
    const waiting: Array<Array<Effect.Success<typeof pull>>> = [[], []]
    const next = (own: number): typeof pull =>
      lock.withPermit(
        Effect.suspend(() => {
          const kept = waiting[own]!.shift()
          return kept
            ? Effect.succeed(kept)
            : Effect.tap(pull, (chunk) => Effect.sync(() => waiting[1 - own]!.push(chunk)))
        })
      )
    return [Stream.fromPull(Effect.succeed(next(0))), Stream.fromPull(Effect.succeed(next(1)))] as const
  })

/** Compares two sides on a file. Each reads the records with its own Schema, and may be alone in refusing one. */
export const trialOnFile: (
  sides: { readonly before: Asked; readonly after: Asked },
  file: string,
  options: { readonly reader: Records.Options; readonly examples: number }
) => Effect.Effect<Trial, Quit, Screen | Scope.Scope | FileSystem.FileSystem | Stdio.Stdio> = Effect.fnUntraced(
  function* ({ after, before }, file, { examples, reader }) {
    const screen = yield* Screen
    const { bytes, name } = yield* openSource(file)
    const read = (bytes: Source["bytes"], { input }: Asked) =>
      Stream.mapError(
        Records.fromBytes(bytes, input as Schema.Codec<unknown, unknown>, { ...reader, name }),
        ({ message }) => cannotStart(message)
      )
    const pairs =
      before.input.ast === after.input.ast
        ? Stream.map(read(bytes, before), (entry) => [entry, entry] as const)
        : Stream.unwrap(Effect.map(twice(bytes), ([a, b]) => Stream.zip(read(a, before), read(b, after))))
    let invalid = 0
    const cases = pairs.pipe(
      Stream.tap(([was, is]) =>
        was.line === is.line ? Effect.void : cannotStart(`The two modules find different headers in ${name}`)
      ),
      Stream.filterMap(([{ line, result: was }, { result: is }]) => {
        const item = Result.orElse(is, () => was)
        if (Result.isFailure(item) && ++invalid <= mostNamed) screen.note(`${name}, ${item.failure.message}`)
        return Result.map(item, (item): Case => ({ origin: { line }, item, readings: [was, is] }))
      })
    )
    const comparison = yield* compareCases(before.judge, after.judge, cases, examples)
    return { asked: after.name, source: name, noun: "record", comparison, invalid }
  }
)
