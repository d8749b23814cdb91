/**
 * Keeps a run's ending true across replays. Pure steps, `merge`, `select` and the storing of the result are not
 * journaled, so after a deploy a replay can fail where the run did not, or get past where it failed.
 */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { Task } from "../../base/task.ts"
import { summary } from "../../report/print.ts"
import { pathIn } from "../../workflow/front.ts"
import { type Named, named, type Reasons, valueOf } from "../journal/rows.ts"
import { needsRollback } from "../journal/work.ts"
import { decodeCause, encodeCause, stopped } from "./causes.ts"
import type { Definition } from "./definition.ts"
import type { Session } from "./session.ts"

/** The rollback of a whole run, as one pass sees it. */
export class Rollback {
  /** Whether an earlier pass began it. The run may then do no new work but cleaning up, and cannot succeed. */
  readonly hasBegun: boolean
  /** The ids of the rows that this pass has yet to come to. Whoever replays one takes it out. */
  readonly unreplayed: Set<string>
  private readonly session: Session
  private readonly definition: Definition
  private readonly row: Named

  constructor(session: Session, definition: Definition) {
    const { endedAs, journal } = session.host
    this.session = session
    this.definition = definition
    this.row = named({ _tag: "Rollback", key: "", attempt: journal.retries })
    this.hasBegun = journal.live.has(this.row.id) || endedAs === "failed" || endedAs === "cancelled"
    this.unreplayed = new Set(journal.live.keys())
  }

  /** Holds the run, and gives whether it did, if it got further than the replay that has failed with this cause. */
  holdsFor(cause: Cause.Cause<unknown>): boolean {
    const { definition, session } = this
    const { endedAs, journal } = session.host
    if (definition.isSkeleton) return false
    const rows = [...this.unreplayed].flatMap((id) => journal.live.get(id) ?? [])
    const missed = rows.findLast((row) => needsRollback({ journal, outline: definition.outline }, row))
    if (missed === undefined && endedAs !== "succeeded") return false
    const where = missed === undefined ? "its end" : JSON.stringify(pathIn(missed.name.key))
    const message = `its replay now fails before ${where}, which it had come to: ${summary(Cause.squash(cause))}`
    session.hold ??= { reason: "Unreadable", message, cause }
    session.pause()
    return true
  }

  /** Stores that the run is about to be undone, and gives the cause that it is to end with. */
  begin(cause: Cause.Cause<unknown>): Task<Cause.Cause<unknown>> {
    const { definition, row, session } = this
    if (this.holdsFor(cause)) return stopped
    // A cancel is stored as an event, and stops every replay.
    const isStopped = Cause.hasInterruptsOnly(cause)
    if (isStopped && !session.host.journal.live.has(row.id)) return Effect.succeed(cause)
    const entry = session.entry(row, () =>
      session.at({ _tag: "Succeeded", value: encodeCause(cause, definition.errors) })
    )
    return Effect.map(entry, (stored) =>
      isStopped ? decodeCause(valueOf(stored) as Reasons, definition.errors) : cause
    )
  }
}
