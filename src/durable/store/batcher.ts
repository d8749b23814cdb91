/**
 * Group commit. What is submitted while one batch is with the database goes together in the next, so a lone caller
 * waits for nothing and many callers share one flush.
 */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"

/** The most items, and about the most bytes, in one batch. A larger item goes alone. */
const batchItems = 500
const batchBytes = 1 << 20

/** A batch that takes longer than this many milliseconds no longer holds up the next one. */
const slowBatch = 50
const batchesAtOnce = 3

/** What to batch. */
export interface Batching<Item, Answer> {
  /** Does the work for all the items or for none, and gives an answer for each, in order. */
  readonly run: (items: ReadonlyArray<Item>, bytes: number) => Effect.Effect<ReadonlyArray<Answer>, unknown>
  readonly bytesOf: (item: Item) => number
  /** Whether an error has nothing to do with the items. After any other, the batch is halved to find those at fault. */
  readonly failsAll: (error: unknown) => boolean
}

/** Does the work for one item. An item whose caller is interrupted may still be done. */
export type Submit<Item, Answer> = (item: Item) => Effect.Effect<Answer, unknown>

interface Submitted<Item, Answer> {
  readonly item: Item
  readonly bytes: number
  readonly resume: (exit: Exit.Exit<Answer, unknown>) => void
}

/** Starts a batcher. Every caller waits for its answer, so the queue is no longer than there are callers. */
export const startBatcher = <Item, Answer>({
  bytesOf,
  failsAll,
  run
}: Batching<Item, Answer>): Effect.Effect<Submit<Item, Answer>, never, Scope.Scope> =>
  Effect.gen(function* () {
    type Batch = ReadonlyArray<Submitted<Item, Answer>>
    const queue = new Set<Submitted<Item, Answer>>()
    const underWay = new Set<Fiber.Fiber<void>>()
    const fork = Effect.runForkWith(yield* Effect.context<never>())
    const closed = Exit.fail(new Error("its Layer has been closed"))
    let isClosed = false
    /** Whether the next batch is about to be sent, or waits for the last one. */
    let isHeldBack = false

    const answerAll = (batch: Iterable<Submitted<Item, Answer>>, exit: Exit.Exit<never, unknown>): void => {
      for (const { resume } of batch) resume(exit)
    }
    yield* Effect.addFinalizer(() =>
      Effect.suspend(() => {
        isClosed = true
        answerAll(queue, closed)
        queue.clear()
        return Fiber.interruptAll([...underWay])
      })
    )

    const nextBatch = (): Batch => {
      const batch: Array<Submitted<Item, Answer>> = []
      let bytes = 0
      for (const each of queue) {
        if (batch.length === batchItems || (batch.length > 0 && bytes + each.bytes > batchBytes)) break
        queue.delete(each)
        batch.push(each)
        bytes += each.bytes
      }
      return batch
    }

    const send = (batch: Batch): Effect.Effect<void> => {
      const items = batch.map(({ item }) => item)
      const bytes = batch.reduce((sum, each) => sum + each.bytes, 0)
      return Effect.matchCauseEffect(
        Effect.suspend(() => run(items, bytes)),
        {
          onSuccess: (answers) =>
            Effect.sync(() => batch.forEach(({ resume }, i) => resume(Exit.succeed(answers[i]!)))),
          onFailure: (cause) => {
            const error = Cause.squash(cause)
            if (batch.length === 1 || failsAll(error)) return Effect.sync(() => answerAll(batch, Exit.fail(error)))
            const half = batch.length >> 1
            return Effect.andThen(send(batch.slice(0, half)), send(batch.slice(half)))
          }
        }
      )
    }

    // Whatever else becomes ready in this turn of the event loop shares the batch.
    const sendSoon = (): void => {
      if (isHeldBack || queue.size === 0 || underWay.size === batchesAtOnce) return
      isHeldBack = true
      setImmediate(sendNext)
    }

    const letNextGo = (): void => {
      isHeldBack = false
      sendSoon()
    }

    const sendNext = (): void => {
      const batch = nextBatch()
      if (batch.length === 0) return letNextGo()
      const fiber = fork(send(batch))
      if (fiber.pollUnsafe() !== undefined) return letNextGo()

      let isSlow = false
      const timer = setTimeout(() => {
        isSlow = true
        letNextGo()
      }, slowBatch)
      underWay.add(fiber)
      fiber.addObserver((exit) => {
        underWay.delete(fiber)
        clearTimeout(timer)
        if (Exit.isFailure(exit)) answerAll(batch, closed)
        if (isSlow) sendSoon()
        else letNextGo()
      })
    }

    return (item) =>
      Effect.callback((resume) => {
        if (isClosed) return resume(closed)
        const submitted = { item, bytes: bytesOf(item), resume }
        queue.add(submitted)
        sendSoon()
        return Effect.sync(() => queue.delete(submitted))
      })
  })
