/** Schedules as they are written. */
import * as Cron from "effect/Cron"
import * as Result from "effect/Result"
import { aFunction, aName, knownOptions } from "../base/settings.ts"
import { hasTypeId } from "../base/tags.ts"
import { definitionFor } from "./registry.ts"
import type { Definition } from "./replay/definition.ts"
import { type Schedule, ScheduleId, type Timing } from "./scheduleTypes.ts"

/** A schedule, checked and with its defaults. */
export interface Settings {
  readonly name: string
  readonly definition: Definition
  readonly cron: string
  readonly timeZone: string
  readonly overlap: "skip" | "allow"
  readonly missed: "latest" | "all" | "none"
  readonly request: (at: Date) => unknown
  /** All of the above but its name and its request, as a text by which runners compare their schedules. */
  readonly terms: string
}

type Written = Omit<Settings, "terms">

type Terms = readonly [workflow: string, version: number, cron: string, zone: string, overlap: string, missed: string]

const withTerms = (written: Written): Settings => {
  const { cron, definition, missed, overlap, timeZone } = written
  const terms: Terms = [definition.name, definition.version, cron, timeZone, overlap, missed]
  return { ...written, terms: JSON.stringify(terms) }
}

/** The name of the workflow in a schedule's terms. */
export const workflowIn = (terms: string): string => (JSON.parse(terms) as Terms)[0]

/** A schedule's terms, as a message gives them. */
export const describeTerms = (terms: string): string => {
  const [workflow, version, cron, zone, overlap, missed] = JSON.parse(terms) as Terms
  const rest = `version ${version} of ${JSON.stringify(workflow)}, overlap: ${overlap}, missed: ${missed}`
  return `${JSON.stringify(cron)} in ${zone} (${rest})`
}

const longestName = 200

const oneOf = <const A extends string>(what: string, value: A | undefined, known: ReadonlyArray<A>): A => {
  if (value === undefined || known.includes(value)) return value ?? known[0]!
  throw new RangeError(`${what} must be one of ${known.join(", ")}, not ${JSON.stringify(value)}`)
}

const checkCron = (what: string, cron: string, timeZone: string): void => {
  const given = `${JSON.stringify(cron)} in the time zone ${JSON.stringify(timeZone)}`
  if (typeof cron !== "string" || typeof timeZone !== "string") {
    throw new RangeError(`${what} needs a cron expression and a time zone as text, not ${given}`)
  }
  const parsed = Cron.parse(cron, timeZone)
  if (Result.isFailure(parsed)) throw new RangeError(`${what} cannot have ${given}: ${parsed.failure.message}`)
  if (Result.isFailure(Result.try(() => Cron.next(parsed.success)))) {
    throw new RangeError(`${what} cannot have ${given}: no date matches it`)
  }
}

/** Checks what was written, and makes a schedule of it. */
export const makeSchedule = <W>(
  name: string,
  workflow: W,
  options: Timing & { readonly request?: ((at: Date) => unknown) | undefined }
): Schedule<W> => {
  const what = `The schedule ${JSON.stringify(aName("A schedule", name))}`
  if (name.length > longestName || /[\p{Cc}\p{Surrogate}]/u.test(name)) {
    throw new RangeError(`A schedule's name must be plain text of at most ${longestName} characters`)
  }
  knownOptions(what, options, ["cron", "timeZone", "overlap", "missed", "request"])
  const { cron, request, timeZone = "UTC" } = options
  checkCron(what, cron, timeZone)
  const settings: Written = {
    name,
    definition: definitionFor(what, workflow),
    cron,
    timeZone,
    overlap: oneOf(`${what}: overlap`, options.overlap, ["skip", "allow"]),
    missed: oneOf(`${what}: missed`, options.missed, ["latest", "all", "none"]),
    request: request === undefined ? () => undefined : aFunction(`${what}: request`, request)
  }
  return { [ScheduleId]: settings, name, workflow }
}

/** Whether a value is a schedule. */
export const isSchedule = (value: unknown): value is Schedule => hasTypeId(value, ScheduleId)

/** Reads the `schedules` option. */
export const schedulesFor = (what: string, schedules: unknown = []): ReadonlyArray<Settings> => {
  if (!Array.isArray(schedules) || !schedules.every(isSchedule)) {
    throw new RangeError(`${what}: schedules must be an array of what Durable.schedule gives`)
  }
  const twice = schedules.find(({ name }, i) => schedules.findIndex((other) => other.name === name) < i)
  if (twice) throw new RangeError(`${what} has two schedules named ${JSON.stringify(twice.name)}`)
  return schedules.map((schedule) => withTerms(schedule[ScheduleId] as Written))
}
