/** A preview is a promise: every call that follows is in it, and what it gives as certain happens. */
import type { Durable } from "effect-switchyard/durable"
import { type Books, describe, hasFailed } from "../books.ts"
import type { Entry } from "../ledger.ts"
import { withoutIndexes } from "../places.ts"
import { handlesFailure, partsIn } from "../scenario.ts"
import type { Act } from "./endings.ts"
import { violation, type Violations } from "./violation.ts"

export type Preview = Durable.Preview & { readonly onFailure?: ReadonlyArray<string>; readonly endsAs?: string }

const hookOf = ({ part, role }: Entry): string => {
  if (role === "fallback") return part!.kind === "group" ? "/#recover" : "/#fallback"
  return role === "undo" || role === "cancel" ? `/#${role}` : ""
}

/** Whether no decision and no failure can lead a run past a call. */
const isUnconditional = ({ places, root }: Books, { place }: Entry): boolean =>
  !partsIn(root).some(({ kind }) => kind === "exitIf") &&
  places
    .levelsOf(place)
    .every(({ part }) => ["step", "group", "nested", "local", "parallel"].includes(part.kind) && !handlesFailure(part))

/** `isCutShort` says that the operator acted again before the run had come to an end or a hold. */
export function* checkPreview(books: Books, act: Act, isCutShort: boolean): Violations {
  const { action, from, preview, run } = act
  const { ahead, endsAs, onFailure = [], rerun, underWay, undo } = preview
  const broken = (what: string) => violation("falsePreview", `${what}. ${action} said ${JSON.stringify(preview)}`)
  const at: string = books.beginOf(run)?.payload.at ?? ""
  const pathOf = ({ place }: Entry): string => place.slice(at.length)
  const isOwn = (entry: Entry): boolean =>
    !["begin", "take", "checkpoint"].includes(entry.role) && books.lineOf(entry.run).includes(run)
  const calls = books.entries.slice(from).filter(isOwn)
  const { status } = books.runs.get(run)!
  const wentWrong =
    calls.some((call) => hasFailed(call) || call.role === "fallback") ||
    (status === "failed" && action !== "retryUndo") ||
    books.stored.some((it) => it.onHold && books.lineOf(it.id).includes(run)) ||
    act.hadFailure

  for (const call of calls.filter(({ run }) => !books.lineOf(run).some((id) => act.joined.includes(id)))) {
    const path = pathOf(call)
    const general = withoutIndexes(path) + hookOf(call)
    const certain = call.role === "undo" ? [...undo, ...underWay] : hookOf(call) === "" ? rerun : []
    if (certain.includes(path) || ahead.includes(general) || (wentWrong && onFailure.includes(general))) continue
    yield broken(`${describe(call)} was not foretold`)
  }

  const wasCalled = (among: ReadonlyArray<Entry>, path: string): boolean =>
    among.some((call) => hookOf(call) === "" && pathOf(call) === path)
  // A child's step is no call of its own.
  for (const path of rerun.filter((it) => !/child\d+$/.test(it))) {
    // A transaction can be cut off between its beginning and its function.
    const mayHaveBegun = "transaction" in (books.places.levelsOf(at + path).at(-1)?.part ?? {})
    if (!mayHaveBegun && !wasCalled(books.entries.slice(0, from).filter(isOwn), path))
      yield broken(`${path} had never been called`)
    if (!wentWrong && !isCutShort && !wasCalled(calls, path)) yield broken(`${path} did not run again`)
  }

  // A preview that gave everything as only possible would be true, and of no use.
  const lastPass = books.entries.slice(act.lastPass, from).filter(isOwn)
  for (const call of action === "retry" && !wentWrong ? calls : []) {
    if (call.run !== run || call.role !== "run" || !isUnconditional(books, call)) continue
    if (wasCalled(lastPass, pathOf(call)) && !rerun.includes(pathOf(call)))
      yield broken(`${describe(call)} was certain`)
  }

  if (isCutShort) return
  const undone = calls.filter(({ role }) => role === "undo").map(pathOf)
  for (const [position, path] of undo.entries()) {
    if (!undone.includes(path)) yield broken(`${path} was not undone`)
    const newer = undo.slice(position + 1).find((it) => books.places.relation(at + it, at + path) === "after")
    if (newer !== undefined) yield broken(`${newer} is newer than ${path}`)
  }
  if (endsAs !== undefined && endsAs !== status && !calls.some(hasFailed)) yield broken(`The run is ${status}`)
}
