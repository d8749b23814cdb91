/** Executes runs. No trouble of the database or of the cluster ends one. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as FiberSet from "effect/FiberSet"
import * as Latch from "effect/Latch"
import type * as Scope from "effect/Scope"
import * as Semaphore from "effect/Semaphore"
import { newRunId } from "../keys.ts"
import type { Settings } from "../schedule.ts"
import type { Offer } from "../store/leases.ts"
import type { NewRun, RunRow } from "../store/rows.ts"
import { makeAdmission } from "./admission.ts"
import { startChores } from "./chores.ts"
import { makeLimiter } from "./limiter.ts"
import { allShards, type Join } from "./membership.ts"
import { Slots } from "./slots.ts"
import { Peers, type Routed } from "./peers.ts"
import { Quarantine } from "./quarantine.ts"
import type { Resident } from "./resident.ts"
import { startResidents } from "./residents.ts"
import { makeWarner } from "./retrying.ts"
import { startScheduler } from "./scheduler.ts"
import { makeSweep, ownerName } from "./sweep.ts"
import type { Whereabouts } from "./watcher.ts"
import type { Workplace } from "./workplace.ts"

/** Milliseconds between two looks for what other processes have written, and between two sweeps. */
const pollEvery = 200
const sweepEvery = 1000

/** A runner whose workflows can be asked looks this often, as someone in another process may be waiting for an answer. */
const askedPollEvery = 50

/** Until it has its first shard, a runner checks for one this often. That costs no query. */
const shardCheckEvery = 10

/** What the client in a runner's own process can ask of it. */
export interface Runner {
  /** Stores a run, and executes it at once if it falls to this runner and there is room. It gives whether it was new. */
  readonly start: (run: NewRun) => Effect.Effect<boolean, unknown>
  /** Has whoever executes a run look at it now. */
  readonly wake: (run: Routed) => void
  /** `wake` for a run that has just been asked, in event number `event`. If it falls to this runner, that needs no look. */
  readonly hurry: (run: RunRow, event: number) => void
  readonly resident: (id: string) => Resident | undefined
  readonly whereabouts: Whereabouts
  /** Looks once for all that is due. It gives whether the runs in memory are quiet, and when more will be due. */
  readonly look: Effect.Effect<{ readonly isQuiet: boolean; readonly next: number }, unknown>
}

const takenRow = (run: NewRun, seq: number): RunRow => ({
  ...run,
  seq,
  ended_at: null,
  done: 0,
  epoch: 0,
  in_doubt: 0,
  recoveries: 0,
  events: 0,
  hold_reason: null,
  hold: null,
  waiting_for: null,
  summary: null,
  undone_by: null,
  undo_failed: null
})

const offerOf = (definitions: Workplace["definitions"], schedules: ReadonlyArray<Settings>): Offer => ({
  definitions: Array.from(definitions, ([digest, { name, plan, version }]) => {
    const { concurrency } = plan.contract
    return { digest, workflow: name, version, limit: concurrency?.limit, perKey: concurrency?.perKey?.limit }
  }),
  schedules: schedules.map(({ name, terms }) => ({ name, terms }))
})

