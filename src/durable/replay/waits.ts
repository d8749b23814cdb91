/** Sleeps and waits for signals. How each one ended is journaled, since a replay would find its time long past. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Latch from "effect/Latch"
import type { Task } from "../../base/task.ts"
import { type Journal, keyOf, logFailure, pathOf, type Place, signalsOf, type WaitNode } from "../../workflow/front.ts"
import { signalUse } from "../journal/outline.ts"
import { type Entry, idOf, type Name, named, nameOfCall, type Result } from "../journal/rows.ts"
import type { Wait } from "../journal/wait.ts"
import { withdrawn } from "../store/rows.ts"
import { interrupted } from "./callEntries.ts"
import { stopped } from "./causes.ts"
import { schemaId } from "./definition.ts"
import type { PassState } from "./passState.ts"
import { readMark } from "./results.ts"
import { atEndOfJournal } from "./session.ts"
import { SignalQueues } from "./signalQueues.ts"
import type { SignalWaiter } from "./signalWaiters.ts"
import { isStopped, Stops } from "./stop.ts"
import { questionIn } from "./tell.ts"

/** What one line waits for: at least one thing, and all with the same deadline. */
type Waits = ReadonlyArray<Wait>

/** How a wait takes a signal, and the latch that says there may be one. */
interface Taking {
  readonly take: Task<Result | undefined>
  readonly woken: Latch.Latch
}

const timeIsUp: Result = { _tag: "Succeeded" }

/** The names of a wait's row, and of the row that settled its length. */
const namesAt = (place: Place): readonly [wait: Name, length: Name] => [
  nameOfCall({ place, role: "run", attempt: 1 }),
  nameOfCall({ place, role: "duration", attempt: 1 })
]

/** The waiting half of a run's journal. */
export const waitsOf = ({ coding, frontier, reader, session }: PassState): Pick<Journal, "sleep" | "receive"> => {
  const { journal, readEvents, stopsAtEnd, talk } = session.host
  let queues: SignalQueues | undefined

  const awaitEnding = Effect.fnUntraced(function* (waits: Waits, atDeadline: Result, taking?: Taking) {
    const wait = waits[0]!
    const stops = yield* Stops
    const wakers = taking ? [...stops, taking.woken] : stops
    for (let hasAllEvents = taking === undefined; ;) {
      // A wait that was woken just before the pause still has something to look at.
      const isAsleep = session.left.awaited.has(wait) && !isStopped(wakers)
      if (session.isPaused) return yield* isAsleep ? stopped : session.setAside()
      if (isStopped(stops)) return { _tag: "Failed", cause: interrupted } satisfies Result
      taking?.woken.closeUnsafe()
      const taken = taking && (yield* session.whileWorking(taking.take))
      if (taken) return taken
      if (session.now() < wait.until) yield* session.block(waits, wakers)
      else if (hasAllEvents) return atDeadline
      else {
        // A signal that was stored in time counts, even if no runner was up to hear of it.
        yield* session.whileWorking(readEvents)
        hasAllEvents = true
      }
    }
  })

  const waited = ([name, length]: readonly [Name, Name], wait: (start: number) => Task<Result>): Task<Entry> =>
    Effect.suspend(() => {
      const row = named(name)
      const known = journal.ended(row.id)
      if (known) return Effect.succeed(known)
      if (stopsAtEnd) return atEndOfJournal
      const start = journal.ended(idOf(length))!.end
      return Effect.flatMap(wait(start), (result) => {
        frontier?.passed(name)
        talk?.attach(row.id, result._tag === "Took" && result.asked ? { _tag: "Take", event: result.event } : undefined)
        return session.entry(row, () => ({ ...result, start, end: session.now() }))
      })
    })

  const sleep: Journal["sleep"] = (place, millis, attempt) => {
    if (attempt !== undefined && millis === 0) return Effect.void
    const key = keyOf(place)
    const names =
      attempt === undefined
        ? namesAt(place)
        : ([
            { _tag: "RetryPause", key, attempt },
            { _tag: "RetryDelay", key, attempt }
          ] as const)
    const isMoment = place.node?._tag === "Wait" && place.node.isMoment
    const entry = waited(names, (start) =>
      awaitEnding([{ path: pathOf(place), until: isMoment ? millis : start + millis }], timeIsUp)
    )
    return Effect.flatMap(entry, ({ _tag }) => (_tag === "Failed" ? stopped : Effect.void))
  }

  const takeSignal = Effect.fnUntraced(function* (place: Place, node: WaitNode, until: number) {
    const names = signalsOf(node).map(({ name }) => name)
    queues ??= new SignalQueues(journal)
    for (let next = queues.take(names, until); next !== undefined; next = queues.take(names, until)) {
      const { asked, signal } = next
      const value = { $: "schema", id: schemaId(place, signalUse(signal)), json: next.json } as const
      const read = yield* Effect.exit(readMark(coding.definition, value))
      if (Exit.isSuccess(read))
        return { _tag: "Took", event: next.n, value, signal: node.anyOf && signal, asked } satisfies Result
      // It was sent without the Schema. The run must not fail for that.
      yield* logFailure(`Reading a ${JSON.stringify(signal)} signal for`, place, read.cause)
      if (asked && talk) yield* talk.refuse(next.n)
    }
    return undefined
  })

  // A wait may have been woken for a signal that it has not taken, which then goes to the next.
  const leave = (waiter: SignalWaiter): undefined => {
    session.signalWaiters.leave(waiter)
    if (session.isPaused) return
    queues ??= new SignalQueues(journal)
    for (const queued of queues.firstOfEach(waiter.names)) session.signalWaiters.wakeOne(queued)
  }

  const receive: Journal["receive"] = (place, node, limit) => {
    let isNew = false
    const tried = waited(namesAt(place), (start) => {
      isNew = true
      const until = typeof limit === "number" ? start + limit : limit.at
      const waits = signalsOf(node).map(({ name }) => ({ path: pathOf(place), signal: name, until }))
      const atDeadline: Result = node.signal ? { _tag: "Missed", signal: node.signal.name } : timeIsUp
      const waiter = session.signalWaiters.join(
        signalsOf(node).map(({ name }) => name),
        until
      )
      const ending = awaitEnding(waits, atDeadline, { take: takeSignal(place, node, until), woken: waiter.woken })
      return Effect.onExitPrimitive(ending, () => leave(waiter))
    })
    // The asker may withdraw a question until its row is stored. The wait then goes on.
    const entry: Task<Entry> = Effect.catch(tried, (error) => (error === withdrawn ? entry : Effect.fail(error)))
    return Effect.flatMap(entry, (entry) => {
      if (entry._tag === "Failed") return stopped
      if (entry._tag !== "Took") return Effect.undefined
      const read = reader.exit({ place, role: "run", attempt: 1, payload: undefined }, entry)
      return Effect.map(Effect.flatten(session.read(read)), (value) => {
        if (node.signal) coding.stored.add({ [node.signal.name]: value })
        const question = entry.asked && questionIn(session, entry.event, isNew)
        return { name: entry.signal ?? node.signal!.name, value, order: entry.event, question }
      })
    })
  }

  return { sleep, receive }
}
