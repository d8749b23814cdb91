/**
 * The border of encryption: a store that seals every text on its way in, and opens a run's row on its way out.
 * `opening.ts` does that for journals and events. Above the border a text is plain, or else says that it stayed sealed.
 */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { StoreError } from "../errors.ts"
import { type Aside, type JournalRow, requestRow, type RunRow, type Write } from "../store/rows.ts"
import type { ScheduleRow } from "../store/scheduleQueries.ts"
import type { Tried } from "../store/stepTransactions.ts"
import type { Store } from "../store/store.ts"
import type { Mode, WithMode } from "./currentKey.ts"
import { encryptedMark, flawed, lacksKey, sealedBy } from "./envelope.ts"
import type { Key, Keyring } from "./keyring.ts"
import {
  answerOf,
  eventOf,
  holdOf,
  openText,
  problemOf,
  progressOf,
  requestOf,
  rowOf,
  sealText,
  summaryOf,
  type Text,
  withCopies
} from "./texts.ts"

const refuse = (what: string): Effect.Effect<never, StoreError> =>
  Effect.fail(new StoreError({ reason: "Encryption", message: `Cannot store ${what}: ${lacksKey}` }))

/** A text that only says why something is stuck. A Layer with no key stores its readable part, and logs the rest. */
const sealNote = (mode: Mode, at: Text, text: string): string => {
  if (mode === "plain" || sealedBy(text) !== undefined) return text
  if (mode !== "keyless") return sealText(mode, at, text)
  const readable = at.readable(text)
  return readable === undefined ? text : JSON.stringify(readable)
}

const sealAside = (key: Key, id: string, aside: Aside): Aside => {
  if (aside._tag === "Take") return aside
  const at = aside._tag === "Answer" ? answerOf(id, aside.event) : progressOf(id)
  return { ...aside, text: sealText(key, at, aside.text) }
}

const sealRow = (key: Key, id: string, row: JournalRow): JournalRow => {
  if (row.entry === null) return row
  const entry = sealText(key, rowOf(id, row, false), row.entry)
  return row.aside === undefined ? { ...row, entry } : { ...row, entry, aside: sealAside(key, id, row.aside) }
}

const sealChange = (mode: Mode, { change, fence }: Write): Write["change"] => {
  if (change === undefined || (change.summary === null && change.hold === null)) return change
  const summary = change.summary && sealNote(mode, summaryOf(fence.id), change.summary)
  return { ...change, summary, hold: change.hold && sealNote(mode, holdOf(fence.id), change.hold) }
}

/** A schedule's row as it is given out. A change is made only if the stored problem is still the same. */
type OpenSchedule = ScheduleRow & { readonly storedProblem?: string }

const openSchedule = (keyring: Keyring, row: ScheduleRow): OpenSchedule => {
  if (!row.problem?.startsWith("{")) return row
  const opened = openText(keyring, problemOf(row.name), row.problem)
  const problem = opened.startsWith("{") ? JSON.stringify((JSON.parse(opened) as ScheduleRow).problem) : opened
  return { ...row, problem, storedProblem: row.problem }
}

const openingRuns = (store: Store, keyring: Keyring): Partial<Store> => {
  const openRun = (row: RunRow): RunRow => {
    if (row.summary === null && row.hold === null) return row
    const summary = row.summary && openText(keyring, summaryOf(row.id), row.summary)
    return { ...row, summary, hold: row.hold && openText(keyring, holdOf(row.id), row.hold) }
  }
  const one = Effect.map((row: RunRow | undefined) => row && openRun(row))
  const all = Effect.map((rows: ReadonlyArray<RunRow>) => rows.map(openRun))
  return {
    find: (run) => one(store.find(run)),
    row: (id) => one(store.row(id)),
    findAll: (ids) => all(store.findAll(ids)),
    list: (selection) => all(store.list(selection)),
    take: (owner, claims) => all(store.take(owner, claims))
  }
}

