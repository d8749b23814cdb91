/**
 * Which signal a `reply` is for, and when its asker is to be told that none will come.
 *
 * What was taken flows as the payload does. A branch, an item and detached work each see what was taken before them, and
 * never what a sibling takes. Only branches hand theirs on. Nothing here depends on timing, so a replay finds the same.
 */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Task } from "../../base/task.ts"
import { pathOf, type Place } from "../plan/place.ts"
import type { Node, Question, Received, TellNode } from "../plan/plan.ts"
import { toArray } from "../plan/siblings.ts"
import type { Run } from "./line.ts"
import { Receiver } from "./mailbox.ts"
import { closingsOf, mayReply, prospectOf } from "./prospects.ts"
import { combineSeams, type Questions, type Seam } from "./seam.ts"

/** A signal that was taken. */
interface Take {
  readonly order: number
  /** Absent if it was only sent, and once its asker has had an answer or been let go. */
  question: Question | undefined
  /** How many scopes may yet answer it. */
  holders: number
}

/** What the run itself, a branch, an item or detached work has taken. */
interface Scope {
  /** The last of each signal, by its name. */
  readonly takes: Map<string, Take>
  /** Those of them that it may yet answer. */
  readonly held: Map<string, Take>
  /** What its branches have taken. It counts once their block has ended. */
  readonly joining: Array<readonly [signal: string, take: Take]>
}

const isBranch = ({ parent }: Place): boolean => parent?.kind === "parallel"

const opensScope = (place: Place): boolean =>
  place.parent === undefined || place.kind === "item" || place.kind === "detach" || isBranch(place)

const scopeAround = (place: Place): Place => {
  let at = place
  while (!opensScope(at)) at = at.parent!
  return at
}

class Tracker implements Questions {
  /** By the path of the place that opens each. */
  private readonly scopes = new Map<string, Scope>()
  private readonly run: Run
  private readonly steps: ReadonlyArray<Node>
  /** The signals that nothing waits for any more. */
  private readonly closed = new Set<string>()
  /** What askers have yet to be told. */
  private readonly news: Array<Task> = []

  constructor(run: Run) {
    this.run = run
    this.steps = [...toArray(run.plan.steps), ...toArray(run.plan.outputs)]
  }

  private scopeAt(place: Place): Scope {
    const path = pathOf(scopeAround(place))
    if (!this.scopes.has(path)) this.scopes.set(path, { takes: new Map(), held: new Map(), joining: [] })
    return this.scopes.get(path)!
  }

  private lastTaken(place: Place, signal: string): Take | undefined {
    for (let at = scopeAround(place); ; at = scopeAround(at.parent)) {
      const take = this.scopes.get(pathOf(at))?.takes.get(signal)
      if (take !== undefined || at.parent === undefined || at.kind === "detach") return take
    }
  }

  private letGo(take: Take): void {
    if (--take.holders > 0 || take.question === undefined) return
    this.news.push(take.question.pass)
    take.question = undefined
  }

  private release({ held }: Scope, signal: string): void {
    if (held.has(signal)) this.letGo(held.get(signal)!)
    held.delete(signal)
  }

  private hold(scope: Scope, signal: string, take: Take): void {
    this.release(scope, signal)
    scope.takes.set(signal, take)
    if (take.question !== undefined) scope.held.set(signal, take)
  }

  // Of the signals that several branches took, the one that was sent last counts.
  private join(scope: Scope): void {
    const joining = scope.joining.splice(0).sort(([, a], [, b]) => a.order - b.order)
    for (const [signal, take] of joining) this.hold(scope, signal, take)
  }

  private thenTell<A>(task: Task<A>): Task<A> {
    if (this.news.length === 0) return task
    const told = Effect.all(this.news.splice(0), { discard: true })
    return Effect.andThen(told, task)
  }

  took(place: Place, { name, order = 0, question }: Received): void {
    this.hold(this.scopeAt(place), name, { order, question, holders: 1 })
  }

  heldAt(place: Place): Array<readonly [signal: string, order: number]> {
    return [...this.scopeAt(place).held].flatMap(([signal, { order, question }]) =>
      question ? [[signal, order] as const] : []
    )
  }

  toAnswer(place: Place, signal: string): Question | undefined {
    return this.lastTaken(place, signal)?.question
  }

  private noteAnswered(reply: Place): void {
    const take = this.lastTaken(reply, (reply.node as TellNode).signal!.name)
    if (take !== undefined) take.question = undefined
  }

  // Detached work may begin long after its line has gone on, so it takes its share at once.
  private handOver(place: Place): void {
    const own = this.scopeAt(place)
    for (let at: Place | undefined = place.parent; at !== undefined; at = at.parent) {
      for (const signal of opensScope(at) ? this.scopeAt(at).held.keys() : []) {
        const take = this.lastTaken(place.parent!, signal)
        if (take === undefined || own.takes.has(signal) || prospectOf(place.node!, signal) !== "reply") continue
        take.holders++
        this.hold(own, signal, take)
      }
    }
  }

  private close(signal: string): void {
    const { run } = this
    if (this.closed.has(signal)) return
    this.closed.add(signal)
    this.news.push(
      run.seam!.journal?.close(signal) ??
        Effect.withFiber(({ context }) =>
          Effect.succeed(Context.getOrUndefined(context, Receiver)?.close?.(run, signal))
        )
    )
  }

  private begin(place: Place): void {
    if (place.node !== undefined && place.parent!.parent === undefined) {
      for (const signal of closingsOf(this.run.plan.whole ?? this.run.plan).get(place.name) ?? []) this.close(signal)
    }
    const isOver = place.kind === "finally" && place.parent!.parent === undefined
    if ((place.node === undefined && !isOver) || isBranch(place)) return
    const scope = this.scopeAt(place.parent!)
    this.join(scope)
    if (place.kind === "detach") return this.handOver(place)
    for (const signal of scope.held.keys())
      if (isOver || !mayReply(place, signal, this.steps)) this.release(scope, signal)
  }

  private end(place: Place): void {
    const scope = this.scopes.get(pathOf(place))
    if (scope === undefined) return
    this.scopes.delete(pathOf(place))
    this.join(scope)
    if (isBranch(place)) this.scopeAt(place.parent!).joining.push(...scope.takes)
    else for (const signal of scope.held.keys()) this.release(scope, signal)
  }

  around<A>(place: Place, task: Task<A>): Task<A> {
    // An `afterSuccess` step runs at the end, wherever it is written.
    if (place.kind === "afterSuccess") return task
    this.begin(place)
    const begun = Effect.suspend(() => this.thenTell(task))
    if (place.kind === "reply") return Effect.tap(begun, () => Effect.sync(() => this.noteAnswered(place)))
    if (!opensScope(place)) return begun
    return Effect.onExit(begun, (exit) => {
      const { journal } = this.run.seam!
      // The end of a durable run is stored, and tells its askers.
      if (journal && (place.parent === undefined || (Exit.isFailure(exit) && journal.isPause(exit.cause)))) {
        return Effect.void
      }
      this.end(place)
      return this.thenTell(Effect.void)
    })
  }
}

const tracking: Seam = {
  part: (place, task, attached) => {
    const run = attached as Run
    run.questions ??= new Tracker(run)
    return (run.questions as Tracker).around(place, task)
  }
}

/** Adds to a run's seam what follows its questions. */
export const trackingQuestions = (seam: Seam | undefined): Seam => combineSeams(seam, tracking)!
