/** A stored journal, read without its definition: which rows count, and what each was. */
import { type Kind, type Role, withoutIndexes } from "../../workflow/front.ts"
import type { Row } from "../replay/definition.ts"
import { type Entry, type Event, isChildStart, type Name, pathIn } from "../replay/entries.ts"
import type { JournalRow } from "../store/rows.ts"

/** One row of a journal. A decision of the interpreter has no kind and no role. */
export interface Line {
  readonly n: number
  readonly key: string
  readonly path: string
  readonly kind: Kind | undefined
  readonly role: Role | undefined
  /** Absent for a call that began and is not known to have ended. */
  readonly entry: Entry | undefined
}

/** What the outline says of the part at a path: its kind first, then such words as `undo`. */
export type TraitsAt = (path: string) => ReadonlyArray<string>

/** Looks paths up in an outline. A nested workflow has two rows, and the words of both. */
export const traitsIn = (outline: ReadonlyArray<Row>): TraitsAt => {
  const traits = new Map<string, Array<string>>()
  for (const [path, words] of outline) {
    // A quoted name may hold spaces, and any word at all.
    const own = words.replace(/"(?:\\.|[^\\"])*"/g, "").split(" ")
    traits.set(path, [...(traits.get(path) ?? []), ...own])
  }
  return (path) => traits.get(withoutIndexes(path)) ?? []
}

/** Whether a step with these traits is never repeated once it has succeeded, not even by a retry. */
export const happensOnce = (traits: ReadonlyArray<string>): boolean =>
  traits.includes("transaction") || traits.includes("child")

/** A row as a line. */
export const lineOf = (n: number, name: string, entry: Entry | undefined): Line => {
  const [key, kind, role] = JSON.parse(name) as Name
  return { n, key, path: pathIn(key), kind, role, entry }
}

/** The numbers of the rows that repairs have set aside. */
export const voidedBy = (events: ReadonlyArray<Event>): ReadonlySet<number> =>
  new Set(events.flatMap((event) => ("repair" in event ? (event.voids ?? []) : [])))

/** The calls and decisions that a replay would go by, in the order of their rows. */
export const liveLines = (rows: ReadonlyArray<JournalRow>, events: ReadonlyArray<Event>): Array<Line> => {
  const voided = voidedBy(events)
  const lines = new Map<string, Line>()
  for (const { entry, n, name } of rows) {
    if (n < 1 || voided.has(n)) continue
    const parsed = entry === null ? undefined : (JSON.parse(entry) as Entry)
    // A call that a defect held has not ended, and a later row may say how it did.
    lines.delete(name)
    lines.set(name, lineOf(n, name, parsed?.held ? undefined : parsed))
  }
  return [...lines.values()]
}

/** Whether a line takes back or follows up work, rather than doing it. */
export const isCleanUp = ({ kind, role }: Line): boolean => role === "undo" || role === "cancel" || kind === "finally"

/** Whether a line is a step's own function. */
export const isStepCall = ({ kind, role }: Line): boolean => kind === "step" && role === "run"

/** Whether a call ended in any way but success. */
export const hasFailed = ({ entry }: Line): boolean =>
  entry !== undefined && (entry.cause ?? entry.unkept ?? entry.missed) !== undefined

/** Whether a step did its work, so that it has something to undo. */
export const tookEffect = (line: Line): boolean =>
  isStepCall(line) && line.entry !== undefined && line.entry.cause === undefined

/** The key of the place that a line belongs to. The decisions about a retry or a child belong to their step. */
export const placeKeyOf = ({ key }: Line): string => key.replace(/\/#(retry|child)\[\d+\](\/#(time|delay))?$/, "")

/** The latest child of the step that started `child`, if that is another run, by all the rows of their parent. */
export const successorOf = (child: string, rows: ReadonlyArray<JournalRow>): string | undefined => {
  const starts = rows
    .filter(({ entry, name }) => entry !== null && name.includes("/#child["))
    .map(({ entry, n, name }) => lineOf(n, name, JSON.parse(entry!) as Entry))
    .filter(({ key }) => isChildStart(key))
  const step = starts.find(({ entry }) => entry!.child === child)?.path
  const latest = starts.findLast(({ path }) => path === step)?.entry!.child
  return latest === child ? undefined : latest
}
