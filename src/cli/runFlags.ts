/** The flags that choose stored runs, and the kinds of value that they take. */
import * as Flag from "effect/cli/Flag"
import * as Duration from "effect/Duration"
import * as Option from "effect/Option"
import type { ListOptions } from "../durable/Durable.ts"
import * as flags from "./flags.ts"

/** Reads a length of time, such as `30 days`. */
export const parseDuration = (text: string): Option.Option<Duration.Duration> =>
  Option.filter(Duration.fromInput(text as Duration.Input), (it) => Duration.isFinite(it) && !Duration.isNegative(it))

// A time of day must have its zone, or the same command would mean another moment on another machine.
const isoTime = /^(\d{4}-\d\d-\d\d)(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/

const parseTime = (text: string, direction: 1 | -1): Option.Option<Date> => {
  const day = isoTime.exec(text)?.[1]
  // `Date` takes the 31st of February for a day in March.
  const date =
    day === undefined
      ? Option.map(parseDuration(text), (it) => new Date(Date.now() + direction * Duration.toMillis(it)))
      : Option.liftPredicate(new Date(text), () => new Date(day).toJSON()?.startsWith(day) === true)
  return Option.filter(date, (it) => !Number.isNaN(it.getTime()))
}

/** A flag for a moment: in ISO 8601, or as a length of time before or after now. */
export const moment = (name: string, side: "ago" | "from now", description: string): Flag.Flag<Date | undefined> =>
  flags.optional(
    Flag.filterMap(
      Flag.String(name),
      (text) => parseTime(text, side === "ago" ? -1 : 1),
      () => `a time such as 2026-03-01 or 2026-03-01T09:00Z, or how long ${side}, such as "2 hours"`
    ),
    `${description} In ISO 8601, or how long ${side}, such as "2 hours".`
  )

const parseTags = (texts: ReadonlyArray<string>): Option.Option<Record<string, string> | undefined> => {
  if (texts.some((text) => text.indexOf("=") < 1)) return Option.none()
  const tags = new Map(texts.map((text) => [text.slice(0, text.indexOf("=")), text.slice(text.indexOf("=") + 1)]))
  if (tags.size < texts.length) return Option.none()
  return Option.some(tags.size === 0 ? undefined : Object.fromEntries(tags))
}

/** `--tag name=value`, any number of times. */
export const tags = (description: string): Flag.Flag<Record<string, string> | undefined> =>
  Flag.String("tag").pipe(
    Flag.withDescription(`${description} As name=value. It may be repeated.`),
    Flag.atLeast(0),
    Flag.filterMap(parseTags, () => "name=value, with each name only once")
  )

/** A flag that is either given or not. */
export const toggle = (name: string, description: string): Flag.Flag<boolean> =>
  Flag.Boolean(name).pipe(Flag.withDescription(description), Flag.withDefault(false))

/** Which runs a command is for. */
export type Filter = Omit<ListOptions, "limit" | "after">

/** A flag for each filter of `Durable.list`. */
export const filter: { readonly [K in keyof Filter]-?: Flag.Flag<Filter[K]> } = {
  workflow: flags.optional(Flag.String("workflow"), "Only the runs of the workflow or policy with this name."),
  // `--version` is the command's own.
  version: flags.optional(
    Flag.filter(
      Flag.Int("workflow-version"),
      (n) => n >= 0,
      () => "a whole number from 0"
    ),
    "Only the runs that began under this version of their workflow."
  ),
  status: flags.optional(
    Flag.Literals("status", ["running", "waiting", "succeeded", "failed", "cancelled"]),
    "Only the runs that stand so. A rejection counts as succeeded."
  ),
  settled: flags.optional(
    Flag.map(Flag.Boolean("unsettled"), (unsettled) => !unsettled),
    "Only the runs that have not ended, or have work left after their end."
  ),
  key: flags.optional(Flag.String("key"), "Only the runs with this key."),
  tags: tags("Only the runs with this tag."),
  onHold: flags.optional(Flag.Boolean("held"), "Only the runs that are on hold."),
  rollbackFailed: flags.optional(Flag.Boolean("failed-rollback"), "Only the runs that ended with an undo failed."),
  parent: flags.optional(Flag.String("parent"), "Only the children of the run with this id."),
  from: moment("from", "ago", "Only the runs that were started then or later."),
  to: moment("to", "ago", "Only the runs that were started then or earlier.")
}
