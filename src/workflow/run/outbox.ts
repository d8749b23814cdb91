/** The `afterSuccess` steps of a run that has succeeded. */
import * as Effect from "effect/Effect"
import { identity } from "effect/Function"
import { type Task, toTask } from "../../base/task.ts"
import { Deadline } from "../../resilience/final.ts"
import { withHandling } from "./handling.ts"
import { aroundCall, type Line, type Postponed, type Trail } from "./line.ts"
import { Outliving } from "./outliving.ts"
import type { OutboxStep } from "./seam.ts"
import { discard, logAndContinue } from "./undo.ts"

/** The one method that is used of Effect's `SqlClient`. Importing its key would bring SQL into every bundle. */
interface Transactions {
  /** Puts work off until the open transaction has committed. Outside a transaction the work runs at once. */
  readonly afterCommit: (work: Task) => Task
}

const sqlClientKey = "effect/sql/SqlClient"

const stepOf = (line: Line, { node, payload, place }: Postponed): OutboxStep => {
  const body = Effect.suspend(() => Effect.map(toTask(node.code(payload)), (value) => discard(value, place)))
  const limit = node.handling?.limit
  const limited = limit ? Effect.suspend(() => limit(body, payload)) : body
  const attempt = (n: number): Task => aroundCall(line, { place, role: "run", attempt: n, payload }, limited)
  return { place, task: withHandling(line, place, node.handling, attempt, identity) }
}

/** The steps that wait on a line's trail, in the order written. */
export const outboxOf = (line: Line): Array<OutboxStep> => {
  const steps: Array<OutboxStep> = []
  const unread: Trail["entries"] = [line.trail]
  for (let entry = unread.pop(); entry !== undefined; entry = unread.pop()) {
    if ("node" in entry) steps.push(stepOf(line, entry))
    else if ("entries" in entry) for (const inner of entry.entries.toReversed()) unread.push(inner)
  }
  return steps
}

/** Runs the steps in turn, once any transaction around the run has committed. A failure is only logged. */
export const runOutbox = (line: Line, steps: ReadonlyArray<OutboxStep>): Task =>
  line.run.seam?.journal?.afterSuccess(steps) ??
  Effect.withFiber((fiber) => {
    const all = Effect.forEach(steps, ({ place, task }) => logAndContinue(line, "The afterSuccess step", place, task))
    const work = Effect.updateContext(all, fiber.getRef(Outliving))
    const sql = fiber.context.mapUnsafe.get(sqlClientKey) as Transactions | undefined
    if (sql === undefined) return work
    // The run may have ended by then, and with it its own hold on a timeout around the transaction.
    const deadline = fiber.getRef(Deadline)
    const hold = Effect.sync(() => deadline?.hold())
    const held = Effect.acquireUseRelease(
      hold,
      () => work,
      (release) => Effect.sync(() => release?.())
    )
    return sql.afterCommit(Effect.uninterruptible(held))
  })
