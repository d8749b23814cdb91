/** What the ledger adds up to: which work stands, which was undone, and which a repair has put under guard. */
import type { Durable } from "effect-switchyard/durable"
import { runField } from "./build.ts"
import { type Entry, keyOf, type Ledger, readingOf, receiptField } from "./ledger.ts"
import { Places } from "./places.ts"
import { type Body, handlesFailure } from "./scenario.ts"

/** Work that stood when the run `by` was repaired. Nothing in that run, or under it, may do it again or leave it. */
export interface Guard {
  readonly work: Entry
  readonly by: string
}

export const hasFailed = ({ outcome }: Entry): boolean => outcome === "fail" || outcome === "die"

export const isTransaction = ({ part, role }: Entry): boolean => role === "run" && "transaction" in part!

/** Whether an entry is of a kind that stands once it is done: a transaction, a child's run, or a signal. */
export const isOnceOnly = (entry: Entry): boolean =>
  isTransaction(entry) || entry.role === "take" || (entry.role === "begin" && entry.part !== undefined)

export const describe = ({ n, place, role, subject }: Entry): string =>
  `#${n} ${role} ${place}${subject && ` for ${subject}`}`

export class Books {
  readonly root: Body
  readonly ledger: Ledger
  readonly entries: ReadonlyArray<Entry>
  readonly places: Places
  /** Every run of the family as it was last seen, also if it has been pruned since. */
  readonly runs = new Map<string, Durable.Run>()
  readonly pruned = new Set<string>()
  readonly undone = new Set<Entry>()
  readonly guards: Array<Guard> = []
  /** How many entries the ledger had when the runs were last seen. */
  known = 0

  constructor(root: Body, ledger: Ledger) {
    this.root = root
    this.ledger = ledger
    this.entries = ledger.entries
    this.places = new Places(root)
  }

  get rootRun(): Durable.Run {
    return [...this.runs.values()].find(({ parent }) => parent === undefined)!
  }

  /** The runs that have not been pruned, in the order in which they began. */
  get stored(): Array<Durable.Run> {
    const order = ({ id }: Durable.Run) => this.beginOf(id)?.n ?? Infinity
    return [...this.runs.values()].filter(({ id }) => !this.pruned.has(id)).sort((a, b) => order(a) - order(b))
  }

  update(runs: ReadonlyArray<Durable.Run>): void {
    for (const run of runs) this.runs.set(run.id, run)
    this.known = this.entries.length
  }

  nameOf(run: string): string {
    return run === this.rootRun.id ? "the root" : (this.beginOf(run)?.place ?? run)
  }

  beginOf(run: string): Entry | undefined {
    return this.entries.find((entry) => entry.role === "begin" && entry.run === run)
  }

  /** A run and its ancestors, upwards. */
  lineOf(run: string): Array<string> {
    const parent = this.runs.get(run)?.parent
    return parent === undefined ? [run] : [run, ...this.lineOf(parent)]
  }

  /** A run, its descendants, and the keyed runs that any of them joined, as of the entry `n`. */
  familyOf(run: string, n = Infinity): Set<string> {
    const begins = this.entries.filter((entry) => entry.role === "begin" && entry.n < n)
    const family = new Set([run])
    for (const member of family) {
      for (const { id, parent } of this.runs.values()) if (parent === member) family.add(id)
      for (const key of this.ledger.asked.get(member) ?? []) {
        const joined = begins.findLast(({ payload }) => keyOf(payload) === key)
        if (joined !== undefined) family.add(joined.run)
      }
    }
    return family
  }

  /** Whether a run is, or lies under, a keyed run that another than its parent has joined. A cancel leaves those alone. */
  isJoined(run: string): boolean {
    return this.lineOf(run).some((id) => {
      const key = keyOf(this.beginOf(id)?.payload ?? {})
      return [...this.ledger.asked].some(([by, keys]) => keys.has(key) && by !== this.runs.get(id)?.parent)
    })
  }

