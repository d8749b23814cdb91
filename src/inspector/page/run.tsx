/** One run, as it goes on. */
import type { ComponentChildren, JSX } from "preact"
import { useMemo } from "preact/hooks"
import type { Action, RunView } from "../protocol.ts"
import { Actions } from "./actions.tsx"
import { Details } from "./details.tsx"
import { Folded } from "./folded.tsx"
import { absolute, duration, labelOf } from "./format.ts"
import { useLive } from "./live.ts"
import { RunBadge, RunLink, Tags, Time } from "./marks.tsx"
import { Process } from "./process.tsx"
import { type Choice, choiceOf, isChosen, progressOf } from "./progress.ts"
import { linkTo, queryOf } from "./route.ts"
import { now } from "./server.ts"
import { Standing } from "./standing.tsx"
import { Loaded, useTitle } from "./states.tsx"
import { Timeline } from "./timeline.tsx"

const Fact = ({ children, name }: { readonly name: string; readonly children: ComponentChildren }): JSX.Element => (
  <div>
    <dt>{name}</dt>
    <dd>{children}</dd>
  </div>
)

const Facts = ({ view: { parent, run } }: { readonly view: RunView }): JSX.Element => (
  <dl class="facts">
    <Fact name="Started">{absolute(run.startedAt)}</Fact>
    <Fact name={run.endedAt === undefined ? "So far" : "Took"}>{duration((run.endedAt ?? now()) - run.startedAt)}</Fact>
    <Fact name="Version">{run.version}</Fact>
    {run.priority !== undefined && <Fact name="Priority">{run.priority}</Fact>}
    {run.progress !== undefined && (
      <Fact name="Progress">
        <code>{JSON.stringify(run.progress).replace(/^(.{200}).+/su, "$1…")}</code>
      </Fact>
    )}
    <Fact name="Id">
      <code>{run.id}</code>
    </Fact>
    {run.parent && <Fact name="Parent">{parent ? <RunLink run={parent} /> : "Pruned"}</Fact>}
    {run.tags && (
      <Fact name="Tags">
        <Tags run={run} />
      </Fact>
    )}
  </dl>
)

const Children = ({ view: { children, run } }: { readonly view: RunView }): JSX.Element => (
  <section class="card" aria-labelledby="children-title">
    <header class="card-head">
      <h2 id="children-title">Child runs</h2>
      <a href={linkTo("/runs", { parent: run.id })}>List them all</a>
    </header>
    <ul class="rows">
      {children.map((child) => (
        <li key={child.id}>
          <RunLink run={child} />
          <RunBadge run={child} />
        </li>
      ))}
    </ul>
  </section>
)

const pastTense: Readonly<Record<Action, string>> = {
  resume: "Resumed",
  retry: "Retried",
  retryUndo: "Undos retried",
  abandon: "Abandoned",
  cancel: "Asked to stop",
  signal: "Signalled"
}

const Interventions = ({ view }: { readonly view: RunView }): JSX.Element => (
  <section class="card" aria-labelledby="interventions-title">
    <header class="card-head">
      <h2 id="interventions-title">Signals and repairs</h2>
    </header>
    <ol class="rows">
      <Folded items={[...view.interventions.entries()]}>
        {([i, { action, at, signal }]) => (
          <li key={i}>
            <span>
              {pastTense[action]} {signal && <code>{signal}</code>}
            </span>
            <Time at={at} />
          </li>
        )}
      </Folded>
    </ol>
  </section>
)

// With no `step` in the URL, the step at fault is shown. An empty one stands for the run itself.
const choiceIn = (query: URLSearchParams, byDefault: Choice | undefined): Choice | undefined => {
  const path = query.get("step")
  if (path === null) return byDefault
  return path === "" ? undefined : { path, nth: Number(query.get("nth")) || 0 }
}

// An undo or an item is no part of the drawing, so the step or the block around it stands for it.
const partAround = ({ lines, parts }: RunView, choice: Choice): number | undefined => {
  const at = lines.findIndex((line) => isChosen(line, choice))
  if (at < 0) return parts.findIndex(({ path }) => path === choice.path)
  const { depth, part } = lines[at]!
  return part ?? lines.findLast((line, i) => i < at && line.depth < depth)?.part
}

const Body = ({ query, view }: { readonly query: URLSearchParams; readonly view: RunView }): JSX.Element => {
  const { run } = view
  const progress = useMemo(() => progressOf(view), [view])
  const choice = choiceIn(query, progress.culprit && choiceOf(progress.culprit))
  const chosenPart = choice && partAround(view, choice)
  const choose = (next?: Choice): void => {
    const fields = queryOf({ id: run.id, nth: next?.nth })
    fields.set("step", next?.path ?? "")
    location.replace(linkTo("/run", fields))
    const details = document.getElementById("details")!
    if (details.getBoundingClientRect().top > innerHeight - 100) details.scrollIntoView({ block: "nearest" })
  }
  const onRun = (): void => choose()
  return (
    <>
      <header class="run-head">
        <h1>
          <bdi>{run.workflow}</bdi> <bdi class="key">{labelOf(run)}</bdi>
        </h1>
        <span role="status" aria-label="State">
          <RunBadge run={run} />
        </span>
        <Actions view={view} />
      </header>
      <Facts view={view} />
      <Standing view={view} />
      <div class="panes">
        <section class="card" aria-labelledby="process-title">
          <header class="card-head">
            <h2 id="process-title">Process</h2>
            <span class="legend">
              <i class="solid" /> taken <i class="dashed" /> not taken
            </span>
          </header>
          <Process view={view} progress={progress} chosenPart={chosenPart} choose={choose} onRun={onRun} />
        </section>
        <div class="stack">
          <Timeline view={view} progress={progress} choice={choice} choose={choose} />
          <Details view={view} progress={progress} choice={choice} onRun={onRun} />
          {view.children.length > 0 && <Children view={view} />}
          {view.interventions.length > 0 && <Interventions view={view} />}
        </div>
      </div>
    </>
  )
}

/** The run that the query names. */
export const Run = ({ query }: { readonly query: URLSearchParams }): JSX.Element => {
  const live = useLive("run", queryOf({ id: query.get("id") ?? "" }), 1000)
  const run = live.data?.run
  useTitle(run ? `${run.workflow} ${labelOf(run)}` : "Run")
  return (
    <>
      {run === undefined && <h1>Run</h1>}
      <Loaded live={live}>{(view) => <Body query={query} view={view} />}</Loaded>
    </>
  )
}
