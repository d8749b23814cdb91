/** All that the operator can do to a family of runs, through the public API. Each deed goes to the audit. */
import { Effect, Exit, Fiber, Layer, Result, Scope } from "effect"
import { Durable } from "effect-switchyard/durable"
import { setTimeout } from "node:timers/promises"
import { Audit } from "./audit.ts"
import { Books } from "./books.ts"
import { build, rootRequest, workflowName } from "./build.ts"
import { crashing } from "./crashes.ts"
import { asFirstNamed, emptyCommits, Ledger } from "./ledger.ts"
import { checkSuccess } from "./rules/effects.ts"
import { checkRehearsal, checkUndosKept, checkUpgrade } from "./rules/lifetimes.ts"
import { checkPrune } from "./rules/pruning.ts"
import { violation } from "./rules/violation.ts"
import type { Flow, Turn } from "./scenario.ts"
import { allRuns, type Stage } from "./stage.ts"
import { Waits } from "./waits.ts"

export type Desk = Effect.Success<ReturnType<typeof openDesk>>

/** Starts a runner on a database that has no runs. `prefix` begins the names of the workflows. */
export const openDesk = Effect.fnUntraced(function* (stage: Stage, root: Flow, prefix: string) {
  const ledger = new Ledger()
  const books = new Books(root.body, ledger)
  const audit = new Audit(books)
  const waits = new Waits()
  const workflow = build(root, { version: 1, isRewritten: false }, prefix, ledger)
  /** The code that runners start with: version 1, and then version 2 once that has been deployed. */
  let deployed = [workflow]

  const startRunner = Effect.gen(function* () {
    const scope = Scope.makeUnsafe()
    return { scope, services: yield* Layer.buildWithScope(Layer.fresh(stage.runner(deployed)), scope) }
  })
  // A step that hangs ends during the shutdown.
  const stopRunner = Effect.fnUntraced(function* (passes: boolean) {
    const closing = yield* Effect.forkChild(Scope.close(runner.scope, Exit.void), { startImmediately: true })
    ledger.release(passes)
    yield* Fiber.join(closing)
  })
  yield* emptyCommits
  let runner = yield* startRunner
  yield* Effect.addFinalizer(() => stopRunner(true))

  const ask = <A, E>(question: Effect.Effect<A, E, Durable.Durable>) => Effect.provideContext(question, runner.services)

  // A run that was asked to stop goes on showing its waits and its hold for a moment.
  const seemAtRest = (runs: ReadonlyArray<Durable.Run>): boolean => {
    const isStopping = audit.pending?.action === "cancel" || audit.pending?.action === "abandon"
    return (
      waits.seemAtRest(runs) &&
      !(isStopping && runs.some(({ endedAt, id }) => endedAt === undefined && !books.isJoined(id)))
    )
  }

  /** Waits until nothing moves, and brings the books up to date. */
  const rest = Effect.gen(function* () {
    const runs = yield* ask(stage.rest({ calls: () => ledger.entries.length, seemAtRest }))
    books.update(runs)
    yield* ledger.readCommits
    audit.enter()
  })

  const start = Effect.gen(function* () {
    audit.story.push("start")
    yield* ask(Durable.start(workflow, rootRequest))
    yield* rest
  })

  const restart = Effect.fnUntraced(function* (how: "restart" | "crash") {
    audit.note(how)
    yield* how === "crash" ? crashing(stopRunner(false)) : stopRunner(true)
    runner = yield* startRunner
    yield* rest
  })

  /** Rehearses new code, and gives it to the next runner if that finds no problem. */
  const deploy = Effect.fnUntraced(function* (how: NonNullable<Turn["deploy"]>) {
    const next = [
      how === "inPlace" ? build(root, { version: 1, isRewritten: true }, prefix, ledger) : deployed[0]!,
      ...(how === "upgrade" ? [build(root, { version: 2, isRewritten: true }, prefix, ledger)] : deployed.slice(1))
    ]
    const { problems } = yield* ask(Durable.rehearse(next))
    audit.note(problems.length === 0 ? "rehearsed" : "problem", problems[0]?.message)
    audit.report(checkRehearsal(books, problems, how === "inPlace"))
    if (problems.length === 0) deployed = next
  })

  const upgrade = Effect.gen(function* () {
    // A preview speaks of the version that the run was under.
    audit.conclude(true)
    // A busy run finishes its step before it moves, so the steps that hang must end meanwhile.
    const releasing = Effect.forever(
      Effect.map(
        Effect.promise(() => setTimeout(20)),
        () => ledger.release(true)
      )
    )
    const { moved, stayed } = yield* ask(Effect.raceFirst(Durable.upgrade(deployed[1]!, { from: 1 }), releasing))
    audit.note(moved > 0 ? "moved" : stayed.length > 0 ? "stayed" : "nothing to upgrade", stayed[0]?.message)
    audit.report(checkUpgrade(books, stayed))
    yield* rest
    if (moved > 0) audit.report(checkUndosKept(books))
  })

  /** Ends the calls that hang, and sends the signals that are waited for. */
  const unblock = Effect.gen(function* () {
    if (ledger.hanging > 0) audit.story.push("release")
    ledger.release(true)
    for (const { run, wait } of waits.openIn(books.stored)) {
      audit.story.push(`send ${wait.signal}`)
      // An earlier signal, or the end of a call that hung, may have ended the run.
      const sent = Durable.signal(run, wait.signal!, waits.answer(run, wait))
      yield* ask(Effect.catchTag(sent, "Undeliverable", () => Effect.void))
    }
    yield* rest
  })

  /** Previews an action and takes it, or gives why it was refused. For `signal`, the sending is left to `unblock`. */
  const act = Effect.fnUntraced(function* (action: Durable.Action, run: Durable.Run) {
    const preview = yield* ask(Effect.result(Durable.preview(run.id, action)))
    const deed: Effect.Effect<unknown, Error, Durable.Durable> =
      action === "signal" ? Effect.void : Durable[action](run.id)
    const done = yield* ask(Effect.result(deed))
    if (Result.isSuccess(preview) && Result.isSuccess(done)) {
      audit.accept(action, run, JSON.parse(asFirstNamed(JSON.stringify(preview.success))))
      if (action !== "signal") yield* rest
      return undefined
    }
    const why = [done, preview].find((it) => it._tag === "Failure")!.failure.message
    audit.story.push(`${action} ${books.nameOf(run.id)} is refused: ${why}`)
    if (done._tag !== preview._tag) audit.report([violation("falsePreview", `Only one of the two was refused: ${why}`)])
    return why
  })

  const auditPrune = Effect.fnUntraced(function* (what: string, count: number, keepFailedRollbacks = false) {
    audit.story.push(`prune ${what}: ${count}`)
    if (count === 0) return
    const left = new Set((yield* ask(allRuns)).map(({ id }) => id))
    const gone = new Set(books.stored.map(({ id }) => id).filter((id) => !left.has(id)))
    for (const id of gone) books.pruned.add(id)
    if (left.size > 0) audit.events.push("pruneChild")
    audit.report(checkPrune(books, gone, keepFailedRollbacks))
  })

  /** Prunes the runs of one child, or with `all` whatever has no failed rollback. */
  const prune = Effect.fnUntraced(function* (which: string) {
    const keepFailedRollbacks = which === "all"
    const workflow = keepFailedRollbacks ? undefined : workflowName(prefix, which)
    const count = yield* ask(Durable.prune({ olderThan: 0, workflow, keepFailedRollbacks }))
    yield* auditPrune(which, count, keepFailedRollbacks)
  })

  /** Prunes one run, as an error of the library advises. That must work. */
  const pruneRun = Effect.fnUntraced(function* (run: string) {
    const pruned = yield* ask(Effect.result(Durable.prune({ run })))
    if (Result.isFailure(pruned)) audit.report([violation("noEnding", pruned.failure.message)])
    else yield* auditPrune(books.nameOf(run), pruned.success)
  })

  const checkResult = Effect.gen(function* () {
    audit.events.push("success")
    audit.report(checkSuccess(books, yield* ask(Durable.result(workflow, books.rootRun.id))))
  })

  const isBlocked = (): boolean => ledger.hanging > 0 || waits.openIn(books.stored).length > 0

  return {
    ledger,
    books,
    audit,
    isBlocked,
    rest,
    start,
    restart,
    deploy,
    upgrade,
    unblock,
    act,
    prune,
    pruneRun,
    checkResult
  }
})
