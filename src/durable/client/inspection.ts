/** What the inspector needs of a run beside its history: its shape, and what can be done to it. It gives no value. */
import * as Effect from "effect/Effect"
import type { Target } from "../../workflow/front.ts"
import type { RunNotFound } from "../errors.ts"
import type { Event } from "../journal/events.ts"
import type { Outline } from "../journal/outline.ts"
import { type Action, actions, refusalOf } from "../repair/refusals.ts"
import { type ClientParts, getRow, type Stored } from "./parts.ts"

/** Something that was done to a run from outside. */
export interface Intervention {
  readonly at: number
  readonly action: Action
  /** The signal's name. */
  readonly signal?: string
}

/** A run, from outside. */
export interface Inspection {
  readonly outline: Outline
  readonly signals: ReadonlyArray<string>
  /** Those that its state allows. */
  readonly actions: ReadonlyArray<Action>
  readonly interventions: ReadonlyArray<Intervention>
  /** It has been asked to stop, and has not ended yet. */
  readonly isStopping: boolean
}

const interventionsIn = (event: Event): Array<Intervention> => {
  const { at } = event
  switch (event._tag) {
    case "Repair":
      return [{ at, action: event.repair }]
    case "Signal":
      return [{ at, action: "signal", signal: event.signal }]
    case "Cancel":
      return [{ at, action: "cancel" }]
    case "ChildrenEnded":
    case "Withdrawn":
    case "Pause":
    case "Upgrade":
      return []
  }
}

/** Inspects a run. */
export const inspect: (parts: ClientParts, run: Target) => Stored<Inspection, RunNotFound> = Effect.fnUntraced(
  function* (parts, target) {
    const { reader, registry } = parts
    const row = yield* getRow(parts, target)
    // Only whether a run can be reopened depends on the rows of its journal.
    const run = yield* reader.load(row, row.state === "failed" || row.state === "cancelled" ? undefined : "eventsOnly")
    const { journal, outline } = run
    const signals = yield* registry.signalsOf(row.definition)
    const isStopping = row.ended_at === null && journal.isStopping
    const isPointless = (action: Action): boolean =>
      (action === "signal" && signals.length === 0) || (action === "cancel" && isStopping && row.hold_reason === null)
    const allowed = yield* Effect.filter(actions, (action) =>
      isPointless(action)
        ? Effect.succeed(false)
        : Effect.map(refusalOf(reader, run, action), (why) => why === undefined)
    )
    return {
      outline,
      signals,
      actions: allowed,
      interventions: journal.log.posted.flatMap(({ event }) => interventionsIn(event)),
      isStopping
    }
  }
)
