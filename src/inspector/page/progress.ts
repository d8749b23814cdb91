/** How far each line and each part of a run has come. The drawing, the timeline and the details all go by this. */
import type { Kind, Line, RunView } from "../protocol.ts"
import type { Look } from "./marks.tsx"

/** What the reader has chosen to look at: a path, and which of the lines that have it. */
export interface Choice {
  readonly path: string
  readonly nth: number
}

/** A run, read for drawing. */
export interface Progress {
  readonly lookOf: (line: Line) => Look
  /** The lines of a part: one for each item or round, from its latest attempt. */
  readonly linesOf: (part: number) => ReadonlyArray<Line>
  /** The one of those that most needs a look. */
  readonly worstOf: (part: number) => Line | undefined
  /** Whether a part may have run before the checkpoint at which these lines begin. */
  readonly isEarlier: (part: number) => boolean
  /** The line that explains the run's state, if one does. */
  readonly culprit: Line | undefined
}

/** The looks of lines, the most pressing first. */
const urgency: ReadonlyArray<Look> = [
  "held",
  "outboxFailed",
  "rollbackFailed",
  "failed",
  "rejected",
  "pending",
  "waiting",
  "cancelled",
  "undone",
  "done",
  "asked",
  "unrecorded",
  "earlier",
  "skipped"
]

/** Whether a look is one that a folded list should still show. */
export const isNotable = (look: Look): boolean => urgency.indexOf(look) < urgency.indexOf("undone")

const lookWords: Partial<Record<Look, string>> = {
  pending: "under way",
  skipped: "not run",
  unrecorded: "not recorded",
  earlier: "not shown",
  rollbackFailed: "undo failed",
  outboxFailed: "failed"
}

/** A line's look, or a gate's verdict, in words. */
export const wordOf = (look: Look, line?: Line): string => {
  if (line?.outcomeUnknown) return "outcome unknown"
  if (line?.isSetAside && line.kind === "attempt" && line.depth === 0) return "set aside"
  if (line?.verdict) return { Accept: "accepted", Continue: "passed", Reject: "rejected" }[line.verdict]
  return line?.exited ? "exited here" : (lookWords[look] ?? look)
}

const kindWords: Partial<Record<Kind, string>> = { forEach: "for each", afterSuccess: "outbox", exit: "exit if" }

/** A kind of part in words. */
export const kindText = (kind: Kind): string => kindWords[kind] ?? kind

/** Whether a line is the one chosen. */
export const isChosen = (line: Line, choice: Choice | undefined): boolean =>
  line.path === choice?.path && (line.nth ?? 0) === choice.nth

/** The choice of a line. */
export const choiceOf = ({ nth = 0, path }: Line): Choice => ({ path, nth })

// A history counts a block as failed while a step in it is held, or pauses before a retry. It has not ended, though.
const inheritedLooks = (lines: ReadonlyArray<Line>, lookOf: (line: Line) => Look): ReadonlyMap<Line, Look> => {
  const looks = new Map<Line, Look>()
  const around: Array<Line> = []
  for (const line of lines) {
    around.length = line.depth
    const look = lookOf(line)
    const blocks = look === "held" || look === "waiting" ? around.filter(({ status }) => status === "failed") : []
    for (const block of blocks) if (looks.get(block) !== "held") looks.set(block, look)
    around.push(line)
  }
  return looks
}

// The last page of a long history, and a history that has been trimmed, begin at a checkpoint.
const countEarlier = ({ lines, parts }: RunView): number => {
  const own = lines.filter(({ isSetAside }) => !isSetAside)
  const first = own.findIndex((line, i) => (own[i + 1]?.depth ?? 0) <= line.depth)
  if (own[first]?.kind !== "checkpoint") return 0
  const laterRound = own.slice(0, first).findIndex(({ kind, path }) => kind === "round" && !path.endsWith("[0]"))
  const loop = own[laterRound - 1]?.part
  if (loop === undefined) return own[first].part ?? 0
  const afterLoop = parts.findIndex(({ depth }, index) => index > loop && depth <= parts[loop]!.depth)
  return afterLoop === -1 ? parts.length : afterLoop
}

/** Reads a run. */
export const progressOf = (view: RunView): Progress => {
  const { lines, run } = view
  const earlier = countEarlier(view)
  const latest = new Map(lines.filter(({ isSetAside }) => !isSetAside).map((line) => [line.path, line]))
  const waits = new Set(run.waits.map(({ path }) => path))
  const ownLookOf = (line: Line): Look => {
    const { path, status } = line
    if (latest.get(path) !== line) return line.verdict === "Reject" ? "rejected" : status
    if (path === run.hold?.path) return run.hold.reason === "AfterSuccess" ? "outboxFailed" : "held"
    if (latest.get(`${path}/#undo`)?.status === "failed") return "rollbackFailed"
    if (line.verdict === "Reject") return "rejected"
    // The verdict of an operator, such as `and`, is not stored. A tick would read as a pass.
    if (line.kind === "gate" && status === "done" && line.verdict === undefined) return "asked"
    if (waits.has(path)) return "waiting"
    if (status !== "pending") return status
    if (run.onHold) return "held"
    return run.status === "waiting" ? "waiting" : status
  }
  const inherited = inheritedLooks(lines, ownLookOf)
  const lookOf = (line: Line): Look => inherited.get(line) ?? ownLookOf(line)
  const worst = (some: ReadonlyArray<Line>): Line | undefined => {
    const rank = (line: Line): number => urgency.indexOf(lookOf(line))
    return some.length === 0 ? undefined : some.reduce((a, b) => (rank(b) < rank(a) ? b : a))
  }

  const byPart = new Map<number, Array<Line>>()
  for (const line of latest.values()) {
    if (line.part === undefined) continue
    if (!byPart.has(line.part)) byPart.set(line.part, [])
    byPart.get(line.part)!.push(line)
  }
  const linesOf = (part: number): ReadonlyArray<Line> => byPart.get(part) ?? []

  const leaves = lines.filter((line, i) => (lines[i + 1]?.depth ?? 0) <= line.depth && latest.get(line.path) === line)
  const failures = leaves.filter((line) => line.status === "failed")
  const culprit =
    latest.get(run.hold?.path ?? "") ??
    (run.rollbackFailed && failures.find(({ kind }) => kind === "undo")) ??
    (run.status === "failed" ? failures.findLast(({ kind }) => kind !== "undo") : undefined)
  return { lookOf, linesOf, worstOf: (part) => worst(linesOf(part)), isEarlier: (part) => part < earlier, culprit }
}