/** Puts the border around a store. */
export const sealedStore = (store: Store, keyring: Keyring, withMode: WithMode): Store => {
  // The queries say that they fail with a `SqlError`, and every caller takes a `StoreError` as well.
  const inMode = withMode as <A, E>(work: (mode: Mode) => Effect.Effect<A, E | StoreError>) => Effect.Effect<A, E>

  const sealEvent = Effect.fnUntraced(function* (mode: Mode, id: string, text: string) {
    if (mode === "plain") return text
    const readable = eventOf(id).readable(text) as Readonly<Record<string, unknown>> | undefined
    if (readable === undefined) return text
    if (readable.json !== undefined) {
      return mode === "keyless" ? yield* refuse(`a signal for the run ${id}`) : sealText(mode, eventOf(id), text)
    }
    const row = yield* store.find(id)
    const copy = (isWanted: unknown, at: Text, stored: string | null | undefined): string | undefined => {
      if (isWanted === undefined || !stored) return undefined
      return mode === "keyless" ? stored : sealNote(mode, at, stored)
    }
    const summary = copy(readable.cause, summaryOf(id), row?.summary)
    return withCopies(text, { summary, hold: copy(readable.hold, holdOf(id), row?.hold) })
  })

  const write: Store["write"] = (given) =>
    withMode((mode) => {
      if (mode === "plain") return store.write(given)
      const { fence, rows } = given
      if (mode === "keyless" && rows.some(({ entry }) => entry !== null)) return refuse("its progress")
      const sealed = mode === "keyless" ? rows : rows.map((row) => sealRow(mode, fence.id, row))
      return store.write({ ...given, rows: sealed, change: sealChange(mode, given) })
    })

  const transact: Store["stepTransactions"]["run"] = (fence, row, call) => {
    const tried = withMode((mode) => {
      if (mode === "plain") return store.stepTransactions.run(fence, row, call)
      // The call is not made. Its failure cannot be stored either, and that holds the run.
      if (mode === "keyless") return Effect.succeed<Tried>({ _tag: "Failed", cause: Cause.die(new Error(lacksKey)) })
      let plain = ""
      const sealing = Effect.map(call, (done) => {
        plain = done.entry
        return { ...done, entry: sealText(mode, rowOf(fence.id, row, false), plain) }
      })
      return Effect.map(store.stepTransactions.run(fence, row, sealing), (ended) =>
        "done" in ended ? { ...ended, done: { ...ended.done, entry: plain } } : ended
      )
    })
    return Effect.catch(tried, (error) => Effect.succeed({ _tag: "Postponed", cause: Cause.fail(error) } as const))
  }

  return {
    ...store,
    ...(keyring.keys.size > 0 && openingRuns(store, keyring)),
    write,
    stepTransactions: { ...store.stepTransactions, run: transact },
    insert: (run) =>
      withMode((mode) => {
        if (mode === "plain") return store.insert(run)
        if (mode === "keyless") return refuse(`a run of ${JSON.stringify(run.workflow)}`)
        return store.insert({ ...run, request: sealText(mode, requestOf(run.id, true), run.request) })
      }),
    // A runner must not begin a step whose result it could not store, even in a run that is still plain.
    journal: (run) =>
      withMode((mode) => {
        if (mode !== "keyless") return store.journal(run)
        const request = flawed(encryptedMark, "!keyless")
        return Effect.map(store.journal(run), (rows) =>
          rows.map((row) => (row.n === requestRow ? { ...row, entry: request } : row))
        )
      }),
    post: (posting) =>
      inMode((mode) =>
        Effect.flatMap(sealEvent(mode, posting.run, posting.entry), (entry) => store.post({ ...posting, entry }))
      ),
    repair: (repairing) =>
      inMode((mode) =>
        Effect.flatMap(sealEvent(mode, repairing.row.id, repairing.entry), (entry) =>
          store.repair({ ...repairing, entry })
        )
      ),
    schedules: Effect.map(store.schedules, (rows) => rows.map((row) => openSchedule(keyring, row))),
    changeSchedule: (row: OpenSchedule, change) => {
      const stored = { ...row, problem: row.storedProblem ?? row.problem }
      const { problem } = change
      if (!problem) return store.changeSchedule(stored, change)
      return inMode((mode) =>
        store.changeSchedule(stored, { ...change, problem: sealNote(mode, problemOf(row.name), problem) })
      )
    }
  }
}
