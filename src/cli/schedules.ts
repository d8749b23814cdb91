/** The `schedules` commands. They need no module. */
import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import { printable } from "../data/printable.ts"
import type { ScheduleState } from "../durable/Durable.ts"
import type { Subcommand } from "./commands.ts"
import * as flags from "./flags.ts"
import { jsonLine } from "./json.ts"
import { columns, iso, time } from "./runText.ts"
import { hidePasswords } from "./secrets.ts"
import { onDatabase } from "./stored.ts"

const oneSchedule = {
  db: flags.db,
  name: Argument.String("schedule").pipe(Argument.withDescription("The schedule's name."))
}

const scheduleJson = (schedule: ScheduleState): object => ({
  ...schedule,
  nextAt: schedule.nextAt === undefined ? undefined : iso(schedule.nextAt),
  pendingAt: schedule.pendingAt === undefined ? undefined : iso(schedule.pendingAt),
  dropped: schedule.dropped?.map(({ from, reason, to }) => ({ from: iso(from), to: iso(to), reason })),
  problem: schedule.problem && hidePasswords(schedule.problem)
})

const nextOf = ({ nextAt, orphaned }: ScheduleState): string => {
  if (nextAt === undefined) return orphaned ? "paused, no runner" : "paused"
  return orphaned ? "no runner" : time(nextAt)
}

const remarkOn = ({ dropped, pendingAt, problem }: ScheduleState): string => {
  const last = problem === undefined ? dropped?.at(-1) : undefined
  const remarks = [
    pendingAt !== undefined && `The tick at ${time(pendingAt)} waits for a runner`,
    problem && hidePasswords(problem),
    last && `Last tick with no run: ${time(last.to)} (${last.reason})`
  ]
  return remarks.filter(Boolean).join(". ")
}

const table = (schedules: ReadonlyArray<ScheduleState>): Array<string> => {
  if (schedules.length === 0) return ["No schedules"]
  const rows = schedules.map((schedule) => {
    const { cron, lastRun = "", name, timeZone, workflow } = schedule
    return [name, workflow, cron, timeZone, nextOf(schedule), lastRun, remarkOn(schedule)]
  })
  return columns([["NAME", "WORKFLOW", "CRON", "TIME ZONE", "NEXT", "LAST RUN", ""], ...rows])
}

const list = Command.make(
  "list",
  { db: flags.db, json: flags.json("Print one line of JSON for each schedule.") },
  ({ db, json }) =>
    onDatabase(db, (durable) =>
      Effect.map(durable.schedules, (all) => (json ? all.map(scheduleJson).map(jsonLine) : table(all)))
    )
).pipe(Command.withDescription("List the schedules, each with its next tick."))

const pause = Command.make("pause", oneSchedule, ({ db, name }) =>
  onDatabase(db, (durable) => Effect.as(durable.pauseSchedule(name), [printable(`Paused ${JSON.stringify(name)}`)]))
).pipe(Command.withDescription("Stop a schedule's ticks. Those that pass meanwhile are not made up for."))

const resume = Command.make("resume", oneSchedule, ({ db, name }) =>
  onDatabase(db, (durable) => Effect.as(durable.resumeSchedule(name), [printable(`Resumed ${JSON.stringify(name)}`)]))
).pipe(Command.withDescription("Let a paused schedule go on from its next tick."))

const trigger = Command.make("trigger", oneSchedule, ({ db, name }) =>
  onDatabase(db, (durable) =>
    Effect.map(Effect.andThen(durable.triggerSchedule(name), durable.schedules), (all) => {
      const next = all.some((each) => each.name === name && each.orphaned)
        ? "No live runner has it, so its run waits until one starts."
        : '"schedules list" shows its run once a worker has started it.'
      return [printable(`Triggered ${JSON.stringify(name)}. ${next}`)]
    })
  )
).pipe(Command.withDescription("Add a tick now, for a worker to start its run."))

const remove = Command.make("remove", oneSchedule, ({ db, name }) =>
  onDatabase(db, (durable) => Effect.as(durable.removeSchedule(name), [printable(`Removed ${JSON.stringify(name)}`)]))
).pipe(Command.withDescription("Forget a schedule that no live runner has. Its runs stay."))

/** `schedules` and its subcommands. */
export const schedules: Subcommand<"schedules"> = Command.make("schedules").pipe(
  Command.withDescription("List, pause, resume, trigger and remove the schedules in a database."),
  Command.withSubcommands([list, pause, resume, trigger, remove])
)
