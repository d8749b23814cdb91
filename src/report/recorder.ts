/** The seam that a report is recorded at. It only notes what happens: `entriesOf` makes sense of it later. */
import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Latch from "effect/Latch"
import type { Task } from "../base/task.ts"
import { type Decision, listen } from "../policy/decision.ts"
import type { Call, Place, Role, RunIdentity, Seam, Watch } from "../workflow/front.ts"

/** A part as a whole, or one call of its code. Times are the clock's monotonic nanoseconds. */
export interface Mark {
  readonly place: Place
  /** `began` is only the start of a part, which a later mark may go on from. */
  role: Role | "part" | "began"
  readonly attempt: number
  readonly start: bigint
  end: bigint | undefined
  /** Of the values, only a gate's answer, whether an `exitIf` exited, and the number of a `forEach`'s items are kept. */
  exit: Exit.Exit<unknown, unknown> | undefined
}

const withoutValue = (mark: Mark, exit: Exit.Exit<unknown, unknown>): Exit.Exit<unknown, unknown> => {
  if (exit._tag === "Failure" || mark.place.kind === "gate") return exit
  if (mark.place.kind === "exit" && mark.role === "part") return exit
  return mark.role === "items" ? Exit.succeed((exit.value as ReadonlyArray<unknown>).length) : Exit.void
}

// A step with no retry or fallback calls its function once, so the mark of the step covers that call too.
const isHandled = ({ node }: Place): boolean =>
  (node?._tag === "Step" || node?._tag === "AfterSuccess") && node.handling !== undefined

/** Records one run. */
export class Recorder implements Seam, Watch<Mark | undefined> {
  readonly marks: Array<Mark> = []
  /** What each table decided, in order. It is made at the first. */
  decisions: Array<readonly [Place, Decision]> | undefined = undefined
  readonly watch: Watch = this
  run: RunIdentity | undefined = undefined
  /** Once set, the marks stay as they are, whatever detached work still does. */
  closed = false
  private readonly clock: Clock.Clock
  private detached = 0
  private lastFinish = 0n
  private settled: Latch.Latch | undefined = undefined

  constructor(clock: Clock.Clock) {
    this.clock = clock
  }

  private open(place: Place, role: Mark["role"], attempt: number, start: bigint): Mark {
    const mark: Mark = { place, role, attempt, start, end: undefined, exit: undefined }
    this.marks.push(mark)
    return mark
  }

  private around<A>(place: Place, role: Mark["role"], attempt: number, task: Task<A>): Task<A> {
    return Effect.suspend(() => {
      if (this.closed) return task
      const mark = this.open(place, role, attempt, this.clock.monotonicTimeNanosUnsafe())
      return Effect.onExitPrimitive(task, (exit) => {
        if (this.closed) return undefined
        mark.end = this.clock.monotonicTimeNanosUnsafe()
        mark.exit = withoutValue(mark, exit)
        if (role === "part" && place.kind === "detach") {
          this.detached--
          if (this.detached === 0) this.settled?.openUnsafe()
        }
        return undefined
      })
    })
  }

  readonly part = <A>(place: Place, task: Task<A>, run: RunIdentity): Task<A> => {
    if (place.parent === undefined) {
      this.run = run
      listen(run, (at, { decision }) => {
        if (!this.closed) (this.decisions ??= []).push([at, decision])
      })
      return task
    }
    // Detached work is handed over now, and may not start before the report is made.
    if (place.kind === "detach" && !this.closed) {
      this.detached++
      this.began(place, false)
    }
    // The outbox may wait for a commit that comes after the report.
    if (place.kind === "afterSuccess") this.began(place, false)
    return this.around(place, "part", 1, task)
  }

  readonly call = <A>({ attempt, place, role }: Call, task: Task<A>): Task<A> =>
    role === "run" && !isHandled(place) ? task : this.around(place, role, attempt, task)

  readonly attempt = <A>(place: Place, n: number, task: Task<A>): Task<A> => this.around(place, "run", n, task)

  began(place: Place, follows: boolean): Mark | undefined {
    if (this.closed) return undefined
    return this.open(place, "began", 1, follows ? this.lastFinish : this.clock.monotonicTimeNanosUnsafe())
  }

  finished(mark: Mark | undefined, exit: Exit.Exit<unknown, unknown>): void {
    if (this.closed || mark === undefined) return
    mark.role = "part"
    this.lastFinish = this.clock.monotonicTimeNanosUnsafe()
    mark.end = this.lastFinish
    mark.exit = withoutValue(mark, exit)
  }

  /** Waits for the work that this run has detached, or is `undefined` if none is left. */
  awaitDetached(): Effect.Effect<void> | undefined {
    if (this.detached === 0) return undefined
    this.settled = Latch.makeUnsafe()
    return this.settled.await
  }
}
