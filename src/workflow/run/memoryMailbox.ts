/** Signals between the fibers of one process. */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Schema from "effect/Schema"
import type { Task } from "../../base/task.ts"
import type { Received, RunIdentity } from "../plan/plan.ts"
import { runIdOf } from "./line.ts"
import { type Asking, Receiver, type Sender, Undeliverable } from "./mailbox.ts"
import { Receipt, Receipts } from "./receipts.ts"
import type { Target } from "./target.ts"
import { Unanswered } from "./unanswered.ts"

interface Held extends Received {
  readonly recipient: string
  readonly address: string
  readonly order: number
  readonly at: number
  expires: number
  /** Present if it was asked, or has an id. */
  readonly receipt: Receipt | undefined
}

/** The runs under way that answer to one id or key. */
interface Live {
  runs: number
  /** Their signals that would otherwise have expired. */
  readonly overdue: Set<Held>
  /** The other name of such a run: its id for its key, and its key for its id. */
  alias: string | undefined
  /** The names of the signals that such a run waits for no more, while it is the only one. */
  closed: Set<string> | undefined
}

const recipientOf = (to: Target): string =>
  JSON.stringify(typeof to === "string" ? [to] : [to.workflow, String(to.key)])

const recipientsOf = (run: RunIdentity): Array<string> => {
  const key = run.plan.contract.key?.(run.request as never)
  const byId = recipientOf(runIdOf(run))
  return key === undefined ? [byId] : [byId, recipientOf({ workflow: run.plan.name, key })]
}

const addressOf = (recipient: string, name: string): string => recipient + name

/** Queues by address. An address with nothing in it takes no memory. */
class Queues<A> {
  private readonly queues = new Map<string, Set<A>>()
  first(address: string): A | undefined {
    return this.queues.get(address)?.values().next().value
  }
  all(address: string): Array<A> {
    return [...(this.queues.get(address) ?? [])]
  }
  add(address: string, item: A): void {
    this.queues.set(address, (this.queues.get(address) ?? new Set<A>()).add(item))
  }
  remove(address: string, item: A): void {
    const queue = this.queues.get(address)
    if (queue?.delete(item) && queue.size === 0) this.queues.delete(address)
  }
}

type Sending = Pick<Asking, "to" | "name" | "value" | "id">

/** For each run that can be asked, how many of its lines that take or answer signals have yet to end: its own, and its detached work. */
const linesLeft = new WeakMap<RunIdentity, number>()

/** Counts a line, and gives the function that notes its end and says whether it was the last. */
const countLine = (run: RunIdentity): (() => boolean) => {
  linesLeft.set(run, (linesLeft.get(run) ?? 0) + 1)
  return () => linesLeft.set(run, linesLeft.get(run)! - 1).get(run) === 0
}

/** `AwaitedSignal.keepDuring`. Detached work counts from when it is handed over, as it may wait in a queue. */
export const keepDuring = <A>(run: RunIdentity, task: Task<A>): Task<A> => {
  const isLast = run.plan.awaits?.reply ? countLine(run) : undefined
  return Effect.withFiber(
    ({ context }) => Context.getOrUndefined(context, Receiver)?.keepDuring?.(run, task, isLast) ?? task
  )
}

