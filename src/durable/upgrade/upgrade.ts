/** Moves runs to another definition. Each move is one commit, made while the run has no owner. */
import * as Cause from "effect/Cause"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { type ClientParts, writeAndWake } from "../client/parts.ts"
import type { DefinitionRefused, StoreError } from "../errors.ts"
import { withFormerMasks } from "../history/masks.ts"
import { encodeEvent } from "../journal/events.ts"
import { renamedId } from "../journal/renames.ts"
import { storedDefinition } from "../journal/storedRun.ts"
import { refuseIfChanged } from "../registry.ts"
import { eachRun } from "../rehearsal/eachRun.ts"
import { lineOf } from "../rehearsal/nextWake.ts"
import type { Definition } from "../replay/definition.ts"
import { machineClock } from "../runner/retrying.ts"
import type { RunRow } from "../store/rows.ts"
import type { Selection } from "../store/runQueries.ts"
import { changeOf } from "./change.ts"
import { type Goal, judge, type Move } from "./judge.ts"
import type { Obstacle } from "./obstacles.ts"

/** A run that has not moved, and why. */
export interface Stayed {
  readonly run: string
  /** The part at fault. It is empty where that is the run as a whole. */
  readonly path: string
  readonly message: string
}

/** What an upgrade has done, or in a dry run would do. */
export interface Upgraded {
  readonly moved: number
  readonly stayed: ReadonlyArray<Stayed>
}

/** What became of one run. It has moved unless it has an `obstacle`. */
export interface Judged {
  readonly run: string
  /** The version that it was under. */
  readonly version: number
  readonly obstacle: Obstacle | undefined
}

/** Which runs to move. Without a `version` in the selection, no run is moved to a lower one. */
export interface Upgrading {
  readonly definition: Definition
  readonly selection: Selection
  readonly isDryRun: boolean
}

/** How many milliseconds a run's owner has to give it up, and how many once that owner has let one such time pass. */
const patience = 30_000
const patienceAfterwards = 1000

/** An owner that was reading the run when it was asked has not heard, so it is asked again after this many milliseconds. */
const askAgainAfter = 3000

const pauseBetweenLooks = Duration.millis(20)

/** How often a run is judged, while it keeps changing before its move can be stored. */
const mostTries = 20

const busy: Obstacle = {
  path: "",
  message: "its runner has not given it up in time: it is in a long step, or that runner is down. Upgrade again later"
}

const restless: Obstacle = { path: "", message: "it changed at every try to move it. Upgrade again" }

const unreplayable = (cause: Cause.Cause<unknown>): Effect.Effect<Obstacle> =>
  Effect.succeed({ path: "", message: `it could not be replayed: ${lineOf(cause)}` })

