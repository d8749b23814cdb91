/** What can be done to a run. Each action first says which steps it will run and which it will undo. */
import type { JSX } from "preact"
import { useContext, useState } from "preact/hooks"
import type { Action, Json, Preview, RunView } from "../protocol.ts"
import { Confirm } from "./confirm.tsx"
import { Folded } from "./folded.tsx"
import { labelOf } from "./format.ts"
import { MayOperate, useLive } from "./live.ts"
import { Icon, type Look } from "./marks.tsx"
import { queryOf } from "./route.ts"
import { write } from "./server.ts"
import { Loaded } from "./states.tsx"

/** Each action's button, the button that confirms it, and what it means. */
const words: Readonly<Record<Action, readonly [label: string, verb: string, meaning: string]>> = {
  resume: [
    "Resume",
    "Resume the run",
    "The step that stopped it runs again, with the same idempotency key. Unless the cause is mended, it stops again."
  ],
  retryUndo: [
    "Retry undo",
    "Retry the undos",
    "Only the undos that failed run again. Once they pass, the run has its original error."
  ],
  retry: [
    "Retry",
    "Retry the run",
    "It goes on under the same id and key. Steps that were undone get new idempotency keys, and so take effect anew."
  ],
  signal: ["Signal", "Send the signal", "It is kept until the run waits for it. A signal cannot be taken back."],
  cancel: ["Cancel", "Cancel the run", "It stops, and what it has done is undone."],
  abandon: [
    "Abandon",
    "Abandon the run",
    "It ends without waiting for the step or the undo under way. The rest is undone."
  ]
}

// Where a run's state changes what an action means.
const meaningOf = (action: Action, { isStopping, run }: RunView): string => {
  const [, , meaning] = words[action]
  if (action === "abandon" && run.endedAt !== undefined) {
    return "It keeps its outcome. The work that it has left after its end is given up, and never done."
  }
  if (action === "resume" && isStopping) return "It has been asked to stop, so it is undone and ends as cancelled."
  if (action === "cancel" && run.onHold) return `${meaning} The step that holds it is not called again.`
  if (action === "signal" && run.onHold) return `${meaning} It is on hold, and takes none until it is resumed.`
  const hasChild = run.waits.some(({ child }) => child !== undefined)
  return action === "cancel" && hasChild ? `${meaning} So are the child runs that it started and waits for.` : meaning
}

const isDangerous = (action: Action): boolean => action === "cancel" || action === "abandon"

const Steps = (props: { readonly title: string; readonly look: Look; readonly paths: ReadonlyArray<string> }) =>
  props.paths.length === 0 ? null : (
    <section class="steps">
      <h3>{props.title}</h3>
      <ol>
        <Folded items={props.paths}>
          {(path) => (
            <li key={path}>
              <Icon look={props.look} />
              <code>{path}</code>
            </li>
          )}
        </Folded>
      </ol>
    </section>
  )

const Consequences = ({ action, preview }: { readonly action: Action; readonly preview: Preview }) => {
  const { ahead, endsAs, onFailure, rerun, underWay, undo } = preview
  const underWayTitle =
    action === "abandon"
      ? "Not called again and not undone: check by hand whether it took effect"
      : "Under way, and undone if it still finishes"
  return (
    <>
      <Steps title="Runs again" look="running" paths={rerun} />
      <Steps title="Then runs, if its way leads there" look="skipped" paths={ahead} />
      <Steps title={underWayTitle} look="held" paths={underWay} />
      <Steps title="Is undone, in this order" look="undone" paths={undo} />
      {rerun.length + ahead.length === 0 && <p class="muted">No further step runs.</p>}
      {undo.length + underWay.length === 0 && (
        <p class="muted">Nothing is undone{onFailure ? ", unless a step fails" : ""}.</p>
      )}
      {onFailure && (
        <details>
          <summary>What else may be called if a step fails</summary>
          <ul>
            <Folded items={onFailure}>
              {(path) => (
                <li key={path}>
                  <code>{path}</code>
                </li>
              )}
            </Folded>
          </ul>
        </details>
      )}
      {endsAs && <p>It ends as {endsAs}.</p>}
    </>
  )
}

const parseValue = (text: string): Json => {
  try {
    return text.trim() === "" ? null : (JSON.parse(text) as Json)
  } catch (error) {
    throw new Error(`The value is not JSON, so nothing was sent. ${(error as Error).message}`)
  }
}

const ActionDialog = (props: { readonly view: RunView; readonly action: Action; readonly onClose: () => void }) => {
  const { action, onClose, view } = props
  const { id, waits, workflow } = view.run
  const [, verb] = words[action]
  const awaited = waits.flatMap(({ signal }) => signal ?? [])
  const [name, setName] = useState(awaited[0] ?? view.signals[0] ?? "")
  const [value, setValue] = useState("")
  const preview = useLive("preview", queryOf({ id, action }), 2000)
  const act = async (): Promise<void> =>
    action === "signal" ? write("signal", { id, name, value: parseValue(value) }) : write("act", { id, action })
  return (
    <Confirm
      title={`${verb}?`}
      verb={verb}
      isDangerous={isDangerous(action)}
      isReady={preview.data !== undefined && preview.failure === undefined}
      act={act}
      onClose={onClose}
    >
      <p class="subject">
        <bdi>{workflow}</bdi> <bdi class="key">{labelOf(view.run)}</bdi>
      </p>
      <p>{meaningOf(action, view)}</p>
      {action === "signal" && (
        <>
          <label>
            Signal
            <select value={name} onChange={(event) => setName(event.currentTarget.value)}>
              {view.signals.map((signal) => (
                <option key={signal} value={signal}>
                  {awaited.includes(signal) ? `${signal} (awaited now)` : signal}
                </option>
              ))}
            </select>
          </label>
          <label>
            Value, as JSON
            <textarea
              rows={3}
              placeholder="null"
              value={value}
              onInput={(event) => setValue(event.currentTarget.value)}
            />
          </label>
          <p class="muted">A value that does not fit the signal's Schema is logged by the runner and passed over.</p>
        </>
      )}
      <Loaded live={preview}>{(found) => <Consequences action={action} preview={found} />}</Loaded>
    </Confirm>
  )
}

/** The buttons for what a run's state allows. */
export const Actions = ({ view }: { readonly view: RunView }): JSX.Element | null => {
  const [chosen, choose] = useState<Action>()
  if (!useContext(MayOperate)) return null
  const allowed = (Object.keys(words) as Array<Action>).filter((action) => view.actions.includes(action))
  return (
    <div class="buttons">
      {allowed.map((action, i) => (
        <button
          key={action}
          type="button"
          class={i === 0 && !isDangerous(action) ? "primary" : undefined}
          aria-haspopup="dialog"
          onClick={() => choose(action)}
        >
          {words[action][0]}
        </button>
      ))}
      {chosen && <ActionDialog view={view} action={chosen} onClose={() => choose(undefined)} />}
    </div>
  )
}
