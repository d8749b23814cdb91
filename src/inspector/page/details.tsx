/** The data of what the reader has chosen: one step, or else the run itself. */
import type { JSX } from "preact"
import type { DataView, Line, RunView } from "../protocol.ts"
import { Folded } from "./folded.tsx"
import { absolute, duration, problemText } from "./format.ts"
import { useLive } from "./live.ts"
import { Badge, Icon } from "./marks.tsx"
import { type Choice, isChosen, kindText, type Progress, wordOf } from "./progress.ts"
import { queryOf, runLink } from "./route.ts"
import { Empty, Loaded } from "./states.tsx"
import { Value } from "./value.tsx"

const Values = ({ data, line }: { readonly data: DataView; readonly line: Line | undefined }): JSX.Element => {
  const isRun = line === undefined
  const gotPast = line?.status === "done" || line?.status === "undone"
  const { error, input, lacks, output, stack } = data
  if (error === undefined && input === undefined && output === undefined) return <p class="muted">It stored no data.</p>
  return (
    <>
      <div class="values">
        {input !== undefined && <Value title={isRun ? "Request" : "Input"} value={input} />}
        {output !== undefined && <Value title={isRun ? "Result" : "Output"} value={output} />}
        {error !== undefined && <Value title={gotPast ? "The last error that it got past" : "Error"} value={error} />}
      </div>
      {lacks && (
        <p class="muted">The input may lack what these parts changed, which is not stored: {lacks.join(", ")}</p>
      )}
      {stack && (
        <details>
          <summary>Where it was thrown</summary>
          <pre>{stack}</pre>
        </details>
      )}
    </>
  )
}

// Values are read only for what is chosen, and again only when that has moved on.
const Data = ({
  line,
  view: { interventions, run }
}: {
  readonly view: RunView
  readonly line?: Line
}): JSX.Element => {
  const query = queryOf({ id: run.id, path: line?.path, nth: line?.nth })
  const version = [run.status, run.onHold, interventions.length, line?.status, line?.attempts].join()
  return (
    <Loaded live={useLive("data", query, undefined, version)}>
      {(data) => <Values key={String(query)} data={data} line={line} />}
    </Loaded>
  )
}

const Step = ({ line, view }: { readonly line: Line; readonly view: RunView }): JSX.Element => (
  <>
    <p class="muted">
      {kindText(line.kind)} · began {absolute(view.run.startedAt + line.startMillis)} · {duration(line.durationMillis)}
      {line.child && (
        <>
          {" · "}
          <a href={runLink(line.child)}>Open its child run</a>
        </>
      )}
    </p>
    {line.outcomeUnknown && <p>The run was abandoned during this call. Check by hand whether it took effect.</p>}
    {line.decision && (
      <p>
        <strong>Decided by:</strong> {line.decision.table} {line.decision.digest}, rows{" "}
        {line.decision.rows.join(", ") || "none"}
      </p>
    )}
    {line.reason && (
      <p>
        <strong>Reason:</strong> {line.reason}
      </p>
    )}
    {line.calls && (
      <ol class="attempts" aria-label="Attempts">
        <Folded items={[...line.calls.entries()]}>
          {([i, { durationMillis, error, status }]) => (
            <li key={i}>
              <Icon look={status} />
              <span>
                Attempt {i + 1}: {wordOf(status)}, {duration(durationMillis)}
                {error && <span class="muted"> · {problemText(error)}</span>}
              </span>
            </li>
          )}
        </Folded>
      </ol>
    )}
    <Data view={view} line={line} />
  </>
)

interface Props {
  readonly view: RunView
  readonly progress: Progress
  readonly choice: Choice | undefined
  readonly onRun: () => void
}

/** The details, as a card. */
export const Details = ({ choice, onRun, progress, view }: Props): JSX.Element => {
  const line = view.lines.find((each) => isChosen(each, choice))
  const isPure = view.parts.find(({ path }) => path === choice?.path)?.trait === "pure"
  const whyNot = isPure ? "A pure step stores nothing, whether or not it ran." : "The run has stored no call here."
  const look = line && progress.lookOf(line)
  return (
    <section class="card" id="details" aria-label="Details">
      <header class="card-head">
        <h2>{choice ? <code>{choice.path}</code> : "Request and outcome"}</h2>
        {look && <Badge look={look} word={wordOf(look, line)} />}
        {choice && (
          <button type="button" onClick={onRun}>
            Whole run
          </button>
        )}
      </header>
      <div class="details">
        {choice === undefined && <Data view={view} />}
        {line && <Step line={line} view={view} />}
        {choice && !line && <Empty title="Nothing is recorded">{whyNot}</Empty>}
      </div>
    </section>
  )
}
