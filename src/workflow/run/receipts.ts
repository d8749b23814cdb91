/** What becomes of an in-process signal that was asked, or that has an id. */
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import type { Task } from "../../base/task.ts"
import type { Question } from "../plan/plan.ts"

/** An answer, or why there is none. */
type Ending = { readonly answer: unknown } | "Timeout" | "Ended" | "NoReply" | "Sent"

/** One signal. One that ends before it is taken has been withdrawn. */
export class Receipt implements Question {
  readonly isAsked: boolean
  isTaken = false
  /** Whether a send has had its id, so that no asker may withdraw it. */
  isSent: boolean
  private ending: Ending | undefined
  private readonly ended = Latch.makeUnsafe()
  private readonly onEnd: () => void

  constructor(isAsked: boolean, onEnd: () => void) {
    this.isAsked = isAsked
    this.isSent = !isAsked
    this.onEnd = onEnd
  }

  get isWithdrawn(): boolean {
    return this.ending !== undefined && !this.isTaken
  }

  take(): void {
    this.isTaken = true
  }

  /** The first ending counts. */
  end(ending: Ending): void {
    if (this.ending !== undefined) return
    this.ending = ending
    this.onEnd()
    this.ended.openUnsafe()
  }

  answer(answer: unknown): Task {
    return Effect.sync(() => this.end({ answer }))
  }

  get pass(): Task {
    return Effect.sync(() => this.end("NoReply"))
  }

  /** Waits for the ending. The signal is withdrawn if it is not taken in time, or if an asker is interrupted. */
  await(millis: number, restore: <A>(wait: Effect.Effect<A>) => Effect.Effect<A>): Effect.Effect<Ending> {
    if (!this.isAsked) return Effect.succeed("Sent")
    const withdraw = Effect.sync(() => this.isTaken || this.isSent || this.end("Timeout"))
    const waited = Effect.ensuring(restore(Effect.timeoutOption(this.ended.await, millis)), withdraw)
    return Effect.map(waited, () => this.ending ?? "Timeout")
  }
}

interface Remembered {
  readonly recipient: string
  readonly receipt: Receipt
  readonly expires: number
}

/** The latest `capacity` signals that had ids, each for `keep` milliseconds or for as long as its run is under way. */
export class Receipts {
  private readonly byId = new Map<string, Remembered>()
  private readonly capacity: number
  private readonly keep: number
  private readonly isLive: (recipient: string) => boolean

  constructor(capacity: number, keep: number, isLive: (recipient: string) => boolean) {
    this.capacity = capacity
    this.keep = keep
    this.isLive = isLive
  }

  add(recipient: string, name: string, id: string, receipt: Receipt, now: number): void {
    const key = JSON.stringify([recipient, name, id])
    this.byId.delete(key)
    this.byId.set(key, { recipient, receipt, expires: now + this.keep })
    if (this.byId.size > this.capacity) this.byId.delete(this.byId.keys().next().value!)
  }

  /** The signal that has an id. One that was withdrawn has given its id up. */
  find(recipient: string, name: string, id: string, now: number): Receipt | undefined {
    const found = this.byId.get(JSON.stringify([recipient, name, id]))
    if (found === undefined || found.receipt.isWithdrawn) return undefined
    return found.expires > now || this.isLive(found.recipient) ? found.receipt : undefined
  }
}