  /** What an undo takes back, by the receipt in its payload. */
  targetOf({ part, payload, place }: Entry): Entry | undefined {
    if (part!.kind !== "child") return this.entries[payload[receiptField(place)]]
    return this.beginOf(payload[`${part!.name} result`]?.[runField])
  }

  /** Enters an undo. That of a plain step takes back every call with its key, and that of a child all under it. */
  enterUndo(undo: Entry): void {
    const target = this.targetOf(undo)
    if (undo.outcome !== "done" || target === undefined) return
    const family = target.role === "begin" ? this.familyOf(target.run, undo.n) : undefined
    const isTakenBack = (entry: Entry): boolean => {
      if (family) return family.has(entry.run)
      return isTransaction(target) ? entry === target : entry.key === undo.stepKey
    }
    for (const entry of this.entries.slice(0, undo.n)) if (isTakenBack(entry)) this.undone.add(entry)
  }

  /** Whether an entry has taken effect, and has not been undone. A run takes effect by succeeding. */
  isLive(entry: Entry): boolean {
    if (entry.outcome !== "done" || this.undone.has(entry)) return false
    return entry.role !== "begin" || this.runs.get(entry.run)?.status === "succeeded"
  }

  /** The work that stands. Detached work goes its own way, and is not among it. */
  standing(): Array<Entry> {
    return this.entries.filter(
      (entry) => isOnceOnly(entry) && this.isLive(entry) && !this.places.isDetached(entry.place)
    )
  }

  /** The begin of the outermost child that has succeeded around an entry, or else the entry itself. */
  outermost(entry: Entry): Entry {
    const around = this.lineOf(entry.run).slice(0, -1)
    const run = around.findLast((id) => this.runs.get(id)?.status === "succeeded")
    return run === undefined ? entry : this.beginOf(run)!
  }

  /** Whether a block or a child that handles failures holds both places. */
  areHandledTogether(a: string, b: string): boolean {
    const levels = this.places.levelsOf(a).slice(0, this.places.shared(a, b))
    return levels.some(({ part }) => handlesFailure(part))
  }

  /**
   * Whether some work may lie in an attempt that failed after it, and that the workflow's own `retry` or fallback then
   * dealt with. Such work stands, but the way no longer leads through it.
   */
  isInFailedAttempt(work: Entry, until = Infinity): boolean {
    return this.entries.some((failed) => {
      if (failed.n >= until || !hasFailed(failed) || !this.areHandledTogether(work.place, failed.place)) return false
      const relation = this.places.relation(failed.place, work.place)
      return relation === "beside" || (failed.n > work.n && relation !== "before")
    })
  }

  /** Whether a block that handles failures holds two entries, and had a failure between them. */
  hasFailureBetween(older: Entry, newer: Entry): boolean {
    // A branch goes on beside one that has failed.
    const isAfter = (failed: Entry) =>
      failed.n > older.n || this.places.relation(failed.place, older.place) === "beside"
    const between = this.entries.slice(0, newer.n).filter((entry) => hasFailed(entry) && isAfter(entry))
    const isInBlock = (failed: Entry) =>
      [older, newer].every(({ place }) => this.areHandledTogether(place, failed.place))
    return older.n < newer.n && between.some(isInBlock)
  }

  /** Whether an entry's run has passed a checkpoint since. The outbox that it releases comes before its own entry. */
  isBeforeCheckpoint({ n, run }: Entry): boolean {
    return this.entries
      .slice(n)
      .some((later) => (later.role === "checkpoint" || later.role === "afterSuccess") && later.run === run)
  }

  /** The value that each step gave last, before the entry `until`. */
  readings(until = Infinity): Map<string, number> {
    const read = this.entries.filter(
      ({ n, outcome, role }) => n < until && outcome === "done" && (role === "run" || role === "fallback")
    )
    return new Map(read.map((entry) => [readingOf(entry), entry.value]))
  }
}
