/** Takes the due runs that fall to this runner, as many at a time as it has room for. */
import * as Effect from "effect/Effect"
import { decodeEvent, stopsIn } from "../journal/events.ts"
import type { Due, Room } from "../store/ownerQueries.ts"
import { type RunRow, Stage } from "../store/rows.ts"
import type { Peers } from "./peers.ts"
import type { Residents } from "./residents.ts"
import type { Workplace } from "./workplace.ts"

/** The most runs that one look takes. */
const mostAtOnce = 250

/** Admits runs. */
export interface Admission {
  /** Passes on new events to the runs in memory, and takes due runs. */
  readonly look: Effect.Effect<void, unknown>
  /** Takes a run that has just become due, with no look, unless it has changed hands. It gives whether it did. */
  readonly takeNow: (run: RunRow) => Effect.Effect<boolean, unknown>
  /** Whether due runs may be waiting for a slot. A new run must not pass them. */
  readonly hasBacklog: () => boolean
}

/** The admission of the runner called `owner`. */
export const makeAdmission = (
  { clock, lookNow, slots, quarantine, store }: Workplace,
  residents: Residents,
  peers: Peers,
  owner: string
): Admission => {
  let priorities: ReadonlyArray<number> = [0]
  let hasBacklog = true
  /** The runs that the last look found and could not take, as when another transaction has locked their rows. */
  let passedOver: ReadonlySet<string> = new Set()

  const roomNow = (): Room | undefined => {
    const shares = slots.free === 0 ? [] : peers.shares
    if (shares.length === 0) return undefined
    return {
      shares,
      isMixed: peers.roster.partial.size > 0,
      priorities,
      limit: Math.min(slots.free, mostAtOnce) + Math.min(passedOver.size, mostAtOnce),
      mostBytes: slots.mostBytes,
      without: quarantine.hasRoom ? undefined : quarantine.range
    }
  }

  // A run that is queued to try an undo again has nothing to cancel.
  const isCancelled = ({ seq, undo_failed }: Due): Effect.Effect<boolean, unknown> =>
    undo_failed !== null
      ? Effect.succeed(false)
      : Effect.map(store.events({ run: seq, seen: 0 }), (texts) => stopsIn(texts.map(decodeEvent)).length > 0)

  // A run that lacks its permits is taken only to be cancelled. The end of a hold can make it due for no such reason.
  const withoutEarly = Effect.fnUntraced(function* (due: ReadonlyArray<Due>) {
    const queued = due.filter(({ ended_at, stage }) => stage !== null && stage !== Stage.admitted && ended_at === null)
    if (queued.length === 0) return due
    const cancelled = yield* Effect.forEach(queued, isCancelled, { concurrency: mostAtOnce })
    const early = queued.filter((_, i) => !cancelled[i])
    if (early.length > 0) yield* Effect.map(store.requeue(early), lookNow)
    return due.filter((run) => !early.includes(run))
  })

  // Takes as many of the due runs as there are slots for, and gives their number.
  const take = (due: ReadonlyArray<Due>): Effect.Effect<number, unknown> => {
    const inTurn = [...due.filter(({ id }) => !passedOver.has(id)), ...due.filter(({ id }) => passedOver.has(id))]
    const chosen = inTurn.map((run) => ({ run, reservation: residents.reserve(run) })).filter((it) => it.reservation)
    if (chosen.length === 0) return Effect.succeed(0)
    const reservations = new Map(chosen.map(({ reservation, run }) => [run.id, reservation!]))
    const taken = Effect.map(
      store.take(
        owner,
        chosen.map(({ run }) => run)
      ),
      (rows) => {
        const byId = new Map(rows.map((row) => [row.id, row]))
        for (const [id, reservation] of reservations) if (byId.has(id)) reservation.admit(byId.get(id)!)
        const stillDue = due.filter(({ id }) => !byId.has(id) && (reservations.has(id) || passedOver.has(id)))
        passedOver = new Set(stillDue.map(({ id }) => id))
        return rows.length
      }
    )
    return Effect.ensuring(
      taken,
      Effect.sync(() => reservations.forEach((reservation) => reservation.cancel()))
    )
  }

  const look = Effect.gen(function* () {
    const room = roomNow()
    const found = yield* store.look(owner, clock.currentTimeMillisUnsafe(), room)
    for (const { epoch, events, id } of found.signalled) {
      const resident = residents.byId.get(id)
      if (resident?.run.row.epoch === epoch) residents.fork(resident.noteEvents(events))
    }

    const hasNewPriority = found.priorities.some((priority) => !priorities.includes(priority))
    priorities = [...new Set([...found.priorities, 0])].sort((a, b) => b - a)
    if (hasNewPriority) return lookNow()

    const due = yield* withoutEarly(found.due)
    const taken = yield* Effect.uninterruptible(take(due))
    hasBacklog = room === undefined || found.due.length >= room.limit || found.due.length > taken
    const gainedRoom = room === undefined && roomNow() !== undefined
    if (gainedRoom || (hasBacklog && taken > 0 && slots.free > 0)) lookNow()
  })

  const takeNow: Admission["takeNow"] = (run) =>
    Effect.suspend(() =>
      hasBacklog ? Effect.succeed(false) : Effect.map(Effect.uninterruptible(take([run])), Boolean)
    )

  return { look, takeNow, hasBacklog: () => hasBacklog }
}
