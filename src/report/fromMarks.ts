/** Lays the marks of a run over its plan, so that what never ran has an entry too. */
import { preorder } from "../base/recursion.ts"
import { type Answer, reasonOf, verdictOf } from "../policy/answer.ts"
import {
  inside,
  keyOf,
  onAttempt,
  pathOf,
  type Place,
  placeIn,
  type Plan,
  rootSlot,
  type Slot
} from "../workflow/front.ts"
import { defined, type Entry, errorOf, isHook, type Kind, type Status, statusOf } from "./entry.ts"
import { classify } from "./kinds.ts"
import type { Mark, Recorder } from "./recorder.ts"

/** An entry to be made. It gives those inside it. */
type Pending = (depth: number) => ReadonlyArray<Pending>

const nameOf = ({ index, kind, name }: Place): string => name || (index === undefined ? kind : `[${index}]`)

/** The entries of a run that lasted from `origin` to `end`. */
export const entriesOf = (
  plan: Plan,
  recorded: Pick<Recorder, "marks" | "decisions">,
  origin: bigint,
  end: bigint
): Array<Entry> => {
  const decisions = new Map(recorded.decisions?.map(([place, decision]) => [keyOf(place), decision]))
  const byKey = new Map<string, Array<Mark>>()
  for (const mark of recorded.marks) {
    const key = keyOf(mark.place)
    const marks = byKey.get(key)
    if (marks) marks.push(mark)
    else byKey.set(key, [mark])
  }
  const entries: Array<Entry> = []

  const add = (
    what: Pick<Entry, "path" | "name" | "kind" | "variant" | "depth" | "status" | "attempts"> & {
      readonly policyVersion?: number | undefined
    },
    first: Mark | undefined,
    last: Mark | undefined,
    error: unknown = errorOf(last?.exit),
    isTest: boolean = false
  ): void => {
    const answer = what.kind === "gate" && last?.exit?._tag === "Success" ? (last.exit.value as Answer) : undefined
    const until = last?.end ?? (what.status === "pending" ? end : first?.start)
    entries.push(
      defined<Entry>({
        ...what,
        startMillis: first && Number(first.start - origin) / 1e6,
        durationMillis: first ? Number(until! - first.start) / 1e6 : 0,
        error,
        exited:
          what.variant === "exit" && last?.exit?._tag === "Success" && last.exit.value === true ? true : undefined,
        verdict: answer && verdictOf(answer),
        reason: isTest ? reasonOf(answer) : undefined,
        decision: last?.role === "part" ? decisions.get(keyOf(last.place)) : undefined
      })
    )
  }

  const ofCall =
    (mark: Mark, kind: Kind, name: string, segment: string, children: () => ReadonlyArray<Pending>): Pending =>
    (depth) => {
      const path = `${pathOf(mark.place)}/#${segment}`
      add({ path, name, kind, depth, status: statusOf(mark.exit), attempts: 1 }, mark, mark)
      return children()
    }

  const within = (slot: Slot, at: Place, open: boolean): Array<Pending> =>
    inside(slot, at).map((child) => ofSlot(child, open))

  const repeats = ({ body, place }: Slot, marks: ReadonlyArray<Mark>, open: boolean): Array<Pending> => {
    const at = (index: number): Place => placeIn(place, place.kind === "loop" ? "round" : "item", "", index)
    const listed = marks.find((mark) => mark.role === "items")?.exit
    let count = listed?._tag === "Success" ? (listed.value as number) : 0
    while (byKey.has(keyOf(at(count)))) count++
    return Array.from({ length: count }, (_, index) => ofSlot({ place: at(index), body: body! }, open))
  }

  const contents = (slot: Slot, marks: ReadonlyArray<Mark>, tries: ReadonlyArray<Mark>, open: boolean) => {
    const { place } = slot
    if (place.kind === "forEach" || place.kind === "loop") {
      const rounds = repeats(slot, marks, open)
      if (rounds.length > 0) return rounds
    }
    if (tries.length < 2 || place.kind === "step" || place.kind === "afterSuccess") return within(slot, place, open)
    return tries.map((mark) =>
      ofCall(mark, "attempt", `attempt ${mark.attempt}`, `attempt[${mark.attempt}]`, () =>
        within(slot, onAttempt(place, mark.attempt), mark.exit === undefined)
      )
    )
  }

  // `open` says that the enclosing part has not ended, so that what is missing may yet come.
  const ofSlot =
    (slot: Slot, open: boolean): Pending =>
    (depth) => {
      const { place } = slot
      const marks = byKey.get(keyOf(place)) ?? []
      // The copies of a hedged group share their keys, and the entry shows the one that succeeded.
      const parts = marks.filter((mark) => mark.role === "part")
      const whole = parts.find((mark) => mark.exit?._tag === "Success") ?? parts.at(-1)
      const tries = marks.filter((mark) => mark.role === "run")
      const undone = marks.some((mark) => mark.role === "undo" && mark.exit?._tag === "Success")

      let status: Status = statusOf(whole?.exit)
      // A step that did its work and then gave no patch is undone too, but its failure matters more.
      if (undone && status !== "failed") status = "undone"
      if (status === "pending" && !open) {
        const outlasts = place.kind === "detach" || place.kind === "afterSuccess"
        status = marks.length === 0 ? "skipped" : outlasts ? "pending" : "cancelled"
      }
      const attempts = tries.at(-1)?.attempt ?? Math.min(marks.length, 1)
      const policyVersion = marks.length === 0 ? undefined : slot.policy?.contract.version
      const error = errorOf(whole?.exit) ?? errorOf(tries.findLast((mark) => statusOf(mark.exit) === "failed")?.exit)
      add(
        {
          path: pathOf(place),
          name: nameOf(place),
          ...classify<Kind>(place.kind),
          depth,
          status,
          attempts,
          policyVersion
        },
        place.kind === "afterSuccess" ? whole : marks[0],
        whole,
        error,
        slot.gate?._tag === "Test"
      )

      const answers = marks.flatMap((mark) =>
        isHook(mark.role) ? [ofCall(mark, mark.role, mark.role, mark.role, () => [])] : []
      )
      return [...contents(slot, marks, tries, status === "pending"), ...answers]
    }

  const root = rootSlot(plan)
  preorder(within(root, root.place, false), (pending, depth) => pending(depth))
  return entries
}
