/**
 * Names the runs that wait for each other in a circle, as when those that have a limit's permits each wait for a run that
 * needs one. Nothing is done to them: a cancel, a higher limit or a step's timeout ends a circle.
 */
import * as Effect from "effect/Effect"
import type { Wait } from "../journal/wait.ts"
import { type Awaiting, mostWaiters, type Permits, type Waiter } from "../store/circleQueries.ts"
import { Stage } from "../store/rows.ts"
import type { Peers } from "./peers.ts"
import type { Resident } from "./resident.ts"
import type { Residents } from "./residents.ts"
import { circlesIn } from "./waitGraph.ts"
import type { Workplace } from "./workplace.ts"

/** The most runs that one search reads. Those beyond count as able to go on. */
const mostRuns = 20_000

/** How many runs a row lists, and how many a warning does. */
const mostListed = 100
const mostNamed = 10

/** Makes the work of storing which runs the steps in memory wait for, once that has been the same at two looks. */
export const makeAwaitNoter = ({ store }: Workplace, residents: Residents): Effect.Effect<void, unknown> => {
  const seen = new WeakMap<Resident, string>()
  const stored = new WeakMap<Resident, string>()
  return Effect.gen(function* () {
    const changed = new Map<string, Awaiting & { readonly resident: Resident }>()
    for (const [id, resident] of residents.byId) {
      const awaited = resident.awaitedRuns.slice(0, mostListed)
      const runs = seen.get(resident) === awaited.join() ? awaited : []
      seen.set(resident, awaited.join())
      if (runs.join() === (stored.get(resident) ?? "")) continue
      changed.set(id, { id, epoch: resident.run.row.epoch, runs, resident })
    }
    for (const id of yield* store.noteAwaiting([...changed.values()])) {
      const { resident, runs } = changed.get(id)!
      stored.set(resident, runs.join())
    }
  })
}

const permitsNeededBy = ({ concurrency_key, ended_at, stage, workflow }: Waiter): Permits | undefined => {
  if (ended_at !== null) return undefined
  if (stage === Stage.behindKey) return { workflow, key: concurrency_key! }
  return stage === Stage.next ? { workflow, key: undefined } : undefined
}

const nodeOf = ({ key, workflow }: Permits): string => JSON.stringify([workflow, key])

// A run that also waits for a signal or for time may yet go on by itself.
const runsAwaitedBy = ({ awaits, epoch, hold_reason, state, waiting_for }: Waiter): ReadonlyArray<string> => {
  if (hold_reason !== null) return []
  const inSteps = JSON.parse(awaits ?? "null") as Pick<Awaiting, "epoch" | "runs"> | null
  if (inSteps?.epoch === epoch) return inSteps.runs
  const waits = state === "waiting" ? (JSON.parse(waiting_for ?? "[]") as ReadonlyArray<Wait>) : []
  const children = waits.flatMap(({ child }) => child ?? [])
  return children.length === waits.length ? children : []
}

const idsIn = (circle: string | null): ReadonlyArray<string> => JSON.parse(circle ?? "[]") as ReadonlyArray<string>

/** What one search read and found. */
interface Search {
  readonly runs: ReadonlyMap<string, Waiter>
  /** Each with its oldest run first. */
  readonly circles: ReadonlyArray<ReadonlyArray<Waiter>>
}

