/** Finds the runs that nobody is executing though their rows say so, and those that this runner has lost. */
import * as Effect from "effect/Effect"
import { type Membership, Silences } from "./membership.ts"
import type { Peers } from "./peers.ts"
import type { Residents } from "./residents.ts"
import type { Workplace } from "./workplace.ts"

/** A runner's name is its address, and then what sets it apart from earlier processes at that address. */
export const ownerName = (address: string, incarnation: string): string => `${address} ${incarnation}`

const addressOf = (owner: string): string => owner.slice(0, owner.lastIndexOf(" "))

/** Makes the sweep of the runner called `owner`. It must not run at the same time as that runner takes runs. */
export const makeSweep = (
  { lookNow, store }: Workplace,
  residents: Residents,
  membership: Membership,
  peers: Peers,
  owner: string
): Effect.Effect<void, unknown> => {
  const silences = new Silences(membership.takeoverAfter)

  const findDead = Effect.fnUntraced(function* (others: ReadonlyArray<string>) {
    const alive = others.length === 0 ? new Set<string>() : yield* silences.watching(membership.alive)
    const gone = silences.goneAmong(others.filter((other) => !alive.has(addressOf(other))))
    return others.filter((other) => addressOf(other) === membership.address || gone.has(other))
  })

  // A write whose answer was lost can leave a run taken in this runner's name, and not in its memory.
  const checkOwnRuns = Effect.gen(function* () {
    const before = Array.from(residents.byId.values())
    const claims = yield* store.ownedBy(owner)
    const epochs = new Map(claims.map(({ epoch, id }) => [id, epoch]))
    for (const resident of before) {
      const { isReleasing, row } = resident.run
      if (!isReleasing && epochs.get(row.id) !== row.epoch) resident.lose()
    }
    const known = new Set(before.map(({ run }) => run.row.id))
    const strays = claims.filter(({ id }) => !known.has(id) && !residents.has(id))
    if (strays.length === 0) return
    yield* store.reclaim(strays)
    lookNow()
  })

  // A run that only waits writes nothing, and so would not notice that the database lacks what it has built on.
  let identity: string | undefined
  const checkFences = Effect.gen(function* () {
    const now = yield* store.identity
    const doubted = now === (identity ?? now) ? [] : Array.from(residents.byId.values())
    const areLost = yield* Effect.forEach(doubted, ({ run }) => run.isFencedOut, { concurrency: "unbounded" })
    for (const resident of doubted.filter((_, i) => areLost[i])) resident.lose()
    identity = now
  })

  const sweep = Effect.gen(function* () {
    yield* silences.watching(peers.refresh)
    const owners = yield* silences.watching(store.owners)
    for (const dead of yield* findDead(owners.filter((other) => other !== owner))) {
      while ((yield* store.recover(dead)) > 0) lookNow()
    }
    if (owners.includes(owner) || residents.byId.size > 0) yield* checkOwnRuns
    if (identity === undefined || residents.byId.size > 0) yield* checkFences
    for (const share of peers.shares) {
      while ((yield* store.unhold(owner, share)) > 0) lookNow()
    }
  })

  return Effect.tapCause(sweep, () => Effect.sync(() => silences.noteTrouble()))
}
