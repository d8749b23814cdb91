/** When the library may stop a retried run for the sake of work that stands, and which data lets it go on. */
import type { Durable } from "effect-switchyard/durable"
import { type Books, hasFailed, isTransaction } from "../books.ts"
import { bug, type Entry, failure, readingOf } from "../ledger.ts"
import { hasUndo } from "../scenario.ts"
import { type Stop, wayOf } from "../way.ts"
import { violation, type Violations } from "./violation.ts"

type Readings = ReadonlyMap<string, number>

/** The message of a defect that the library made itself, if that is what the run failed with. */
export const stopOf = ({ error, rollbackFailed, status }: Durable.Run): string | undefined => {
  if (status !== "failed" || rollbackFailed || error === failure || error === bug) return undefined
  return String((error as Error).message ?? error)
}

/** All that a new way must come to. The library also keeps detached work to its item. */
const mustMeet = (books: Books): Array<Entry> => [
  ...books.standing().filter((work) => books.outermost(work) === work),
  ...books.entries.filter(
    (entry) => books.places.isDetached(entry.place) && books.isLive(entry) && books.outermost(entry) === entry
  )
]

/** The way on which nothing fails. What stands keeps its value, and a child that stands is not entered. */
const cleanWay = (books: Books, readings: Readings): Array<Stop> => {
  const standing = books.standing()
  const stood = new Map(standing.filter(isTransaction).map((work) => [readingOf(work), work.value]))
  const children = new Set(standing.filter(({ role }) => role === "begin").map(readingOf))
  return wayOf(books.root, {
    valueAt: (stop) =>
      stood.get(readingOf(stop)) ?? readings.get(readingOf(stop)) ?? books.ledger.valueAt(stop.part.name, stop),
    isPassedOver: (stop) => stop.part.kind === "child" && children.has(readingOf(stop))
  })
}

const meetsAll = (books: Books, way: ReadonlyArray<Stop>): boolean => {
  const met = new Set(way.map(readingOf))
  return mustMeet(books).every((work) => met.has(readingOf(work)))
}

/** Whether the way has something new that cannot be taken back, before some work that stands. */
const hasNewWorkFirst = (books: Books, way: ReadonlyArray<Stop>): boolean => {
  const standing = [...books.standing(), ...mustMeet(books)]
  const stood = new Set(standing.map(readingOf))
  return way.some((stop) => {
    const { part, place } = stop
    const isOnceOnly = "transaction" in part || ["child", "wait", "timeout"].includes(part.kind)
    if (!isOnceOnly || (hasUndo(part) && part.edit !== "losesUndo") || stood.has(readingOf(stop))) return false
    return standing.some((work) => books.places.relation(place, work.place) === "before")
  })
}

/** Whether two attempts of one block each hold work, and the later lacks some of the earlier's. Neither can go on. */
const isSplit = (books: Books): boolean => {
  const work = mustMeet(books)
  const hasTwin = (older: Entry) => work.some(({ n, place }) => n > older.n && place === older.place)
  return work.some((older) => !hasTwin(older) && work.some((newer) => books.hasFailureBetween(older, newer)))
}

/** The keyed runs whose work was undone, and which still have their keys. */
export const spentKeys = (books: Books): Array<string> =>
  books.entries
    .filter((it) => it.role === "begin" && "keyed" in (it.part ?? {}) && books.undone.has(it))
    .map(({ run }) => run)
    .filter((run) => !books.pruned.has(run))

export const namesSpentKey = (books: Books, message: string | undefined): boolean =>
  spentKeys(books).some((run) => message?.includes(`the run ${run}`))

/** `since` is the first entry after the last retry. */
export function* checkStop(books: Books, message: string, since: number): Violations {
  if (namesSpentKey(books, message)) return
  const work = mustMeet(books)
  const isNamed = ({ place, run }: Entry): boolean =>
    message.includes(run) || books.places.levelsOf(place).some(({ part }) => message.includes(part.name))
  // A wait that timed out, or a payment that failed, is kept with the work that followed from it, and so is its item.
  const kept = /and what "(.*?)" did still stands/.exec(message)?.[1]
  const isKept =
    kept?.includes("timeout") || books.entries.some((it) => hasFailed(it) && kept && it.place.endsWith(kept))
  if (isKept && work.length > 0) return
  if (!work.some(isNamed)) return yield violation("stoppedWithoutCause", `This names no work that stands: ${message}`)

  const failures = books.entries.slice(since).filter(hasFailed)
  if (failures.some((failed) => work.some(({ place }) => books.areHandledTogether(place, failed.place)))) return
  const way = cleanWay(books, books.readings())
  if (meetsAll(books, way) && !hasNewWorkFirst(books, way) && !isSplit(books)) {
    yield violation("stoppedWithoutCause", `The way leads to all that stands, and yet: ${message}`)
  }
}

/**
 * Values that steps have given, and under which the way leads to all the work that stands. There may be none, as when
 * only a failure led to some of it.
 */
export const dataAsItWas = (books: Books): Readings | undefined => {
  if (isSplit(books)) return undefined
  const latest = books.readings()
  const moments = [...mustMeet(books).map(({ n }) => n), Infinity]
  return moments
    .map((n) => new Map([...latest, ...books.readings(n)]))
    .find((readings) => {
      const way = cleanWay(books, readings)
      return meetsAll(books, way) && !hasNewWorkFirst(books, way)
    })
}
