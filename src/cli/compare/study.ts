/** What `switchyard compare` finds. The text, the JSON and the page are all made from this. */
import type { Result } from "effect/Result"
import type * as Schema from "effect/Schema"
import type { Comparison } from "../../policy/compare.ts"
import type { Findings } from "../../tables/engine/check.ts"
import { type Changes, diff, whyIncomparable } from "../../tables/engine/diff.ts"
import type { Table } from "../../tables/engine/table.ts"
import { type Holder, loadedIn } from "../../tables/rules.ts"
import { listOf, rowsOf } from "../../tables/words.ts"
import { toJson } from "../json.ts"
import { spellPassedOver } from "../tables.ts"
import { figure, plural } from "../tally.ts"
import { type Sheet, sheetsOf } from "./sheets.ts"

/** A table whose rules differ between the sides. */
export interface TableStudy {
  readonly name: string
  readonly before: Table
  readonly after: Table
  readonly sheets: { readonly before: Sheet; readonly after: Sheet }
  /** Or why the two cannot be set against each other. */
  readonly changes: Changes<unknown, unknown> | string
  /** Of the proposed rules. */
  readonly findings: Findings<unknown>
  /** The messages of the gaps that the present rules have too. */
  readonly oldGaps: ReadonlySet<string>
}

/** A record or a stored run. */
export interface Case {
  readonly origin: { readonly line: number } | { readonly run: string }
  readonly item: unknown
  /** How each side has read it, where they may differ. */
  readonly readings?: readonly [Result<unknown, unknown>, Result<unknown, unknown>]
}

/** What the two sides make of some cases. */
export interface Trial {
  /** The name of the policy or the table that was asked. */
  readonly asked: string
  readonly source: string
  readonly noun: "record" | "run"
  readonly comparison: Comparison<Case>
  /** How many could not be read. */
  readonly invalid: number
}

/** All that is found. */
export interface Study {
  readonly before: string
  readonly after: string
  readonly tables: ReadonlyArray<TableStudy>
  /** What is to be said of tables that have no study, such as one that only one side has. */
  readonly remarks: ReadonlyArray<string>
  readonly trial: Trial | undefined
}

/** Studies two versions of a table. */
export const studyTable = (was: Holder, is: Holder): TableStudy => {
  const [before, after] = [loadedIn("compare", was.current).table, loadedIn("compare", is.current).table]
  return {
    name: after.contract.name,
    before,
    after,
    sheets: sheetsOf(before, after),
    changes: whyIncomparable(before, after) ?? diff(before, after),
    findings: is.current.check(),
    oldGaps: new Set(was.current.check().gaps.map(({ message }) => message))
  }
}

const numbersWith = ({ rows }: Sheet, status: string): Array<number> =>
  rows.filter((row) => row.status === status).map(({ number }) => number)

/** The rows that are edited. Those that are removed have their old numbers. */
export const editsOf = ({ sheets }: TableStudy): Record<"changed" | "added" | "moved" | "removed", Array<number>> => ({
  changed: numbersWith(sheets.after, "changed"),
  added: numbersWith(sheets.after, "added"),
  moved: numbersWith(sheets.after, "moved"),
  removed: numbersWith(sheets.before, "removed")
})

/** The edits in words. */
export const spellEdits = (study: TableStudy): string =>
  Object.entries(editsOf(study))
    .flatMap(([edit, rows]) => (rows.length === 0 ? [] : [`${rowsOf(rows)} ${edit}`]))
    .join("; ") || "no row is edited"

/** What is wrong with the proposed rules, a sentence each. */
export const spellFindings = ({ after, findings, oldGaps }: TableStudy): Array<string> => [
  ...findings.gaps.filter(({ message }) => !oldGaps.has(message)).map(({ message }) => message),
  ...findings.gaps.filter(({ message }) => oldGaps.has(message)).map(({ message }) => `${message} (as before)`),
  ...[...findings.overlaps, ...findings.masked].map(({ message }) => message),
  ...spellPassedOver(after),
  ...(findings.complete ? [] : ["The check stopped at its limit, so there may be more to find"])
]

/** The first sentence about a trial. */
export const spellTrial = ({ comparison: { changed, total }, noun }: Trial): string => {
  const share = total === 0 || changed === 0 ? "" : ` (${Number(((changed / total) * 100).toPrecision(3))}%)`
  return `${figure(changed)} of ${plural(total, noun)}${share} ${changed === 1 ? "changes" : "change"}`
}

