/** Plays a scenario as an operator would: its turns, and then whatever it takes to bring the run to a success. */
import { Effect } from "effect"
import type { Durable } from "effect-switchyard/durable"
import { type Desk, openDesk } from "./desk.ts"
import { dataAsItWas, namesSpentKey, spentKeys, stopOf } from "./rules/stops.ts"
import { violation } from "./rules/violation.ts"
import type { Scenario, Turn, Wish } from "./scenario.ts"
import type { Stage } from "./stage.ts"

/** How many actions the operator has, once nothing goes wrong any more, to bring the run to its end. */
const mostRepairs = 20
const mostUnblocks = 100

const isOver = ({ books: { rootRun, stored } }: Desk): boolean =>
  !stored.includes(rootRun) || (rootRun.status === "succeeded" && stored.every(({ settled }) => settled))

/** Whether a turn wants to meet the run while it is still under way. */
const interrupts = (turn: Turn | undefined): boolean =>
  turn !== undefined &&
  (turn.wish === "cancel" || turn.wish === "abandon" || "restart" in turn || "crash" in turn || "deploy" in turn)

const letRun = Effect.fnUntraced(function* (desk: Desk) {
  for (let count = 0; count < mostUnblocks && desk.isBlocked(); count++) yield* desk.unblock
  desk.audit.conclude()
})

const insist = Effect.fnUntraced(function* (desk: Desk, action: Durable.Action, run: Durable.Run) {
  const why = yield* desk.act(action, run)
  if (why !== undefined) desk.audit.report([violation("noEnding", why)])
})

/** The runs whose own undo has failed by the ledger, and has not passed since. */
const withFailedUndo = ({ books }: Desk): Array<Durable.Run> => {
  const undos = books.entries.filter(({ role }) => role === "undo")
  const latest = [...new Map(undos.map((undo) => [undo.stepKey, undo])).values()]
  return books.stored.filter(({ id }) => latest.some(({ outcome, run }) => run === id && outcome === "fail"))
}

/** Retries the root. Once an error has said that a key is spent, all that are spent are pruned first. */
const retry = Effect.fnUntraced(function* (desk: Desk) {
  const { audit, books } = desk
  const isSettled = books.stored.every(({ settled }) => settled)
  for (const run of audit.hasMetSpentKey && isSettled ? spentKeys(books) : []) {
    if (!books.pruned.has(run)) yield* desk.pruneRun(run)
  }
  yield* insist(desk, "retry", books.rootRun)
})

/** Takes the action that the docs advise for the family's state. */
const mend = Effect.fnUntraced(function* (desk: Desk) {
  const { audit, books, ledger } = desk
  const root = books.rootRun
  const held = books.stored.find(({ onHold }) => onHold)
  if (held !== undefined) return yield* insist(desk, "resume", held)
  if (root.endedAt === undefined) {
    if (!desk.isBlocked()) return audit.report([violation("noEnding", "The run waits for nothing that can come")])
    if (ledger.hanging === 0) yield* insist(desk, "signal", root)
    return yield* desk.unblock
  }
  const unrepaired = withFailedUndo(desk).at(-1)
  if (unrepaired === undefined) return yield* retry(desk)
  if ((yield* desk.act("retry", root)) !== undefined) return yield* insist(desk, "retryUndo", unrepaired)
  audit.report([violation("noEnding", `retry was accepted while an undo of ${unrepaired.workflow} was failed`)])
})

const abandon = Effect.fnUntraced(function* (desk: Desk) {
  if ((yield* desk.act("abandon", desk.books.rootRun)) !== undefined) return
  desk.audit.conclude()
  desk.ledger.release(false)
  yield* desk.rest
})

