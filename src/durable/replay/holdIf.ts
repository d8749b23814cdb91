/** `holdIf`: a step's last error pauses the run where it stands, in place of undoing it. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { summary } from "../../report/print.ts"
import { isFinal } from "../../resilience/final.ts"
import { isDetached, type Journal, keyOf, pathOf, type StepNode } from "../../workflow/front.ts"
import { named, valueOf } from "../journal/rows.ts"
import { stopped } from "./causes.ts"
import type { PassState } from "./passState.ts"
import { isStopped, Stops } from "./stop.ts"

/** `Journal.failOrHold` for one pass. The decision is journaled, so a changed test leaves alone a run that is past it. */
export const failOrHoldOf =
  ({ rollback, session }: PassState): Journal["failOrHold"] =>
  (place, attempt, error) =>
    Effect.flatMap(Stops, (stops) => {
      // Detached work deals with its own failures, and a hold would stop the rest of the run with it.
      if (isDetached(place)) return Effect.fail(error)
      const row = named({ _tag: "Hold", key: keyOf(place), attempt } as const)
      if (rollback.hasBegun && !session.host.journal.live.has(row.id)) return Effect.fail(error)
      const holdIf = (place.node as StepNode).handling!.holdIf!
      const holds = (): boolean => !isStopped(stops) && !isFinal(error) && holdIf(error) === true
      const decision = session.entry(row, () => session.at({ _tag: "Succeeded", value: holds() }))
      return Effect.flatMap(decision, (entry) => {
        if (valueOf(entry) !== true) return Effect.fail(error)
        if (isStopped(stops)) return stopped
        const path = pathOf(place)
        const message = `its step ${JSON.stringify(path)} failed: ${summary(error)}`
        session.hold ??= { reason: "StepFailed", message, path, cause: Cause.fail(error) }
        session.pause()
        return stopped
      })
    })
