/** A call of a transaction step, or of its undo, whose entry is made and stored inside its transaction. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Task } from "../../base/task.ts"
import type { Call } from "../../workflow/front.ts"
import { decodeCause, stopped } from "./causes.ts"
import { type Digests, withDigests, encodeEntry, type Entry, type Named } from "../journal/rows.ts"
import { type Coding, encodeCall, unstorable } from "./results.ts"
import type { Session } from "./session.ts"
import { byteLength, sizeProblem } from "./sizes.ts"

/** One such call. */
export class TransactionCall {
  /** Its entry, once that has been committed. Whatever the call then seems to end with, this is what counts. */
  entry: Entry | undefined
  /** Whether it has had to wait for the database. */
  wasPaused = false

  private readonly session: Session
  private readonly coding: Coding
  private readonly call: Call
  private readonly row: Named
  private readonly start: number
  private readonly digests: Digests | undefined

  constructor(session: Session, coding: Coding, call: Call, row: Named) {
    this.session = session
    this.coding = coding
    this.call = call
    this.row = row
    this.start = session.now()
    this.digests = session.digests.take()
  }

  /** Follows the call, however that has ended. */
  end(): void {
    if (this.entry === undefined) this.session.digests.putBack(this.digests)
  }

  // A patch that cannot be stored is a defect here and now, while a rollback still takes back all that the step did.
  private entryFor(value: unknown): Task<string> {
    const { call, coding, session, start } = this
    return Effect.flatMap(encodeCall(coding, call, Exit.succeed(value)), (outcome) => {
      if (outcome._tag !== "Succeeded") return Effect.failCause(decodeCause(outcome.cause))
      const text = encodeEntry({ ...outcome, start, end: session.now(), ruled: session.takeRuling(call.place) })
      const { journal, limits } = session.host
      const problem = outcome.value === undefined ? undefined : sizeProblem(limits, byteLength(text), journal.bytes)
      return problem === undefined
        ? Effect.succeed(withDigests(text, this.digests))
        : Effect.die(unstorable(call.place, problem))
    })
  }

  /** Runs the call's code, and commits it with its entry. */
  commit(code: Task): Task {
    const { row, session } = this
    const work = Effect.flatMap(code, (value) => Effect.map(this.entryFor(value), (entry) => ({ value, entry })))
    return Effect.flatMap(
      session.host.transact(row.id, work, () => (this.wasPaused = true)),
      (done) => {
        if (done === undefined) {
          session.abort()
          return stopped
        }
        this.entry = session.host.journal.add(row, done.entry)
        return Effect.succeed(done.value)
      }
    )
  }
}

/** The call that the current fiber makes. */
export const CurrentTransactionCall: Context.Reference<TransactionCall | undefined> = Context.Reference<
  TransactionCall | undefined
>("effect-switchyard/Durable/TransactionCall", { defaultValue: () => undefined })

/** Whether a call runs in a transaction. */
export const isTransactional = ({ place: { node }, role }: Call): boolean =>
  node?._tag === "Step" && node.transaction === true && (role === "run" || role === "undo")
