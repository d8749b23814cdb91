/** Makes the nodes that pause a run, and refuses nonsense where it is written. */
import type * as DateTime from "effect/DateTime"
import type * as Duration from "effect/Duration"
import { knownOptions, toMillis } from "../../base/settings.ts"
import { lineageOf } from "./lineage.ts"
import { labelOf } from "./nodes.ts"
import type { AwaitedSignal, Code, WaitNode } from "./plan.ts"

/** The options of a wait for a signal. */
export interface WaitOptions {
  readonly deadline: Duration.Input | Date | DateTime.DateTime | Code
}

/** The milliseconds since the epoch of a `Date` or a `DateTime`, and `NaN` for anything else. */
export const epochMillis = (moment: unknown): number =>
  moment instanceof Date ? moment.getTime() : ((moment as DateTime.DateTime | undefined)?.epochMilliseconds ?? NaN)

const durationCode = (what: string, duration: unknown): Code => {
  if (typeof duration === "function") return duration as Code
  const millis = toMillis(duration as Duration.Input)
  if (Number.isFinite(millis) && millis >= 0) return () => millis
  throw new RangeError(`${what} needs a finite duration, such as "2 hours", not ${String(duration)}`)
}

const fixedMillisOf = (time: unknown): number | undefined =>
  typeof time === "function" || Number.isFinite(epochMillis(time)) ? undefined : toMillis(time as Duration.Input)

/** A sleep for a length of time. */
export const sleepNode = (name: string, time: Duration.Input | Code): WaitNode => ({
  _tag: "Wait",
  name,
  undoable: false,
  duration: durationCode(labelOf("sleep", name), time),
  fixedMillis: fixedMillisOf(time),
  signal: undefined
})

/** A sleep until a moment. */
export const sleepUntilNode = (name: string, moment: unknown): WaitNode => {
  if (typeof moment === "function") return { ...sleepNode(name, moment as Code), isMoment: true }
  if (Number.isFinite(epochMillis(moment))) return sleepUntilNode(name, () => moment)
  throw new RangeError(`${labelOf("sleep", name)} needs a valid Date or DateTime, or a function that gives one`)
}

/** A wait for one signal. */
export const waitNode = (name: string, signal: AwaitedSignal, options: WaitOptions): WaitNode => {
  const label = labelOf("wait", name)
  if (typeof signal?.receive !== "function") throw new RangeError(`${label} needs a signal from Signal.make`)
  knownOptions(label, options ?? {}, ["deadline", "was"])
  const deadline = options?.deadline
  const duration = Number.isFinite(epochMillis(deadline))
    ? () => deadline
    : durationCode(`${label}: deadline`, deadline)
  const lineage = lineageOf(label, { ...options })
  const fixedMillis = fixedMillisOf(deadline)
  return { _tag: "Wait", name, ...lineage, undoable: false, awaits: signal, duration, fixedMillis, signal }
}

/** A wait for the first of several signals. */
export const waitForAnyNode = (name: string, signals: ReadonlyArray<AwaitedSignal>, options: WaitOptions): WaitNode => {
  const label = labelOf("wait", name)
  const [first] = Array.isArray(signals) ? signals.map((signal) => waitNode(name, signal, options)) : []
  if (first === undefined) throw new RangeError(`${label} needs an array of at least one signal`)
  const tags = new Set(["Timeout", ...signals.map((signal) => signal.name)])
  if (tags.size <= signals.length) throw new RangeError(`${label} needs signals of different names, and none "Timeout"`)
  return { ...first, signal: undefined, anyOf: [...signals] }
}

/** The signals that a node waits for. */
export const signalsOf = ({ anyOf, signal }: WaitNode): ReadonlyArray<AwaitedSignal> =>
  anyOf ?? (signal ? [signal] : [])
