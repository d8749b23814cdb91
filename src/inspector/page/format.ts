/** Numbers, times and states in words. */
import type { Problem, RunSummary, StateFilter } from "../protocol.ts"
import { now } from "./server.ts"

/** A number with its thousands marked. */
export const number = (count: number): string => count.toLocaleString("en")

/** Such as `1 run` and `2 runs`. */
export const plural = (count: number, noun: string): string => `${number(count)} ${noun}${count === 1 ? "" : "s"}`

const units = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["min", 60_000],
  ["s", 1000]
] as const

/** A duration in its largest unit. */
export const duration = (millis: number): string => {
  const [unit, size] = units.find(([, size]) => millis >= size) ?? ["ms", 1]
  const amount = Math.max(millis, 0) / size
  return `${number(amount < 10 && size > 1 ? Math.floor(amount * 10) / 10 : Math.floor(amount))} ${unit}`
}

/** Such as `5 min ago` and `in 3 d`. */
export const relative = (time: number): string => {
  const ahead = time - now()
  const [unit, size] = units.find(([, size]) => Math.abs(ahead) >= size * 0.99) ?? []
  if (size === undefined) return "just now"
  const amount = `${number(Math.round(Math.abs(ahead) / size))} ${unit}`
  return ahead > 0 ? `in ${amount}` : `${amount} ago`
}

const dateAndTime = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "long" })

/** A time in the reader's zone. */
export const absolute = (time: number): string => dateAndTime.format(time)

/** An error in one line. */
export const problemText = ({ message, name }: Problem): string => [name, message].filter(Boolean).join(": ")

/** The states that runs can be filtered by. */
export const stateNames: Readonly<Record<StateFilter, string>> = {
  running: "Running",
  waiting: "Waiting",
  succeeded: "Succeeded",
  failed: "Failed",
  cancelled: "Cancelled",
  held: "Held",
  rollbackFailed: "Rollback failed",
  outboxFailed: "Outbox failed"
}

/** The state of a run, with any trouble first. */
export const stateOf = ({ hold, rollbackFailed, status }: RunSummary): StateFilter => {
  if (hold !== undefined) return hold.reason === "AfterSuccess" ? "outboxFailed" : "held"
  return rollbackFailed ? "rollbackFailed" : status
}

/** The deadline of a wait that has none. */
const never = 8.64e15

/** What one wait is for. */
export const waitText = ({ child, path, signal, until }: RunSummary["waits"][number]): string => {
  if (child !== undefined) return `Waits for its child run at ${path}`
  if (signal === undefined) return `Sleeps at ${path}, and wakes ${relative(until)}`
  return `Waits for the signal ${signal}${until < never ? `, with its deadline ${relative(until)}` : ""}`
}

/** Why a run stands where it does, or `""` if its state says it all. */
export const reasonOf = (run: RunSummary): string => {
  if (run.hold !== undefined) return run.hold.message.replace(/^it/, "It")
  if (run.error !== undefined) return problemText(run.error)
  if (run.rejectedBy !== undefined) return `Rejected by ${run.rejectedBy}`
  if (run.circle !== undefined) return "Stuck in a circle of runs that wait for each other"
  if (run.queued === "time") return `Begins ${relative(run.beginsAt!)}`
  if (run.queued !== undefined)
    return run.queued === "limit" ? "Queued for a place under its limit" : "Queued for a runner"
  return run.waits[0] === undefined ? "" : waitText(run.waits[0])
}

/** What a run is called: its key, or else the start of its id. */
export const labelOf = ({ id, key }: RunSummary): string => key ?? id.slice(0, 12)
