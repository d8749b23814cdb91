/** What comes to a run from outside. Events are encoded and decoded here and nowhere else. */
import type { Json } from "effect/Schema"
import type { State } from "../store/rows.ts"
import type { Hold } from "./hold.ts"
import type { Reasons } from "./rows.ts"

/** A way to repair a run. */
export type Repair = "resume" | "retry" | "retryUndo" | "abandon"

/** A repair, and what the run was like before it. */
export interface RepairEvent {
  readonly _tag: "Repair"
  readonly at: number
  readonly repair: Repair
  /** The number of the journal's last row at the time. */
  readonly after: number
  /** The rows that it sets aside: no replay goes by them any more. */
  readonly voids?: ReadonlyArray<number> | undefined
  /** The rows of the failed undos that are to be tried again. */
  readonly undos?: ReadonlyArray<number> | undefined
  /** Marks an `abandon` that gives up only the failed `afterSuccess` steps at a checkpoint, so that the run goes on. */
  readonly goesOn?: true | undefined
  readonly was: State
  readonly cause?: Reasons | undefined
  readonly hold?: Hold | undefined
}

/** The move of a run to another definition. */
export interface UpgradeEvent {
  readonly _tag: "Upgrade"
  readonly at: number
  /** The digest of the definition that it moved to, and that one's version. */
  readonly upgrade: string
  readonly version: number
  readonly from: { readonly definition: string; readonly version: number }
  /** The number of the journal's last row at the time, and that of the checkpoint at which it then began, or 0. */
  readonly after: number
  readonly checkpoint: number
  /** For each part that has another name, its path before and after. */
  readonly renames: ReadonlyArray<readonly [before: string, after: string]>
  /** The paths of the new parts that the run goes without, wherever it was past their place. */
  readonly added: ReadonlyArray<string>
}

/** An event, and when it was posted. */
export type Event =
  /** `hold` is the hold for a defect or a failed step that the cancel lifted. */
  | { readonly _tag: "Cancel"; readonly at: number; readonly hold?: Hold | undefined }
  | {
      readonly _tag: "Signal"
      readonly at: number
      readonly signal: string
      readonly json: Json
      readonly asked?: true | undefined
    }
  /** What is left of a signal that was asked, and withdrawn before the run took it. */
  | { readonly _tag: "Withdrawn"; readonly at: number }
  | { readonly _tag: "ChildrenEnded"; readonly at: number; readonly children: ReadonlyArray<string> }
  /** Asks the run's owner to let its calls finish and give it up for a moment, so that it can be upgraded. */
  | { readonly _tag: "Pause"; readonly at: number; readonly pause: true }
  | RepairEvent
  | UpgradeEvent

/** An event is stored without its tag, and is known by the field that only its kind has. */
const tagsByField = {
  cancel: "Cancel",
  signal: "Signal",
  withdrawn: "Withdrawn",
  children: "ChildrenEnded",
  pause: "Pause",
  repair: "Repair",
  upgrade: "Upgrade"
} as const

/** The text of an event. */
export const encodeEvent = ({ _tag, at, ...rest }: Event): string =>
  JSON.stringify({ at, ...(_tag === "Cancel" && { cancel: true }), ...rest })

/** The text of a `Withdrawn` event after its first comma. */
export const withdrawnRest: string = '"withdrawn":true}'

/** A pattern for SQL's `LIKE` that the text of a `retry` or a `retryUndo` matches. */
export const reopeningPattern: string = '{"at":%,"repair":"retry%'

/** Reads an event. It throws at one that no release has stored. */
export const decodeEvent = (text: string): Event => {
  const stored = JSON.parse(text) as object
  const _tag = Object.entries(tagsByField).find(([field]) => field in stored)?.[1]
  if (_tag === undefined) throw new TypeError("The run has an event that this release cannot read")
  return { _tag, ...stored } as Event
}

/** Whether an event is this repair. */
export const isRepair = <R extends Repair>(event: Event, repair: R): event is RepairEvent & { readonly repair: R } =>
  event._tag === "Repair" && event.repair === repair

/** Whether an event asks its run to stop. */
export const asksToStop = (event: Event): boolean =>
  event._tag === "Cancel" || (isRepair(event, "abandon") && !event.goesOn)

/** The events that ask a run to stop, and still count. A `retry` takes back those before it. */
export const stopsIn = (events: ReadonlyArray<Event>): ReadonlyArray<Event> =>
  events.slice(events.findLastIndex((event) => isRepair(event, "retry")) + 1).filter(asksToStop)
