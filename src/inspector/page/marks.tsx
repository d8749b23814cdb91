/** The small marks of every view. A state has a shape and a word, and never a colour alone. */
import type { JSX } from "preact"
import type { RunSummary } from "../protocol.ts"
import { absolute, labelOf, relative, stateNames, stateOf } from "./format.ts"
import { linkTo, runLink } from "./route.ts"

const check = "M4.8 8.3l2.2 2.2 4.2-4.8"
const cross = "M5.6 5.6l4.8 4.8m0-4.8l-4.8 4.8"
const warning = "M8 4.6v4.2m0 2.4v.2"
const play = "M6.6 5.4v5.2L10.8 8z"

/** Each state's tone, and what is drawn in its ring. */
const looks = {
  succeeded: ["good", check],
  done: ["good", check],
  running: ["busy", play],
  pending: ["busy", play],
  waiting: ["busy", "M8 4.6V8l2.3 1.5"],
  held: ["warn", "M6.3 5.5v5m3.4-5v5"],
  outboxFailed: ["warn", warning],
  failed: ["bad", cross],
  rejected: ["bad", "M5 8h6"],
  rollbackFailed: ["bad", warning],
  undone: ["undo", "M6.6 4.8L4.8 6.6l1.8 1.8M5 6.6h3.8a2.1 2.1 0 010 4.2H7.5"],
  cancelled: ["quiet", "M3.4 12.6l9.2-9.2"],
  asked: ["quiet", "M5 8h.1M8 8h.1M11 8h.1"],
  earlier: ["quiet", "M5 8h.1M8 8h.1M11 8h.1"],
  unrecorded: ["quiet", "M5 8h.1M8 8h.1M11 8h.1"],
  skipped: ["quiet", ""]
} as const

/** A state of a run or of a part of one. */
export type Look = keyof typeof looks

/** The class that gives an element the colours of a state. */
export const toneOf = (look: Look): string => looks[look][0]

/** The sign of a state. */
export const Icon = ({ look }: { readonly look: Look }): JSX.Element => (
  <svg class={`icon ${toneOf(look)}`} viewBox="0 0 16 16" aria-hidden="true">
    <circle cx="8" cy="8" r="7" stroke-dasharray={look === "skipped" ? "1.5 2.9" : undefined} />
    <path d={looks[look][1]} />
  </svg>
)

/** A state, with its word. */
export const Badge = ({ look, word }: { readonly look: Look; readonly word: string }): JSX.Element => (
  <span class={`badge ${toneOf(look)}`}>
    <Icon look={look} />
    {word}
  </span>
)

/** The state of a run. */
export const RunBadge = ({ run }: { readonly run: RunSummary }): JSX.Element => {
  const state = stateOf(run)
  const isRejected = state === "succeeded" && run.rejectedBy !== undefined
  return isRejected ? <Badge look="rejected" word="Rejected" /> : <Badge look={state} word={stateNames[state]} />
}

/** A link to a run, by its workflow and key. */
export const RunLink = ({ run }: { readonly run: RunSummary }): JSX.Element => (
  <a href={runLink(run.id)} class="run-link">
    <bdi>{run.workflow}</bdi> <bdi class="key">{labelOf(run)}</bdi>
  </a>
)

/** A run's tags, each a link to the runs that share it. */
export const Tags = ({ run }: { readonly run: RunSummary }): JSX.Element => (
  <span class="tags">
    {Object.entries(run.tags ?? {}).map(([name, value]) => (
      <a key={name} class="tag" href={linkTo("/runs", { tag: `${name.replace(/[\\=]/g, "\\$&")}=${value}` })}>
        <bdi>{name}</bdi>=<bdi>{value}</bdi>
      </a>
    ))}
  </span>
)

/** How long ago or how far ahead a time is. */
export const Time = ({ at }: { readonly at: number }): JSX.Element => (
  <time dateTime={new Date(at).toISOString()} title={absolute(at)}>
    {relative(at)}
  </time>
)