// Follows what some runs wait for, and what that waits for in turn.
const search = Effect.fnUntraced(function* ({ store }: Workplace, peers: Peers, from: ReadonlyArray<Waiter>) {
  const runs = new Map<string, Waiter>()
  const graph = new Map<string, ReadonlyArray<string>>()
  const countOf = ({ key, workflow }: Permits): number =>
    peers.roster.limits.get(workflow)?.[key === undefined ? "limit" : "perKey"] ?? Infinity

  for (let found = from; found.length > 0 && runs.size < mostRuns;) {
    const fresh = found.filter(({ id }) => !runs.has(id))
    for (const run of fresh) runs.set(run.id, run)
    const ids = new Set(fresh.flatMap((run) => [...runsAwaitedBy(run), ...idsIn(run.circle)]))
    const needed = new Map(fresh.flatMap((run) => permitsNeededBy(run) ?? []).map((it) => [nodeOf(it), it]))
    const unread = [...needed].filter(([node]) => !graph.has(node)).map(([, permits]) => permits)
    const holders = yield* store.holdersOf(unread, mostRuns)
    for (const [i, permits] of unread.entries()) {
      const areAllTaken = holders[i]!.length >= countOf(permits) && holders[i]!.length < mostRuns
      graph.set(nodeOf(permits), areAllTaken ? holders[i]!.map(({ id }) => id) : [])
    }
    const awaited = yield* store.waitersById([...ids].filter((id) => !runs.has(id)).slice(0, mostRuns))
    found = [...awaited, ...holders.flat()]
  }

  for (const [id, run] of runs) {
    const permits = permitsNeededBy(run)
    const awaited = runsAwaitedBy(run)
    // A run that has ended may still keep a permit for its outbox, but nobody waits for its result any more.
    const isWaiting = awaited.every((each) => runs.get(each)?.ended_at === null)
    graph.set(id, permits ? [nodeOf(permits)] : isWaiting ? awaited : [])
  }
  const circles = circlesIn(graph).map((nodes) =>
    nodes.flatMap((node) => runs.get(node) ?? []).sort((a, b) => Number(a.seq) - Number(b.seq))
  )
  return { runs, circles } satisfies Search
})

const describeWait = (run: Waiter): string => {
  const permits = permitsNeededBy(run)
  const [first, ...others] = runsAwaitedBy(run)
  const what =
    permits === undefined
      ? `the run ${first}${others.length > 0 ? ` and ${others.length} more` : ""}`
      : `a permit of its ${permits.key === undefined ? "limit" : "key"}`
  return `${run.id} of ${JSON.stringify(run.workflow)}${run.stage === Stage.admitted ? " has a permit, and" : ""} waits for ${what}`
}

const describeCircle = (circle: ReadonlyArray<Waiter>): string => {
  const more = circle.length > mostNamed ? `; and ${circle.length - mostNamed} more` : ""
  const remedy = circle.some(permitsNeededBy) ? "Cancel one of them, or raise the limit" : "Cancel one of them"
  return (
    `${circle.length === 1 ? "A run waits for itself" : `${circle.length} runs wait for each other`} in a circle, ` +
    `so that none can go on: ${circle.slice(0, mostNamed).map(describeWait).join("; ")}${more}. ${remedy}`
  )
}

/** Makes the work of finding circles, warning of each once, and noting in each run's row which it is in. */
export const makeCircleFinder = (workplace: Workplace, peers: Peers): Effect.Effect<void, unknown> => {
  const { store } = workplace
  /** Where the next search begins, when there are more waiting runs than one takes. */
  let afterSeq = 0
  let marked: ReadonlyArray<string> = []

  const mark = Effect.fnUntraced(function* (circle: ReadonlyArray<Waiter>) {
    const text = JSON.stringify(circle.slice(0, mostListed).map(({ id }) => id))
    const unmarked = circle.filter((run) => run.circle !== text).map(({ id }) => id)
    const changed = yield* store.noteCircle(unmarked, text)
    if (changed.length > 0 && circle.every((run) => run.circle !== text))
      yield* Effect.logWarning(describeCircle(circle))
  })

  return Effect.gen(function* () {
    const limited = [...peers.roster.limits.values()].filter(({ limit, perKey }) => (limit ?? perKey) !== undefined)
    const waiters = yield* store.findWaiters(
      limited.map(({ workflow }) => workflow),
      afterSeq
    )
    afterSeq = waiters.length < mostWaiters ? 0 : Number(waiters.at(-1)!.seq)
    const first = yield* search(workplace, peers, [...waiters, ...(yield* store.waitersById(marked))])
    // The runs were not all read at one moment, so a circle counts only if it is still there at a second reading.
    const suspects = yield* store.waitersById(first.circles.flat().map(({ id }) => id))
    const { circles } = yield* search(workplace, peers, suspects)

    const members = new Set(circles.flat().map(({ id }) => id))
    const freed = [...first.runs.values()].filter(({ circle, id }) => circle !== null && !members.has(id))
    const freedIds = freed.map(({ id }) => id)
    marked = [...members, ...freedIds]
    yield* store.noteCircle(freedIds, null)
    yield* Effect.forEach(circles, mark, { discard: true })
  })
}
