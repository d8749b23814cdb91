/**
 * Keeps a run's rollback true across replays. Pure steps, `merge`, `select` and the storing of the result are not
 * journaled, so after a deploy a replay can fail where the run did not, or get past where it failed.
 */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { Task } from "../../base/task.ts"
import { summary } from "../../report/print.ts"
import { lineOf, traitsIn } from "../repair/lines.ts"
import { standingSteps } from "../repair/voids.ts"
import { decodeCause, encodeCause, type Reason, stopped } from "./causes.ts"
import type { Definition } from "./definition.ts"
import { nameOf } from "./entries.ts"
import type { Session } from "./session.ts"
import type { Json } from "./values.ts"

/** The rollback of a whole run, as one pass sees it. */
export class Rollback {
  /** Whether an earlier pass began it. The run may then do no new work but cleaning up, and cannot succeed. */
  readonly hasBegun: boolean
  private readonly session: Session
  private readonly definition: Definition
  /** Each retry of the run can fail anew, so each has its own entry. */
  private readonly name: string
  private readonly unreplayed: Set<string>

  constructor(session: Session, definition: Definition) {
    this.session = session
    this.definition = definition
    this.name = nameOf(`#rollback[${session.host.journal.retries}]`)
    this.hasBegun = session.entries.has(this.name)
    this.unreplayed = new Set(session.entries.keys())
  }

  /** Notes that the pass has come to the entry of this name. */
  replayed(name: string): void {
    this.unreplayed.delete(name)
  }

  /** Stores that the run is about to be undone, and gives the cause that it is to end with. */
  begin(cause: Cause.Cause<unknown>): Task<Cause.Cause<unknown>> {
    const { definition, session } = this
    const lines = Array.from(this.unreplayed, (name, n) => lineOf(n, name, session.entries.get(name)))
    const [missed] = standingSteps(traitsIn(definition.outline), lines)
    if (missed !== undefined) {
      const step = JSON.stringify(missed.path)
      const message = `its replay now fails before ${step}, which it has done: ${summary(Cause.squash(cause))}`
      session.hold ??= { reason: "Unreadable", message, cause }
      session.pause()
      return stopped
    }
    // A cancel is stored as an event, and stops every replay.
    const isStopped = Cause.hasInterruptsOnly(cause)
    if (isStopped && !this.hasBegun) return Effect.succeed(cause)
    const entry = session.entry(this.name, () => {
      const now = session.now()
      return { start: now, end: now, value: encodeCause(cause, definition.errors) as Json }
    })
    return Effect.map(entry, ({ value }) =>
      isStopped ? decodeCause(value as ReadonlyArray<Reason>, definition.errors) : cause
    )
  }
}
