/**
 * `retryUndo`. The interpreter must meet each failed undo as it first did, or it would take another way than the one
 * that the journal holds. So the undo is tried again on the side, and the run's error is put right at the end.
 */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { isOwnError } from "../../base/tags.ts"
import type { Task } from "../../base/task.ts"
import { type Call, pathOf, RollbackFailed } from "../../workflow/front.ts"
import { idOf, nameOfCall } from "../journal/rows.ts"
import type { Session } from "./session.ts"

/** The undos of one pass that have been tried again. */
export class RetriedUndos {
  private readonly session: Session
  private readonly rowsToRetry: ReadonlySet<number | undefined>
  /** How the latest try ended, for each failed undo at a path, in the order of the rollback. */
  private readonly latest = new Map<string, Array<Exit.Exit<unknown, unknown>>>()

  constructor(session: Session) {
    this.session = session
    this.rowsToRetry = new Set(session.host.journal.repairs.flatMap(({ undos = [] }) => undos))
  }

  private isToRetry(call: Call): boolean {
    return this.rowsToRetry.has(this.session.host.journal.live.get(idOf(nameOfCall(call)))?.n)
  }

  /** Makes an undo's call through `journaled`, and then the further tries that repairs have asked for. */
  call(call: Call, journaled: (call: Call) => Task): Task {
    if (!this.isToRetry(call)) return journaled(call)
    return Effect.gen({ self: this }, function* () {
      const first = yield* Effect.exit(journaled(call))
      let last = first
      for (let tried = call; this.isToRetry(tried);) {
        tried = { ...tried, attempt: tried.attempt + 1 }
        last = yield* Effect.exit(journaled(tried))
        if (Exit.isFailure(last) && this.session.isPause(last.cause)) return yield* last
      }
      const path = pathOf(call.place)
      this.latest.set(path, [...(this.latest.get(path) ?? []), last])
      return yield* first
    })
  }

  /** The cause that the run ends with, given the one that the interpreter came to. */
  mend(cause: Cause.Cause<unknown>): Cause.Cause<unknown> {
    const error = Cause.squash(cause)
    if (this.latest.size === 0 || !isOwnError<RollbackFailed>(error, "RollbackFailed")) return cause
    const failures = error.failures.flatMap((failure) => {
      const last = this.latest.get(failure.path)?.shift()
      if (last === undefined) return [failure]
      return Exit.isFailure(last) ? [{ path: failure.path, cause: last.cause }] : []
    })
    if (failures.length === 0) return error.cause
    return Cause.fail(new RollbackFailed({ workflow: error.workflow, cause: error.cause, failures }))
  }
}
