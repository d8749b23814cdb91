/** Why a run stands where it does, and what a person can do about it. */
import type { ComponentChildren, JSX } from "preact"
import type { RunSummary, RunView } from "../protocol.ts"
import { number, problemText, reasonOf, waitText } from "./format.ts"
import { Icon, type Look, toneOf } from "./marks.tsx"
import { runLink } from "./route.ts"

const advice: Readonly<Record<NonNullable<RunSummary["hold"]>["reason"], readonly [title: string, advice: string]>> = {
  Defect: ["Held by a bug", "Nothing was undone. Mend the code and deploy it, then resume."],
  StepFailed: ["Held by a failed step", "Nothing was undone. Once the cause has passed, resume calls the step again."],
  CrashLoop: ["Held because its process kept dying", "Mend what kills the process and resume, or abandon the run."],
  Unwritable: ["Held because the database refuses its progress", "Mend the database, then resume."],
  Definition: [
    "Held for lack of its definition",
    "It goes on when a runner with the version that it began under starts."
  ],
  Unreadable: [
    "Held because its data cannot be read",
    "It goes on when a runner starts whose Schemas and keys can read it."
  ],
  AfterSuccess: ["It succeeded, but an outbox step failed", "Nothing was undone. Resume runs that step again."]
}

const mostListed = 5

const Notice = (props: { readonly look: Look; readonly title: string; readonly children?: ComponentChildren }) => (
  <div class={`notice ${toneOf(props.look)}`}>
    <Icon look={props.look} />
    <div>
      <strong>{props.title}</strong>
      {props.children}
    </div>
  </div>
)

/** The notice above a run, if its state needs one. */
export const Standing = ({ view: { actions, isStopping, run } }: { readonly view: RunView }): JSX.Element | null => {
  const { error, hold, waits } = run
  if (hold !== undefined) {
    const [title, next] = advice[hold.reason]
    return (
      <Notice look="held" title={title}>
        <p class="message">{reasonOf(run)}</p>
        <p>{isStopping ? "It has been asked to stop. Resume or abandon it, and it is undone." : next}</p>
      </Notice>
    )
  }
  if (error !== undefined) {
    const isOthers = run.settled && !actions.includes("retryUndo")
    const undoAdvice = isOthers
      ? "The undo is that of another run: repair that."
      : "Mend the cause, then retry the undo."
    return (
      <Notice look="failed" title={run.rollbackFailed ? "It failed, and so did an undo" : "It failed"}>
        <p class="message">{problemText(error)}</p>
        {run.rollbackFailed && <p>Some of its effects still stand. {undoAdvice}</p>}
      </Notice>
    )
  }
  if (isStopping) return <Notice look="undone" title="It has been asked to stop, and is being undone" />
  if (run.rejectedBy !== undefined) {
    return (
      <Notice look="rejected" title={reasonOf(run)}>
        {run.reasons?.slice(0, mostListed).map(({ gate, reason }, i) => (
          <p key={i}>
            <bdi>{gate}</bdi>
            {reason && `: ${reason}`}
          </p>
        ))}
      </Notice>
    )
  }
  if (run.circle !== undefined) {
    return (
      <Notice look="held" title={reasonOf(run)}>
        <p>None can go on until one of them is cancelled, or the limit that they wait under is raised.</p>
        <p class="tags">
          {run.circle.map((id) => (
            <a key={id} class="tag" href={runLink(id)}>
              {id.slice(0, 12)}
            </a>
          ))}
        </p>
      </Notice>
    )
  }
  if (run.queued === undefined && waits.length === 0) return null
  return (
    <Notice look="waiting" title={reasonOf(run)}>
      {waits.slice(1, mostListed).map((wait, i) => (
        <p key={i}>{waitText(wait)}</p>
      ))}
      {waits.length > mostListed && <p>And at least {number(waits.length - mostListed)} more.</p>}
    </Notice>
  )
}
