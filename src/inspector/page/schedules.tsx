/** The schedules, with their pause, resume and trigger. */
import type { JSX } from "preact"
import { useContext, useState } from "preact/hooks"
import type { ScheduleState, Writes } from "../protocol.ts"
import { Confirm } from "./confirm.tsx"
import { MayOperate } from "./live.ts"
import { Badge, Time } from "./marks.tsx"
import { runLink } from "./route.ts"
import { now, write } from "./server.ts"
import { Empty } from "./states.tsx"

type Action = Writes["schedule"]["action"]

const words: Readonly<Record<Action, readonly [label: string, verb: string, meaning: string]>> = {
  pause: [
    "Pause",
    "Pause the schedule",
    "It starts no runs until it is resumed, and missed ticks are not made up for."
  ],
  resume: ["Resume", "Resume the schedule", "It goes on from its next tick."],
  trigger: [
    "Run now",
    "Start a run now",
    "One more run starts, even if the schedule is paused or its last has not ended, unless its key has a run already."
  ]
}

/** A runner takes a tick within about a second. */
const overdueAfter = 10_000

const NextTick = ({ nextAt }: ScheduleState): JSX.Element => {
  if (nextAt === undefined) return <Badge look="held" word="Paused" />
  if (nextAt < now() - overdueAfter) return <Badge look="outboxFailed" word="Overdue: no runner has it" />
  return (
    <span class="muted">
      next <Time at={nextAt} />
    </span>
  )
}

const Schedule = ({ schedule }: { readonly schedule: ScheduleState }): JSX.Element => {
  const { cron, lastRun, name, paused, problem, timeZone, workflow } = schedule
  const [chosen, choose] = useState<Action>()
  const actions: ReadonlyArray<Action> = useContext(MayOperate) ? [paused ? "resume" : "pause", "trigger"] : []
  return (
    <li>
      <div>
        <strong>
          <bdi>{name}</bdi>
        </strong>{" "}
        <NextTick {...schedule} />
        <p class="muted">
          <bdi>{workflow}</bdi> · <code>{cron}</code> {timeZone}
          {lastRun && (
            <>
              {" · "}
              <a href={runLink(lastRun)}>last run</a>
            </>
          )}
        </p>
        {problem && <p class="problem">{problem}</p>}
      </div>
      <div class="buttons">
        {actions.map((action, i) => (
          <button key={i} type="button" aria-label={`${words[action][0]}: ${name}`} onClick={() => choose(action)}>
            {words[action][0]}
          </button>
        ))}
      </div>
      {chosen && (
        <Confirm
          title={`${words[chosen][1]}?`}
          verb={words[chosen][1]}
          act={() => write("schedule", { name, action: chosen })}
          onClose={() => choose(undefined)}
        >
          <p class="subject">
            <bdi>{workflow}</bdi> <bdi class="key">{name}</bdi>
          </p>
          <p>{words[chosen][2]}</p>
        </Confirm>
      )}
    </li>
  )
}

/** Every schedule. */
export const Schedules = ({ schedules }: { readonly schedules: ReadonlyArray<ScheduleState> }): JSX.Element =>
  schedules.length === 0 ? (
    <Empty title="No schedules">A runner's schedules appear here once it has started.</Empty>
  ) : (
    <ul class="rows">
      {schedules.map((schedule) => (
        <Schedule key={schedule.name} schedule={schedule} />
      ))}
    </ul>
  )
