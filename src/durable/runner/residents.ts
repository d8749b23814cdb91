/** The runs that this runner has in memory, and the room that it has for more. */
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import * as Latch from "effect/Latch"
import type * as Scope from "effect/Scope"
import type { RunRow } from "../store/rows.ts"
import { Resident } from "./resident.ts"
import type { Workplace } from "./workplace.ts"

/** How many milliseconds a shutdown lets the calls under way finish. A container is killed after ten seconds. */
const shutdownGrace = 5000
const releaseGrace = 1000

/** A slot that is kept for a run while the database is asked for it. */
export interface Reservation {
  /** Executes the run, which this runner now has. A new run brings its request. */
  readonly admit: (row: RunRow, request?: string) => void
  /** Gives the slot back, unless the run was admitted. */
  readonly cancel: () => void
}

/** The runs in memory. */
export interface Residents {
  readonly byId: ReadonlyMap<string, Resident>
  /** Whether a run is in memory, or has a reservation. */
  readonly has: (id: string) => boolean
  /** Keeps a slot for a run, if there is room for it. */
  readonly reserve: (run: Pick<RunRow, "id" | "bytes" | "recoveries">) => Reservation | undefined
  /** Does some work for a run, beside its steps. */
  readonly fork: (work: Effect.Effect<unknown> | undefined) => void
}

/** Starts with no runs. When the scope closes, the calls under way are given time to finish, and every run is given up. */
export const startResidents: (workplace: Workplace) => Effect.Effect<Residents, never, Scope.Scope> = Effect.fnUntraced(
  function* (workplace) {
    const { slots, quarantine } = workplace
    const byId = new Map<string, Resident>()
    const reserved = new Set<string>()
    const isEmpty = Latch.makeUnsafe(true)
    const fork = yield* FiberSet.makeRuntime()
    let isClosing = false

    yield* Effect.addFinalizer(
      Effect.fnUntraced(function* () {
        isClosing = true
        for (const resident of Array.from(byId.values())) resident.stop()
        yield* Effect.timeoutOption(Effect.interruptible(isEmpty.await), shutdownGrace)
        for (const resident of Array.from(byId.values())) resident.abort()
        yield* Effect.timeoutOption(Effect.interruptible(isEmpty.await), releaseGrace)
      })
    )

    const reserve: Residents["reserve"] = ({ bytes, id, recoveries }) => {
      const isSuspect = quarantine.isSuspect(recoveries)
      if (isClosing || slots.free === 0 || reserved.has(id) || bytes > (slots.mostBytes ?? Infinity)) return undefined
      if (isSuspect && !quarantine.hasRoom) return undefined
      const ticket = slots.ticketFor(bytes)
      let isAdmitted = false
      slots.request(ticket)
      reserved.add(id)
      isEmpty.closeUnsafe()
      if (isSuspect) quarantine.enter(id, recoveries)

      const free = (): void => {
        byId.delete(id)
        reserved.delete(id)
        if (quarantine.leave(id)) workplace.lookNow()
        slots.release(ticket)
        if (reserved.size === 0) isEmpty.openUnsafe()
      }
      return {
        admit: (row, request) => {
          const resident = new Resident(workplace, row, ticket)
          isAdmitted = true
          byId.set(id, resident)
          if (isClosing) resident.stop()
          fork(resident.execute(request)).addObserver(free)
        },
        cancel: () => {
          if (!isAdmitted) free()
        }
      }
    }

    return {
      byId,
      has: (id) => reserved.has(id),
      reserve,
      fork: (work) => {
        if (work !== undefined) fork(work)
      }
    }
  }
)
