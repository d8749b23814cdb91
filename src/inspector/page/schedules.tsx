/** The schedules, with their pause, resume, trigger and removal. */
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
    "One more run starts, even if the schedule is paused or another has not ended, unless its key has a run already."
  ],
  remove: [
    "Remove",
    "Remove the schedule",
    "It is forgotten, with the ticks that it has missed. Its runs stay. A runner that starts with it stores it anew."
  ]
}

const whyDropped: Readonly<Record<NonNullable<ScheduleState["dropped"]>[number]["reason"], string>> = {
  overlap: "an earlier run had not ended",
  missed: "missed",
  edited: "the cron changed",
  refused: "the request failed",
  paused: "paused"
}

/** A runner takes a tick within about a second. */
const overdueAfter = 10_000

const NextTick = ({ nextAt, orphaned }: ScheduleState): JSX.Element | null => {
  if (nextAt === undefined) return <Badge look="held" word="Paused" />
  if (orphaned) return null
  if (nextAt < now() - overdueAfter) return <Badge look="waiting" word="Catching up" />
  return (
    <span class="muted">
      next <Time at={nextAt} />
    </span>
  )
}

const Dropped = ({ dropped }: ScheduleState): JSX.Element | null =>
  dropped === undefined ? null : (
    <details class="muted">
      <summary>Ticks with no run</summary>
      {dropped.toReversed().map(({ from, reason, to }, i) => (
        <p key={i}>
          <Time at={from} />
          {to > from && (
            <>
              {" to "}
              <Time at={to} />
            </>
          )}
          : {whyDropped[reason]}
        </p>
      ))}
    </details>
  )

const actionsOn = ({ orphaned, paused }: ScheduleState): ReadonlyArray<Action> => {
  const toggle = paused ? "resume" : "pause"
  return orphaned ? [toggle, "trigger", "remove"] : [toggle, "trigger"]
}

const Schedule = ({ schedule }: { readonly schedule: ScheduleState }): JSX.Element => {
  const { cron, lastRun, name, orphaned, pendingAt, problem, timeZone, workflow } = schedule
  const [chosen, choose] = useState<Action>()
  const actions = useContext(MayOperate) ? actionsOn(schedule) : []
  return (
    <li>
      <div>
        <strong>
          <bdi>{name}</bdi>
        </strong>{" "}
        <NextTick {...schedule} /> {orphaned && <Badge look="outboxFailed" word="No runner has it" />}
        <p class="muted">
          <bdi>{workflow}</bdi> · <code>{cron}</code> {timeZone}
          {lastRun && (
            <>
              {" · "}
              <a href={runLink(lastRun)}>last run</a>
            </>
          )}
        </p>
        {pendingAt !== undefined && (
          <p>
            A run that was asked for <Time at={pendingAt} /> starts as soon as a runner takes it, even if the schedule
            is paused.
          </p>
        )}
        {problem && <p class="problem">{problem}</p>}
        <Dropped {...schedule} />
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