const makeMover = (parts: ClientParts, { definition, isDryRun, selection }: Upgrading, digest: string) => {
  const { clock, guard, reader, store } = parts
  const goals = new Map<string, Goal>()
  const slowOwners = new Set<string | null>()

  const goalFor = Effect.fnUntraced(function* (row: RunRow) {
    if (goals.has(row.definition)) return goals.get(row.definition)!
    const change = changeOf({ outline: yield* reader.outlineOf(row.definition), version: row.version }, definition)
    // The rows that a run brings along hold what its old Schemas wrote, so what those kept secret stays so.
    if (!isDryRun) {
      const { masks } = yield* storedDefinition(store, guard, row.definition)
      const rename = (id: string): string => renamedId(change.renames, id)
      yield* guard(
        store.define(yield* storedDefinition(store, guard, digest), (own) => withFormerMasks(own, masks, rename))
      )
    }
    goals.set(row.definition, { definition, digest, change })
    return goals.get(row.definition)!
  })

  const askToLeave = (row: RunRow): Effect.Effect<unknown, StoreError> => {
    const now = clock.currentTimeMillisUnsafe()
    const entry = encodeEvent({ _tag: "Pause", at: now, pause: true })
    const posting = {
      run: row.id,
      entry,
      bytes: entry.length,
      mostBytes: Number.MAX_SAFE_INTEGER,
      now,
      isCancel: false
    }
    return writeAndWake(parts, store.post(posting), (_, runner) => runner.wake(row))
  }

  /** Gives whether the run's owner has let it go. */
  const awaitRelease = Effect.fnUntraced(function* (row: RunRow) {
    const began = performance.now()
    for (
      let asked = -Infinity;
      performance.now() - began < (slowOwners.has(row.owner) ? patienceAfterwards : patience);
    ) {
      if (performance.now() - asked > askAgainAfter) {
        asked = performance.now()
        yield* askToLeave(row)
      }
      yield* machineClock.sleep(pauseBetweenLooks)
      if ((yield* reader.find(row.id))?.epoch !== row.epoch) return true
    }
    slowOwners.add(row.owner)
    return false
  })

  const commit = (
    row: RunRow,
    { began, event, wakes }: Move,
    wasAsked: boolean
  ): Effect.Effect<boolean, StoreError> => {
    const { version } = definition
    const moving = { row, digest, version, entry: encodeEvent(event), began, now: event.at, wakes: wakes || wasAsked }
    const isDue = moving.wakes || row.hold_reason !== null || row.state === "running"
    return writeAndWake(parts, store.move(moving), (isMoved, runner) => isMoved && isDue && runner.wake(row))
  }

  const isWanted = (row: RunRow | undefined): row is RunRow => {
    if (row === undefined || row.definition === digest || (row.done === 1 && row.state === "succeeded")) return false
    return selection.version === undefined ? row.version <= definition.version : row.version === selection.version
  }

  // An obstacle counts only once the run is seen not to have moved while it was read.
  return Effect.fnUntraced(function* (first: RunRow): Effect.fn.Return<Judged | undefined, StoreError> {
    const judged = (obstacle?: Obstacle): Judged => ({ run: first.id, version: first.version, obstacle })
    let row: RunRow | undefined = first
    let wasAsked = false
    for (let tries = 0; tries < mostTries; tries++) {
      if (!isWanted(row)) return undefined
      const goal = yield* goalFor(row)
      const read = Effect.flatMap(reader.load(row, "request"), (run) =>
        judge(run, goal, clock.currentTimeMillisUnsafe())
      )
      const verdict: Move | Obstacle = yield* Effect.catchCauseIf(read, Cause.hasDies, unreplayable)
      if ("event" in verdict) {
        if (isDryRun || (row.owner === null && (yield* commit(row, verdict, wasAsked)))) return judged()
        wasAsked ||= row.owner !== null
        if (row.owner !== null && !(yield* awaitRelease(row))) return judged(busy)
      }
      const latest: RunRow | undefined = yield* reader.find(row.id)
      if (!("event" in verdict) && latest?.epoch === row.epoch) return judged(verdict)
      row = latest
    }
    return judged(restless)
  })
}

/** Unless a status is chosen, the runs that are unsettled, and then those that have failed and may yet be retried. */
const selectionsOf = ({ definition, selection }: Upgrading): ReadonlyArray<Selection> => {
  const own = { ...selection, workflow: definition.name }
  if (own.state !== undefined || own.settled !== undefined) return [own]
  return [
    { ...own, settled: false },
    { ...own, state: "failed", settled: true }
  ]
}

/** Moves the runs that can move, and tells of each run as it goes. */
export const upgradeAll = (
  parts: ClientParts,
  upgrading: Upgrading
): Stream.Stream<Judged, DefinitionRefused | StoreError> =>
  Stream.unwrap(
    Effect.gen(function* () {
      const { definition, isDryRun } = upgrading
      if (definition.refusal) return yield* definition.refusal
      const digest = yield* isDryRun
        ? refuseIfChanged(parts.store, parts.guard, definition)
        : parts.registry.admit(definition)
      const move = makeMover(parts, upgrading, digest)
      let left = upgrading.selection.limit
      const visit = (row: RunRow): ReturnType<typeof move> => {
        left--
        return move(row)
      }
      return Stream.fromIterable(selectionsOf(upgrading)).pipe(
        Stream.flatMap((selection) => (left > 0 ? eachRun(parts, { ...selection, limit: left }, visit) : Stream.empty)),
        Stream.filter((judged) => judged !== undefined)
      )
    })
  )

/** Counts the runs that have moved, and keeps those that have stayed. */
export const upgradedOf = <E>(runs: Stream.Stream<Judged, E>): Effect.Effect<Upgraded, E> =>
  Stream.runFold(
    runs,
    () => ({ moved: 0, stayed: [] as Array<Stayed> }),
    (found, { obstacle, run }) => {
      if (obstacle === undefined) found.moved++
      else found.stayed.push({ run, ...obstacle })
      return found
    }
  )
