/**
 * What the live runners can execute, and which of them takes a run.
 *
 * The runs of a definition that every runner has go to the owners of their shards. Those of any other are dealt out, by
 * shard, among the runners that have it. Runners may disagree on that for a second, which is safe: only one can take a run.
 */
import * as Effect from "effect/Effect"
import * as Semaphore from "effect/Semaphore"
import type { Offer, Peer } from "../store/leases.ts"
import type { WorkflowLimits } from "../store/limitQueries.ts"
import type { Share } from "../store/ownerQueries.ts"
import type { RunRow } from "../store/rows.ts"
import { allShards, type Membership, Silences } from "./membership.ts"

/** Enough of a run to find its runner. Without its definition, it may fall to one of several. */
export type Routed = Pick<RunRow, "id" | "shard"> & { readonly definition?: string }

/** A runner, and the terms on which it has a schedule. */
export interface Scheduling {
  readonly address: string
  readonly terms: string
}

const lower = (a: number | undefined, b: number | undefined): number | undefined =>
  a === undefined || b === undefined ? (a ?? b) : Math.min(a, b)

// Runs of every version share the permits. The newest version says how many there are, by its strictest runner.
const limitsAmong = (peers: ReadonlyArray<Peer>): ReadonlyMap<string, WorkflowLimits> => {
  const newest = new Map<string, WorkflowLimits & { readonly version: number }>()
  for (const { limit, perKey, version, workflow } of peers.flatMap(({ offer }) => offer.definitions)) {
    const known = newest.get(workflow)
    if (known !== undefined && known.version > version) continue
    const rival = known?.version === version ? known : undefined
    newest.set(workflow, { workflow, version, limit: lower(limit, rival?.limit), perKey: lower(perKey, rival?.perKey) })
  }
  return newest
}

const grouped = <K, A>(entries: ReadonlyArray<readonly [K, A]>): ReadonlyMap<K, ReadonlyArray<A>> => {
  const groups = new Map<K, Array<A>>()
  for (const [key, member] of entries) {
    if (!groups.has(key)) groups.set(key, [])
    groups.get(key)!.push(member)
  }
  return groups
}

/** The runners of a database at one moment. */
export class Roster {
  /** The digest of every definition that one of them has. */
  readonly digests: ReadonlyArray<string>
  /** By workflow. */
  readonly limits: ReadonlyMap<string, WorkflowLimits>
  /** Who has each schedule, by its name. */
  readonly schedules: ReadonlyMap<string, ReadonlyArray<Scheduling>>
  /** For each definition that only some of them have, those runners. Definitions with the same runners share a list. */
  readonly partial: ReadonlyMap<string, ReadonlyArray<Peer>>

  constructor(peers: ReadonlyArray<Peer>) {
    const inOrder = peers.toSorted((a, b) => (a.address < b.address ? -1 : 1))
    const byDigest = grouped(
      inOrder.flatMap((peer) => peer.offer.definitions.map(({ digest }) => [digest, peer] as const))
    )
    const lists = new Map<string, ReadonlyArray<Peer>>()
    const partial = new Map<string, ReadonlyArray<Peer>>()
    for (const [digest, runners] of byDigest) {
      if (runners.length === peers.length) continue
      const addresses = runners.map(({ address }) => address).join(" ")
      if (!lists.has(addresses)) lists.set(addresses, runners)
      partial.set(digest, lists.get(addresses)!)
    }
    this.digests = [...byDigest.keys()]
    this.limits = limitsAmong(peers)
    this.partial = partial
    this.schedules = grouped(
      inOrder.flatMap(({ address, offer }) =>
        offer.schedules.map(({ name, terms }) => [name, { address, terms }] as const)
      )
    )
  }
}

const dealtTo = (runners: ReadonlyArray<Peer>, shard: number): Peer => runners[shard % runners.length]!

/** One runner's knowledge of the live runners. */
export class Peers {
  /** This runner is always in it. */
  roster: Roster

  private readonly membership: Membership
  private readonly self: Peer
  private readonly silences: Silences
  private readonly oneAtATime = Semaphore.makeUnsafe(1)
  private others: ReadonlyArray<Peer> = []
  private listedAt = -Infinity

  constructor(membership: Membership, offer: Offer) {
    this.membership = membership
    this.self = { address: membership.address, offer, shard: undefined }
    this.silences = new Silences(membership.takeoverAfter)
    this.roster = new Roster([this.self])
  }

  /** Whether the others count this runner as alive, and its roster is recent. */
  get isListed(): boolean {
    return performance.now() - this.listedAt < (this.membership.takeoverAfter || Infinity)
  }

  /** Reads the roster anew. */
  get refresh(): Effect.Effect<void, unknown> {
    const refreshed = Effect.map(this.silences.watching(this.membership.peers), (alive) => {
      const addresses = new Set(alive.map(({ address }) => address))
      const missing = this.others.filter(({ address }) => !addresses.has(address))
      const gone = this.silences.goneAmong(missing.map(({ address }) => address))
      const awaited = missing.filter(({ address }) => !gone.has(address))
      this.others = [...alive.filter(({ address }) => address !== this.self.address), ...awaited]
      this.listedAt = addresses.has(this.self.address) ? performance.now() : -Infinity
      this.roster = new Roster([this.self, ...this.others])
    })
    return this.oneAtATime.withPermit(refreshed)
  }

  // A runner that is not listed keeps to the shards that it owns. The others would take back whatever else it took.
  private runnersOf(digest: string | undefined): ReadonlyArray<Peer> | undefined {
    const { partial } = this.roster
    return digest === undefined || partial.size === 0 || !this.isListed ? undefined : partial.get(digest)
  }

  /** Whether a run falls to this runner. */
  takes({ definition, shard }: Omit<Routed, "id">): boolean {
    const runners = this.runnersOf(definition)
    return runners === undefined ? this.membership.owns(shard) : dealtTo(runners, shard) === this.self
  }

  /** The runs that fall to this runner. */
  get shares(): ReadonlyArray<Share> {
    const groups = grouped(this.self.offer.definitions.map(({ digest }) => [this.runnersOf(digest), digest] as const))
    return Array.from(groups.values(), (digests) => ({
      digests,
      shards: allShards.filter((shard) => this.takes({ definition: digests[0]!, shard }))
    })).filter(({ shards }) => shards.length > 0)
  }

  /** Tells each other runner to which a run may fall to look for it now. It gives whether it may fall to this one. */
  tell({ definition, shard }: Routed): boolean {
    const lists = definition === undefined ? [undefined, ...this.roster.partial.values()] : [this.runnersOf(definition)]
    let mayBeOwn = false
    for (const runners of new Set(lists)) {
      const runner = runners && dealtTo(runners, shard)
      // The cluster reaches a runner through a shard that it owns.
      const through = runner === undefined ? shard : runner.shard
      if (runner === undefined ? this.membership.owns(shard) : runner === this.self) mayBeOwn = true
      else if (through !== undefined) this.membership.tell(through)
    }
    return mayBeOwn
  }
}