/** Joins the runners and executes runs, for as long as the scope lasts. */
export const startRunner: (
  parts: Omit<Workplace, "slots" | "passOnPermits" | "quarantine" | "idle" | "lookNow" | "wake">,
  join: Join,
  schedules: ReadonlyArray<Settings>
) => Effect.Effect<Runner, unknown, Scope.Scope> = Effect.fnUntraced(function* (parts, join, schedules) {
  const { clock, explain, limits, store } = parts
  const wanted = Latch.makeUnsafe(true)
  const lookNow = (): void => {
    wanted.openUnsafe()
  }
  const offer = offerOf(parts.definitions, schedules)
  const membership = yield* join({ offer, onTold: lookNow })
  const peers = new Peers(membership, offer)
  const owner = ownerName(membership.address, newRunId().slice(0, 12))
  const slots = new Slots(limits.maxActiveRuns, () => {
    if (admission.hasBacklog()) lookNow()
  })
  const quarantine = new Quarantine(limits.maxRecoveries)
  const wake: Runner["wake"] = (run) => {
    if (residents.has(run.id) || peers.tell(run)) lookNow()
  }
  const limiter = makeLimiter({ ...parts, lookNow, wake }, peers)
  const passOnPermits = limiter.passOn
  const workplace: Workplace = { ...parts, slots, quarantine, idle: new Set(), lookNow, wake, passOnPermits }
  const fork = yield* FiberSet.makeRuntime<never, boolean, unknown>()
  const residents = yield* startResidents(workplace)
  const admission = makeAdmission(workplace, residents, peers, owner)
  const sweep = makeSweep(workplace, residents, membership, peers, owner)
  const scheduler = yield* startScheduler(workplace, peers, schedules)
  // Taking runs must not overlap with itself or with a sweep.
  const oneAtATime = Semaphore.makeUnsafe(1)

  const warn = makeWarner()
  const orWarn = (what: string, work: Effect.Effect<unknown, unknown>): Effect.Effect<unknown> =>
    Effect.catchCause(work, (cause) => {
      const message = (): string =>
        `This runner cannot ${what}, and will try again. ${explain(Cause.squash(cause)).message}`
      return Effect.andThen(warn(message), Effect.sleep(pollEvery))
    })

  let lastSweep = -Infinity
  let hadShards = false
  const turn = Effect.gen(function* () {
    const hasShards = allShards.some(membership.owns)
    if (performance.now() - lastSweep >= sweepEvery || hasShards !== hadShards) {
      yield* orWarn("look for the runs of dead runners", sweep)
      lastSweep = performance.now()
    }
    hadShards = hasShards
    wanted.closeUnsafe()
    // A runner that does not know the limits of the others could let in more runs than theirs allow.
    if (peers.isListed) yield* orWarn("hand out places under concurrency", limiter.look)
    yield* orWarn("look for due runs", admission.look)
  }).pipe(oneAtATime.withPermit)

  // Other processes pause and trigger schedules, so it also looks between ticks. A tick may be waiting for a run.
  const tickAndWait = Effect.flatMap(scheduler.tick, ({ isBehind, next }) => {
    const left = next - clock.currentTimeMillisUnsafe()
    return Effect.sleep(Math.max(0, Math.min(left, isBehind ? pollEvery : sweepEvery)))
  })
  if (schedules.length > 0) yield* Effect.forkScoped(Effect.forever(orWarn("start scheduled runs", tickAndWait)))
  const firstShard = Effect.repeat(Effect.sleep(shardCheckEvery), { until: () => allShards.some(membership.owns) })
  const noteLongCalls = Effect.sync(() =>
    residents.byId.forEach((resident) => residents.fork(resident.noteLongCalls()))
  )
  const canBeAsked = Array.from(parts.definitions.values()).some(({ plan }) => plan.awaits?.reply)
  const nextTurn = Effect.timeoutOption(wanted.await, canBeAsked ? askedPollEvery : pollEvery)
  yield* Effect.forkScoped(Effect.forever(Effect.andThen(turn, nextTurn)))
  yield* Effect.forkScoped(Effect.map(firstShard, lookNow))
  yield* Effect.forkScoped(Effect.forever(Effect.delay(noteLongCalls, pollEvery)))
  yield* startChores({ workplace, membership, peers, limiter, residents, owner, orWarn })

  const start: Runner["start"] = (run) =>
    Effect.suspend(() => {
      const isForNow = run.state === "running" && peers.takes(run) && !admission.hasBacklog()
      const reservation = isForNow ? residents.reserve({ id: run.id, bytes: run.bytes, recoveries: 0 }) : undefined
      if (reservation === undefined) {
        return Effect.map(store.insert(run), (seq) => {
          // Any runner can hand out permits.
          if (seq !== undefined && run.stage !== null) lookNow()
          else if (seq !== undefined) wake(run)
          return seq !== undefined
        })
      }
      const taken = { ...run, owner, due_at: null }
      const admitted = Effect.map(store.insert(taken), (seq) => {
        if (seq !== undefined) reservation.admit(takenRow(taken, seq), run.request)
        return seq !== undefined
      })
      // The insert has a fiber of its own, so that the run is executed even if its caller is interrupted.
      const fiber = fork(admitted)
      fiber.addObserver(reservation.cancel)
      return Fiber.join(fiber)
    })

  const hurry: Runner["hurry"] = (run, event) => {
    const resident = residents.byId.get(run.id)
    if (resident?.run.row.epoch === run.epoch) return residents.fork(resident.noteEvents(event))
    // A run that is held or queued waits for nothing of its own.
    const isAsleep = run.owner === null && run.waiting_for !== null
    if (!isAsleep || !parts.definitions.has(run.definition) || !peers.takes(run)) return wake(run)
    const taken = oneAtATime.withPermit(admission.takeNow(run))
    // The look meets the same trouble, and warns of it.
    residents.fork(Effect.match(taken, { onSuccess: (isTaken) => isTaken || lookNow(), onFailure: lookNow }))
  }

  return {
    start,
    wake,
    hurry,
    look: Effect.gen(function* () {
      const { next: nextTick } = yield* scheduler.tick
      yield* turn
      const now = clock.currentTimeMillisUnsafe()
      const nextDue = (yield* store.nextDue(now)) ?? Infinity
      const isQuiet = Array.from(residents.byId.values()).every((resident) => resident.isQuiet)
      return { isQuiet, next: Math.min(nextTick > now ? nextTick : Infinity, nextDue) }
    }),
    resident: (id) => residents.byId.get(id),
    whereabouts: (run) => {
      if (residents.byId.get(run.id)?.hasEnded === false) return "inMemory"
      return peers.takes(run) ? "ownShard" : "elsewhere"
    }
  } satisfies Runner
})
