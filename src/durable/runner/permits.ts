/** The permits that a run keeps beyond its end, so that the outboxes of one key's runs keep their order. */
import * as Effect from "effect/Effect"
import type { Session } from "../replay/session.ts"
import type { OwnedRun } from "./ownedRun.ts"
import type { Workplace } from "./workplace.ts"

/** Passes on the permits of a run whose outbox has ended. Its detached work may go on. */
export const passOnAfterOutbox = (
  { passOnPermits }: Workplace,
  run: OwnedRun,
  session: Session
): Effect.Effect<unknown, unknown> =>
  Effect.suspend(() =>
    run.row.stage === null
      ? Effect.void
      : session.whileWorking(run.untilDone("pass on its permits", passOnPermits(run.row), () => session.isAborted))
  )