/** A mailbox that holds at most `capacity` signals, each for `keep` milliseconds or for as long as its run lasts. */
export const makeMailbox = (capacity: number, keep: number): Sender & Receiver => {
  const oldestFirst = new Set<Held>()
  const held = new Queues<Held>()
  /** The questions that have no ending yet, by their recipients. */
  const asked = new Queues<Receipt>()
  const waits = new Queues<(signal: Held) => void>()
  const live = new Map<string, Live>()
  const receipts = new Receipts(capacity, keep, (recipient) => live.has(recipient))
  let sent = 0
  let size = 0

  const drop = (signal: Held): void => {
    size--
    oldestFirst.delete(signal)
    live.get(signal.recipient)?.overdue.delete(signal)
    held.remove(signal.address, signal)
  }
  const discard = (signal: Held): void => {
    if (signal.receipt) signal.receipt.end("Timeout")
    else drop(signal)
  }
  const expire = (now: number): void => {
    for (const signal of oldestFirst) {
      if (signal.expires > now) return
      oldestFirst.delete(signal)
      const recipient = live.get(signal.recipient)
      if (recipient) recipient.overdue.add(signal)
      else discard(signal)
    }
  }

  const enter = (run: RunIdentity, now: number): Array<string> => {
    expire(now)
    const recipients = recipientsOf(run)
    for (const [i, recipient] of recipients.entries()) {
      const entry = live.get(recipient) ?? { runs: 0, overdue: new Set(), closed: undefined, alias: recipients[1 - i] }
      entry.runs++
      entry.closed = undefined
      live.set(recipient, entry)
    }
    return recipients
  }
  const exit = (run: RunIdentity, recipients: ReadonlyArray<string>, isLast: boolean, now: number): void => {
    expire(now)
    for (const recipient of recipients) {
      const entry = live.get(recipient)!
      entry.runs--
      if (entry.runs > 0) continue
      live.delete(recipient)
      while (isLast && asked.first(recipient)) asked.first(recipient)!.end("Ended")
      for (const signal of entry.overdue) {
        signal.expires = now + keep
        // The work that waits for it may still be queued.
        if (run.detachesWaits) oldestFirst.add(signal)
        else discard(signal)
      }
    }
  }

  const deliver = ({ id, name, to, value }: Sending, isAsked: boolean, now: number): Receipt | undefined | "Full" => {
    const recipient = recipientOf(to)
    const address = addressOf(recipient, name)
    const wait = waits.first(address)
    expire(now)
    if (!wait && size >= capacity) return "Full"
    const onEnd = (): void => {
      asked.remove(recipient, receipt!)
      if (!receipt!.isTaken) drop(signal)
    }
    const receipt = isAsked || id !== undefined ? new Receipt(isAsked, onEnd) : undefined
    const question = isAsked ? receipt : undefined
    const signal: Held = {
      recipient,
      address,
      name,
      value,
      order: sent++,
      at: now,
      expires: now + keep,
      receipt,
      question
    }
    if (question) asked.add(recipient, question)
    if (id !== undefined) receipts.add(recipient, name, id, receipt!, now)
    if (wait) wait(signal)
    else {
      size++
      oldestFirst.add(signal)
      held.add(address, signal)
      if (question && live.get(recipient)?.closed?.has(name)) question.end("NoReply")
    }
    return receipt
  }

  const earlier = ({ id, name, to }: Sending, now: number): Receipt | undefined => {
    if (id === undefined) return undefined
    expire(now)
    const recipient = recipientOf(to)
    const alias = live.get(recipient)?.alias
    return receipts.find(recipient, name, id, now) ?? (alias ? receipts.find(alias, name, id, now) : undefined)
  }

  const post = (sending: Sending, isAsked: boolean): Effect.Effect<Receipt | undefined, Undeliverable> =>
    Effect.flatMap(Clock.currentTimeMillis, (now) => {
      const before = earlier(sending, now)
      // A question that is not taken may yet be withdrawn, and would take along a signal that was sent with its id.
      if (before && !isAsked) before.isSent = true
      const receipt = before ?? deliver(sending, isAsked, now)
      if (receipt !== "Full") return Effect.succeed(receipt)
      return Effect.fail(new Undeliverable({ signal: sending.name, to: sending.to, reason: "Full" }))
    })

  const ask = Effect.fnUntraced(function* (asking: Asking, restore: <A>(wait: Effect.Effect<A>) => Effect.Effect<A>) {
    const receipt = (yield* post(asking, true))!
    const ending = yield* receipt.await(asking.millis, restore)
    if (typeof ending === "object") return ending.answer
    const taken = receipt.isTaken || receipt.isSent
    return yield* new Unanswered({ signal: asking.name, to: asking.to, taken, reason: ending })
  })

  const wait = (addresses: ReadonlyArray<string>, millis: number): Task<Received | undefined> => {
    const arrived = Deferred.makeUnsafe<void>()
    let received: Received | undefined
    const leave = (): void => addresses.forEach((address) => waits.remove(address, take))
    const take = (signal: Held): void => {
      received = signal
      signal.receipt?.take()
      leave()
      Deferred.doneUnsafe(arrived, Exit.void)
    }
    for (const address of addresses) waits.add(address, take)
    // The answer is read after leaving, so a signal that ties with the deadline is either taken or still held.
    const waited = Effect.interruptible(Effect.timeoutOption(Deferred.await(arrived), millis))
    return Effect.map(Effect.ensuring(waited, Effect.sync(leave)), () => received)
  }

  const checked = (schema: Asking["schema"], value: unknown): Effect.Effect<unknown, Schema.SchemaError> =>
    Schema.decodeUnknownEffect(Schema.toType(schema))(value)

  return {
    send: (to, name, schema, given, id) =>
      Effect.flatMap(checked(schema, given), (value) => Effect.asVoid(post({ to, name, value, id }, false))),
    ask: (asking) =>
      Effect.flatMap(checked(asking.schema, asking.value), (value) =>
        Effect.uninterruptibleMask((restore) => ask({ ...asking, value }, restore))
      ),
    close: (run, name) => {
      for (const recipient of recipientsOf(run)) {
        const entry = live.get(recipient)
        if (entry?.runs !== 1) continue
        entry.closed = new Set(entry.closed).add(name)
        for (const { receipt } of held.all(addressOf(recipient, name))) if (receipt?.isAsked) receipt.end("NoReply")
      }
    },
    keepDuring: (run, task, isLast) =>
      Effect.acquireUseRelease(
        Effect.map(Clock.currentTimeMillis, (now) => enter(run, now)),
        () => task,
        (recipients) => Effect.map(Clock.currentTimeMillis, (now) => exit(run, recipients, isLast?.() ?? true, now))
      ),
    receive: (run, names, limit) =>
      Effect.uninterruptible(
        Effect.flatMap(Clock.currentTimeMillis, (now) => {
          expire(now)
          const until = typeof limit === "number" ? now + limit : limit.at
          const addresses = recipientsOf(run).flatMap((to) => [names].flat().map((name) => addressOf(to, name)))
          const [oldest] = addresses.flatMap((address) => held.first(address) ?? []).sort((a, b) => a.order - b.order)
          if (oldest === undefined || oldest.at > until)
            return until < now ? Effect.undefined : wait(addresses, until - now)
          drop(oldest)
          oldest.receipt?.take()
          return Effect.succeed(oldest)
        })
      )
  }
}
