/** The permits that a run keeps beyond its end, so that the outboxes of one key's runs keep their order. */
import * as Effect from "effect/Effect"
import type { Definition } from "../replay/definition.ts"
import type { Session } from "../replay/session.ts"
import type { OwnedRun } from "./ownedRun.ts"
import type { Workplace } from "./workplace.ts"

/**
 * Follows a pass, and passes on the run's permits if that has brought its outbox to an end. Its detached work may go on.
 * The permits of a run that is held or settled need no word: its row says so.
 */
export const passOnAfterOutbox = (
  { passOnPermits }: Workplace,
  run: OwnedRun,
  { plan }: Definition,
  session: Session
): Effect.Effect<unknown, unknown> =>
  Effect.suspend(() => {
    const hasKept = run.row.stage !== null && plan.hasOutbox && run.current.state === "succeeded"
    if (!hasKept || session.isPaused) return Effect.void
    return session.whileWorking(run.untilDone("pass on its permits", passOnPermits(run.row), () => session.isAborted))
  })
