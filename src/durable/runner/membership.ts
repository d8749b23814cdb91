/** What a runner needs to know of the others. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import type { Offer, Peer } from "../store/leases.ts"
import { shardCount } from "../store/rows.ts"

/** This runner among the runners of its database. */
export interface Membership {
  readonly address: string
  /** How many milliseconds a runner may be silent before it counts as dead. */
  readonly takeoverAfter: number
  /** Whether the cluster has given a shard to this runner. */
  readonly owns: (shard: number) => boolean
  /** The addresses of the runners that are alive. */
  readonly alive: Effect.Effect<ReadonlySet<string>, unknown>
  /** The runners that are alive, each with what it can execute. */
  readonly peers: Effect.Effect<ReadonlyArray<Peer>, unknown>
  /** Tells a shard's owner to look for due runs now. If that is lost, the owner finds them when it next polls. */
  readonly tell: (shard: number) => void
}

/** A runner that is about to join the others. */
export interface Newcomer {
  readonly offer: Offer
  /** Is called whenever another runner tells this one to look. */
  readonly onTold: () => void
}

/** Joins the runners for as long as the scope lasts. */
export type Join = (newcomer: Newcomer) => Effect.Effect<Membership, unknown, Scope.Scope>

/** The number of every shard. */
export const allShards: ReadonlyArray<number> = Array.from({ length: shardCount }, (_, i) => i + 1)

/** For a database that something else keeps to one runner, such as the lock on a SQLite file. */
export const alone: Join = ({ offer }) =>
  Effect.succeed({
    address: "alone",
    takeoverAfter: 0,
    owns: () => true,
    alive: Effect.succeed(new Set(["alone"])),
    peers: Effect.succeed([{ address: "alone", offer, shard: undefined }]),
    tell: () => {}
  })

/** Work that takes longer than this many milliseconds is a sign that the database has stalled. */
const stalled = 1000

/**
 * Tells a runner that is gone from one that an outage has silenced. After an outage every runner seems dead until it has
 * reported in again, so each is first given time for that.
 */
export class Silences {
  private readonly grace: number
  private missingSince: ReadonlyMap<string, number> = new Map()
  private lastTrouble = -Infinity

  constructor(takeoverAfter: number) {
    this.grace = takeoverAfter / 2
  }

  /** Notes a sign of an outage. */
  noteTrouble(): void {
    this.lastTrouble = performance.now()
  }

  /** Takes it for a sign of an outage if some work on the database fails or is slow. */
  watching<A, E>(work: Effect.Effect<A, E>): Effect.Effect<A, E> {
    return Effect.suspend(() => {
      const began = performance.now()
      return Effect.onExit(work, (exit) =>
        Effect.sync(() => {
          if (Exit.isFailure(exit) || performance.now() - began > stalled) this.noteTrouble()
        })
      )
    })
  }

  /** Is given all the runners that are missing now, and gives those that count as gone. */
  goneAmong(missing: ReadonlyArray<string>): ReadonlySet<string> {
    const now = performance.now()
    this.missingSince = new Map(missing.map((runner) => [runner, this.missingSince.get(runner) ?? now]))
    return new Set(missing.filter((it) => now - Math.min(this.lastTrouble, this.missingSince.get(it)!) >= this.grace))
  }
}
