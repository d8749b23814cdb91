/** Counts what two judges make of the same items, in bounded memory. */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Concurrency } from "effect/Types"
import type { Fate, Judge, Judgement } from "./judge.ts"

/** The items that one gate rejects. */
export interface GateCount<Item> {
  readonly gate: string
  /** How many it rejects on each side. */
  readonly before: number
  readonly after: number
  /** Those that it now rejects and that were admitted, and those that it rejected and that are now admitted. */
  readonly newlyRejected: number
  readonly newlyAdmitted: number
  /** The first few of those two kinds. */
  readonly examples: ReadonlyArray<Item>
}

/** The items for which a table's answer changes in one way. */
export interface RowCount<Item> {
  readonly table: string
  /** The rows that decide, and their answer in the table's own words. */
  readonly before: { readonly rows: ReadonlyArray<number>; readonly answer: string }
  readonly after: { readonly rows: ReadonlyArray<number>; readonly answer: string }
  readonly count: number
  readonly examples: ReadonlyArray<Item>
}

/** The items that go from one fate to another, or keep theirs. */
export interface Move<Item> {
  readonly before: Fate
  readonly after: Fate
  readonly changed: boolean
  readonly count: number
  readonly examples: ReadonlyArray<Item>
}

/** What a change of rules does to some items. Each list has its largest count first. */
export interface Comparison<Item> {
  readonly total: number
  /** Those whose status or answer changes. To be rejected by another gate is no change. */
  readonly changed: number
  /** Admitted before and rejected after, and the reverse. */
  readonly newlyRejected: number
  readonly newlyAdmitted: number
  /** Those that fail only after, as with `NoMatch`. */
  readonly newlyFailed: number
  readonly byGate: ReadonlyArray<GateCount<Item>>
  readonly byRow: ReadonlyArray<RowCount<Item>>
  readonly moves: ReadonlyArray<Move<Item>>
  /** The paths of the tables that were not asked, because a processor comes before them. */
  readonly notAsked: ReadonlyArray<string>
  /** It is `false` if a list had more than 10,000 kinds, and left out the later ones. The counts above are always whole. */
  readonly complete: boolean
}

const mostGroups = 10_000

type Counted<A> = { -readonly [K in keyof A]: K extends "examples" ? Array<unknown> : A[K] }

const makeTally = (mostExamples: number) => {
  const totals = { total: 0, changed: 0, newlyRejected: 0, newlyAdmitted: 0, newlyFailed: 0, complete: true }
  const gates = new Map<string, Counted<GateCount<unknown>>>()
  const rows = new Map<string, Counted<RowCount<unknown>>>()
  const moves = new Map<string, Counted<Move<unknown>>>()

  const groupIn = <G>(groups: Map<string, G>, key: string, make: () => G): G => {
    const group = groups.get(key) ?? make()
    if (groups.size < mostGroups) groups.set(key, group)
    else if (!groups.has(key)) totals.complete = false
    return group
  }
  const keep = ({ examples }: { readonly examples: Array<unknown> }, item: unknown): void => {
    if (examples.length < mostExamples) examples.push(item)
  }

  const addGates = (item: unknown, side: "before" | "after", { gates: names }: Judgement, other: Judgement): void => {
    const flip = side === "after" ? "newlyRejected" : "newlyAdmitted"
    const flips = names.length > 0 && other.fate.status === "admitted"
    if (flips) totals[flip]++
    for (const gate of names) {
      const group = groupIn(gates, gate, () => ({
        gate,
        before: 0,
        after: 0,
        newlyRejected: 0,
        newlyAdmitted: 0,
        examples: []
      }))
      group[side]++
      if (flips) group[flip]++
      if (flips) keep(group, item)
    }
  }

  const addRows = (item: unknown, before: Judgement, after: Judgement): void => {
    const unpaired = [...before.rulings]
    for (const is of after.rulings) {
      const { table } = is.decision
      const at = unpaired.findIndex(({ decision }) => decision.table === table)
      const was = at < 0 ? undefined : unpaired.splice(at, 1)[0]
      if (was === undefined || was.key === is.key) continue
      const group = groupIn(rows, JSON.stringify([table, was.decision.rows, is.decision.rows]), () => ({
        table,
        before: { rows: was.decision.rows, answer: was.text },
        after: { rows: is.decision.rows, answer: is.text },
        count: 0,
        examples: []
      }))
      group.count++
      keep(group, item)
    }
  }

  const add = (item: unknown, before: Judgement, after: Judgement): void => {
    const changed = before.key !== after.key
    totals.total++
    if (changed) totals.changed++
    if (changed && after.fate.status === "failed") totals.newlyFailed++
    addGates(item, "before", before, after)
    addGates(item, "after", after, before)
    addRows(item, before, after)
    const key = JSON.stringify([before.fate.text, after.fate.text, changed])
    const move = groupIn(moves, key, () => ({
      before: before.fate,
      after: after.fate,
      changed,
      count: 0,
      examples: []
    }))
    move.count++
    keep(move, item)
  }

  const largestFirst = <G>(groups: Map<string, G>, size: (group: G) => number): Array<G> =>
    [...groups.values()].sort((a, b) => size(b) - size(a))

  const close = (notAsked: ReadonlyArray<string>): Comparison<unknown> => ({
    ...totals,
    byGate: largestFirst(gates, (gate) => gate.newlyRejected + gate.newlyAdmitted),
    byRow: largestFirst(rows, ({ count }) => count),
    moves: largestFirst(moves, ({ count }) => count),
    notAsked
  })
  return { add, close }
}

/** Compares what two judges make of each item. */
export const compareBy = <E, R>(
  before: Judge,
  after: Judge,
  items: Stream.Stream<unknown, E, R>,
  {
    concurrency = 1,
    examples = 3
  }: { readonly concurrency?: Concurrency | undefined; readonly examples?: number | undefined }
): Effect.Effect<Comparison<unknown>, E, R> =>
  Effect.suspend(() => {
    const tally = makeTally(examples)
    const judged = Stream.mapEffect(
      items,
      (item) => Effect.zipWith(before.judge(item), after.judge(item), (was, is) => [item, was, is] as const),
      { concurrency }
    )
    return Effect.map(
      Stream.runForEach(judged, (each) => Effect.sync(() => tally.add(...each))),
      () => tally.close([...new Set([...before.notAsked, ...after.notAsked])])
    )
  })