const follow = Effect.fnUntraced(function* (desk: Desk, wish: Wish) {
  const { books } = desk
  // Neither a cancel nor `abandon` stops a run that is held for the outbox of a checkpoint.
  if (books.rootRun.endedAt === undefined && books.rootRun.hold?.reason === "AfterSuccess") return yield* mend(desk)
  if (wish === "abandon" && books.rootRun.onHold) return yield* abandon(desk)
  if ((wish === "cancel" || wish === "abandon") && books.rootRun.endedAt === undefined) {
    yield* insist(desk, "cancel", books.rootRun)
    if (wish === "abandon" && books.rootRun.endedAt === undefined) yield* abandon(desk)
    // A cancel waits for a step that cannot be interrupted, and for nothing else.
    while (desk.ledger.hanging > 0) yield* desk.unblock
    return desk.audit.conclude()
  }
  const child = books.stored.findLast(({ parent, status }) => parent !== undefined && status === "failed")
  if (wish === "retryChild" && child !== undefined && (yield* desk.act("retry", child)) === undefined) return
  yield* mend(desk)
})

/** Puts the data back as it was, and gives whether that was possible. */
const putBack = ({ audit, books, ledger }: Desk): boolean => {
  const readings = dataAsItWas(books)
  audit.story.push(readings ? "the data is put back" : "no data leads to all that stands")
  audit.events.push(readings ? "putBack" : "deadEnd")
  if (readings) ledger.pinned = readings
  return readings !== undefined
}

/** Repairs the run until it succeeds. Nothing goes wrong any more. */
const finish = Effect.fnUntraced(function* (desk: Desk) {
  const { audit, books } = desk
  let stops = 0
  for (let count = 0; !isOver(desk) && audit.violations.length === 0; count++) {
    if (count === mostRepairs) return audit.report([violation("noEnding", `${count} repairs did not end the run`)])
    const defect = books.stored.some(({ onHold }) => onHold) ? undefined : stopOf(books.rootRun)
    const stop = namesSpentKey(books, defect) ? undefined : defect
    if (stop !== undefined && stops++ > 0) {
      return audit.report([violation("stoppedWithoutCause", `The data is as it was, and yet: ${stop}`)])
    }
    if (stop !== undefined && !putBack(desk)) return
    yield* mend(desk)
    yield* letRun(desk)
  }
})

const takeTurn = Effect.fnUntraced(function* (desk: Desk, { crash, deploy, prune, restart, wish }: Turn) {
  // A rehearsal says nothing of a settled run that is retried later, nor of a step that finishes after it.
  const isCovered = deploy === "upgrade" || (!desk.books.rootRun.settled && (crash || desk.ledger.hanging === 0))
  if (deploy !== undefined && isCovered) yield* desk.deploy(deploy)
  if (crash || restart || deploy) yield* desk.restart(crash ? "crash" : "restart")
  if (deploy === "upgrade") yield* desk.upgrade
  if (!desk.isBlocked()) desk.audit.conclude()
  if (prune !== undefined && !isOver(desk)) yield* desk.prune(prune)
  if (!isOver(desk)) yield* follow(desk, wish)
})

/** Checks the result, and that a family which needs nobody any more can be pruned. */
const closeBooks = Effect.fnUntraced(function* (desk: Desk) {
  const { audit, books } = desk
  if (books.stored.includes(books.rootRun) && books.rootRun.status === "succeeded") yield* desk.checkResult
  if (audit.violations.length > 0 || books.stored.some((run) => !run.settled || run.rollbackFailed)) return
  yield* desk.prune("all")
  audit.report(books.stored.map(({ workflow }) => violation("wrongPrune", `${workflow} outlasted its family`)))
})

/** Plays a scenario on a database that has no runs. `prefix` begins the names of its workflows. */
export const play = Effect.fnUntraced(function* (stage: Stage, { root, turns }: Scenario, prefix: string) {
  const desk = yield* openDesk(stage, root, prefix)
  for (const [index, turn] of turns.entries()) {
    desk.ledger.set(
      turn.dials,
      turn.faults.filter(({ how }) => stage.allowsHangs || how !== "hang")
    )
    yield* index === 0 ? desk.start : takeTurn(desk, turn)
    if (!interrupts(turns[index + 1]) || !desk.isBlocked()) yield* letRun(desk)
    if (isOver(desk)) break
  }
  desk.ledger.set(turns.at(-1)!.dials, [])
  yield* finish(desk)
  yield* closeBooks(desk)
  const { events, story, violations } = desk.audit
  return { events, story, violations, hasLeftRuns: desk.books.stored.length > 0 }
}, Effect.scoped)