/** The counts into which the changes of a trial fall. */
export const kindsOfChange = ({ comparison }: Trial): Array<readonly [count: number, what: string]> => {
  const { changed, newlyAdmitted, newlyFailed, newlyRejected } = comparison
  const kinds = [
    [newlyRejected, "newly rejected"],
    [newlyAdmitted, "newly admitted"],
    [newlyFailed, "left with no answer"],
    [changed - newlyRejected - newlyAdmitted - newlyFailed, "answered differently"]
  ] as const
  return kinds.filter(([count]) => count > 0)
}

/** What a reader must know of a trial's limits, a sentence each. */
export const caveatsOf = ({ comparison, invalid, noun }: Trial): Array<string> => {
  const { complete, moves, notAsked } = comparison
  const stuck = moves.reduce(
    (sum, { after, changed, count }) => sum + (!changed && after.status === "failed" ? count : 0),
    0
  )
  const tables = listOf(
    notAsked.map((path) => JSON.stringify(path)),
    "and"
  )
  return [
    invalid > 0 && `${plural(invalid, noun)} could not be read, and ${invalid === 1 ? "is" : "are"} not counted.`,
    stuck > 0 && `${plural(stuck, noun)} ${stuck === 1 ? "gets" : "get"} no answer on either side.`,
    notAsked.length > 0 &&
      `Not asked, as other steps come first: ${tables}. Name a table with --table to try it alone.`,
    !complete && "There are too many kinds of change to list them all. The totals are whole."
  ].filter((caveat) => caveat !== false)
}

const flatten = (json: Schema.Json, path: string): Array<readonly [path: string, text: string]> => {
  if (typeof json !== "object" || json === null || Array.isArray(json)) {
    return [[path, typeof json === "string" ? json : JSON.stringify(json)]]
  }
  const fields = json as Readonly<Record<string, Schema.Json>>
  if (fields._tag === "Some" || fields._tag === "None") return flatten(fields.value ?? null, path)
  return Object.entries(fields).flatMap(([key, value]) => flatten(value, path === "" ? key : `${path}.${key}`))
}

const longestCase = 160

/** A case on one line. It has the fields that the changed tables test, or if there are none, those that come first. */
export const spellCase = ({ tables }: Study, { item, origin }: Case): string => {
  const tested = new Set(
    tables.flatMap(({ after, before }) => [...before.conditions, ...after.conditions]).map(({ field }) => field.name)
  )
  const all = flatten(toJson(item) ?? null, "")
  const shown = all.some(([path]) => tested.has(path)) ? all.filter(([path]) => tested.has(path)) : all
  const text = shown.map((field) => field.join(" ").trim()).join(", ")
  const cut = text.length > longestCase ? `${text.slice(0, longestCase).replace(/\p{Cs}$/u, "")}…` : text
  return `${"line" in origin ? `line ${origin.line}` : `run ${origin.run}`}: ${cut}`
}

/** A study as JSON. */
export const studyJson = ({ after, before, remarks, tables, trial }: Study): Schema.Json => {
  const examplesIn = <G extends { readonly examples: ReadonlyArray<Case> }>(groups: ReadonlyArray<G>): Array<unknown> =>
    groups.map((group) => ({ ...group, examples: group.examples.map(({ item, origin }) => ({ ...origin, item })) }))
  const versionOf = ({ digest, source }: Table): unknown => ({ digest, source })
  const counts = trial && {
    asked: trial.asked,
    source: trial.source,
    invalid: trial.invalid,
    ...trial.comparison,
    byGate: examplesIn(trial.comparison.byGate),
    byRow: examplesIn(trial.comparison.byRow),
    moves: examplesIn(trial.comparison.moves)
  }
  const studies = tables.map((table) => ({
    name: table.name,
    before: versionOf(table.before),
    after: versionOf(table.after),
    rows: editsOf(table),
    changes: typeof table.changes === "string" ? [] : [...table.changes],
    ...table.findings,
    complete: table.findings.complete && typeof table.changes !== "string" && table.changes.complete
  }))
  return toJson({ before, after, ...counts, tables: studies, remarks })!
}
