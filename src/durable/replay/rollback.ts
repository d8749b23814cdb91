/**
 * Keeps a run's ending true across replays. Pure steps, `merge`, `select` and the storing of the result are not
 * journaled, so after a deploy a replay can fail where the run did not, or get past where it failed.
 */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { Task } from "../../base/task.ts"
import { summary } from "../../report/print.ts"
import { type Call, describePlace, keyOf, type Place, type StepNode } from "../../workflow/front.ts"
import { lineOf, traitsIn } from "../repair/lines.ts"
import { Sequence } from "../repair/sequence.ts"
import { standingSteps, unendedSteps } from "../repair/voids.ts"
import { decodeCause, encodeCause, type Reason, stopped } from "./causes.ts"
import { isDetached } from "./defects.ts"
import type { Definition } from "./definition.ts"
import { nameOf } from "./entries.ts"
import { isStep } from "./results.ts"
import type { Session } from "./session.ts"
import type { Json } from "./values.ts"

/** The rollback of a whole run, as one pass sees it. */
export class Rollback {
  /** Whether an earlier pass began it. The run may then do no new work but cleaning up, and cannot succeed. */
  readonly hasBegun: boolean
  /** The names of the rows that this pass has yet to come to. Whoever replays one takes it out. */
  readonly unreplayed: Set<string>
  private readonly session: Session
  private readonly definition: Definition
  /** Each retry of the run can fail anew, so each has its own entry. */
  private readonly name: string
  /** The steps that this pass has replayed and whose undos it has yet to come to, by the names of those. */
  private readonly undoneSteps = new Map<string, Place>()

  constructor(session: Session, definition: Definition) {
    const { endedAs, journal } = session.host
    this.session = session
    this.definition = definition
    this.name = nameOf(`#rollback[${journal.retries}]`)
    this.hasBegun = journal.entries.has(this.name) || endedAs === "failed" || endedAs === "cancelled"
    this.unreplayed = new Set([...journal.entries.keys(), ...journal.cutOff.keys()])
  }

  /** Notes that this pass has come to the call with this name. */
  reached(call: Call, name: string): void {
    const { place } = call
    this.unreplayed.delete(name)
    this.undoneSteps.delete(name)
    if (this.unreplayed.size === 0 || !isStep(call) || !(place.node as StepNode).undo) return
    const undo = nameOf(keyOf(place), "step", "undo", 1)
    if (this.unreplayed.has(undo) && !isDetached(place)) this.undoneSteps.set(undo, place)
  }

  /**
   * The defect for new work at a place that follows an undone step. A block's attempt that failed outside the journal
   * can pass on a replay, under mended code or with the payload of a `retry`, while its steps stay undone.
   */
  defectAt(place: Place): Error | undefined {
    if (this.undoneSteps.size === 0 || isDetached(place)) return undefined
    const later = new Sequence(traitsIn(this.definition.outline))
    later.add(keyOf(place))
    const undone = Array.from(this.undoneSteps.values()).find((step) => later.meets(keyOf(step)))
    if (undone === undefined) return undefined
    return new Error(
      `The step ${describePlace(undone)} was undone after a failure that its replay no longer meets, so the run ` +
        "cannot go on from it. Start a new run for what is left"
    )
  }

  /** Holds the run, and gives whether it did, if it got further than the replay that has failed with this cause. */
  holdsFor(cause: Cause.Cause<unknown>): boolean {
    const { definition, session } = this
    const traitsAt = traitsIn(definition.outline)
    const lines = Array.from(this.unreplayed, (name, n) => lineOf(n, name, session.entries.get(name)))
    const missed = standingSteps(traitsAt, lines)[0] ?? unendedSteps(traitsAt, lines)[0]
    if (missed === undefined && session.host.endedAs !== "succeeded") return false
    const where = missed === undefined ? "its end" : JSON.stringify(missed.path)
    const message = `its replay now fails before ${where}, which it had come to: ${summary(Cause.squash(cause))}`
    session.hold ??= { reason: "Unreadable", message, cause }
    session.pause()
    return true
  }

  /** Stores that the run is about to be undone, and gives the cause that it is to end with. */
  begin(cause: Cause.Cause<unknown>): Task<Cause.Cause<unknown>> {
    const { definition, name, session } = this
    if (this.holdsFor(cause)) return stopped
    // A cancel is stored as an event, and stops every replay.
    const isStopped = Cause.hasInterruptsOnly(cause)
    if (isStopped && !session.entries.has(name)) return Effect.succeed(cause)
    const entry = session.entry(name, () => {
      const now = session.now()
      return { start: now, end: now, value: encodeCause(cause, definition.errors) as Json }
    })
    return Effect.map(entry, ({ value }) =>
      isStopped ? decodeCause(value as ReadonlyArray<Reason>, definition.errors) : cause
    )
  }
}
