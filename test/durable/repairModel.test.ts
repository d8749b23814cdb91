/** Random workflows that go wrong and are repaired, against the books of a run in which nothing went wrong. */
import { expect, it } from "@effect/vitest"
import { Effect, Layer, Option, Schema } from "effect"
import { Background, Signal, Step, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { clientOf, createNotes, note, notes, runnerOf } from "./bank.ts"
import { below, chanceOf } from "./faults/chance.ts"
import { scratch, silent, until } from "./support.ts"

const file = scratch()
const seeds = Number(process.env.SEEDS ?? 96)
const unsent = Signal.make("unsent", Schema.Int)
const troubles = ["fail", "cancel", "resume", "abandon"] as const

interface Call {
  readonly runId: string
  readonly path: string
  readonly isUndo: boolean
}

/** `name` starts every note of its transactions. Other steps book once for each idempotency key. */
const grow = (seed: number, name: string) => {
  const chance = chanceOf(`repairs ${seed}`)
  const pick = (count: number) => below(chance, count)
  const trouble = troubles[seed % troubles.length]!
  const world = { calls: [] as Array<Call>, booked: new Map<string, string>(), brokenStep: -1, brokenUndo: -1, id: "" }
  const breakable: Array<number> = []
  const undoable: Array<number> = []
  const reached = new Set<number>()
  let count = 0

  const goWrong = Effect.suspend((): Effect.Effect<unknown, unknown, Durable.Durable> => {
    if (trouble === "fail") return Effect.fail("down")
    if (trouble !== "cancel") return Effect.die("a bug")
    world.brokenStep = -1
    return Effect.andThen(
      until(() => world.id !== ""),
      Effect.suspend(() => Durable.cancel(world.id))
    )
  })
  const book = (id: number, isUndo: boolean, inTransaction = false) =>
    Effect.fnUntraced(function* () {
      const { idempotencyKey, path, runId } = yield* Step.current
      world.calls.push({ runId, path, isUndo })
      reached.add(id)
      const entry = `${name} ${id} ${isUndo ? -1 : 1}`
      if (inTransaction) yield* note(entry)
      if (isUndo && id === world.brokenUndo) return yield* Effect.fail("no undo")
      if (!isUndo && id === world.brokenStep) yield* goWrong
      if (!inTransaction) world.booked.set(idempotencyKey, entry)
    })

  type Where = { depth: number; mayExit?: boolean; isRetried?: boolean; isChild?: boolean }
  const leaf = (b: any, id: number, { isChild, isRetried }: Where) => {
    const hasUndo = pick(3) > 0
    // A group's own retry repeats a transaction that has no undo.
    const transaction = pick(4) === 0 && (hasUndo || !isRetried)
    if (!(isChild && trouble === "abandon") && !(transaction && trouble === "cancel")) breakable.push(id)
    if (hasUndo && !isChild) undoable.push(id)
    return b.step(`s${id}`, book(id, false, transaction), {
      ...(transaction ? { transaction } : { uninterruptible: true }),
      ...(hasUndo && { undo: book(id, true, transaction) }),
      ...(pick(5) === 0 && { retry: { attempts: 2 } })
    })
  }
  const part = (b: any, where: Where) => {
    const id = count++
    const body = (more: Partial<Where>) => (b: any) => steps(b, { ...where, ...more, depth: where.depth + 1 })
    const forked = body({ mayExit: false })
    const kind = where.isRetried ? 0 : pick(where.depth < 2 ? 19 : 10)
    const n = `n${id}`
    if (kind < 6) return leaf(b, id, where)
    if (kind === 6) return b.afterSuccess(n, book(id, false))
    if (kind === 7) return b.detach(n, (b: any) => b.step("detached", book(id, false)))
    if (kind === 8) return b.waitForAny(n, [unsent], { deadline: 1 })
    if (kind === 9)
      return where.mayExit
        ? b.exitIf(
            n,
            () => id % 3 === 0,
            () => ({})
          )
        : b.sleep(n, 1)
    if (kind === 10) return b.parallel(n, { left: forked, right: forked })
    if (kind === 11) return b.forEach(n, () => [1, 2, 3], forked, { concurrency: 1 + pick(3), failFast: pick(2) === 0 })
    if (kind === 12) return b.group(n, body({ isRetried: true }), { retry: { attempts: 2 } })
    if (kind === 13) return b.when(n, () => id % 2 === 0, body({}), body({}))
    if (kind === 14) return b.match(n, "side", { [pick(2) ? "left" : "right"]: body({}), _: body({}) })
    if (kind === 15)
      return b.step(
        n,
        body({ mayExit: true })(Workflow.make("Inner")).finally("end", () => {})
      )
    if (kind === 16) return b.loop(n, body({}), { until: (_: unknown, round: number) => round === 2, max: 2 })
    const child = Workflow.make(`${name} child ${id}`)
    const request = () => ({ side: "left" })
    if (kind === 17) return b.child(`child${id}`, body({ mayExit: true, isChild: true })(child), request)
    return b.child(
      `child${id}`,
      child.step("s", book(id, false), { uninterruptible: true, undo: book(id, true) }),
      request,
      { undo: book(id, true) }
    )
  }
  const steps = (builder: any, where: Where): any =>
    Array.from({ length: (where.depth === 0 ? 3 : 1) + pick(3) }).reduce((b) => part(b, where), builder)

  const onDefect = trouble === "resume" || trouble === "abandon" ? "hold" : "fail"
  const workflow = steps(Workflow.make(name, { onDefect }), { depth: 0 })
  const oneOf = (ids: Array<number>) => ids[pick(ids.length)] ?? -1
  return { workflow, world, trouble, reached, breakable, undoable, oneOf }
}

const balances = (name: string, entries: Array<string>) => {
  const net: Record<string, number> = {}
  for (const [, id, amount] of entries.map((entry) => entry.split(" ")).filter(([of]) => of === name)) {
    net[id!] = (net[id!] ?? 0) + Number(amount)
  }
  return net
}

const found = (id: string) => Effect.map(Durable.find(id), Option.getOrThrow)
const atRest = (id: string) => until(Effect.map(found(id), (run) => run.settled || run.onHold))
const isOwnStep = (path: string) => !/child\d+(\/|$)|detached$|end$/.test(path)
const sorted = (paths: Iterable<string>) => [...new Set(paths)].sort()

const play = Effect.fnUntraced(function* (seed: number, broken: ReturnType<typeof grow>, done: Array<string>) {
  const clean = grow(seed, `clean${seed}`)
  yield* Effect.provide(
    clean.workflow.run({ side: "left" }) as Effect.Effect<unknown>,
    Layer.merge(Background.layer(), Signal.layer())
  )
  const { trouble, workflow, world } = broken
  world.brokenStep = broken.oneOf(broken.breakable.filter((id) => clean.reached.has(id)))
  if (seed % 3 === 0) world.brokenUndo = broken.oneOf(broken.undoable.filter((id) => id < world.brokenStep))
  const id = (world.id = yield* Durable.start(workflow, { side: "left" }))
  yield* atRest(id)

  const pathsOf = (calls: Array<Call>, isUndo: boolean) =>
    sorted(calls.filter((call) => call.runId === id && call.isUndo === isUndo).map(({ path }) => path))
  const repair = Effect.fnUntraced(function* (action: "resume" | "retry" | "retryUndo" | "abandon") {
    const said = `${action} with the seed ${seed}`
    const preview = yield* Durable.preview(id, action)
    const before = world.calls.slice()
    yield* Effect.andThen(Durable[action](id), atRest(id))
    const after = world.calls.slice(before.length)
    const called = pathsOf(after, false).filter(isOwnStep)
    const isForetold = (path: string) =>
      preview.rerun.includes(path) || preview.ahead.includes(path.replace(/\[\d+\]/g, ""))
    expect(
      called.filter((path) => !isForetold(path)),
      said
    ).toEqual([])
    expect(
      preview.rerun.filter((path) => isOwnStep(path) && !called.includes(path)),
      said
    ).toEqual([])
    expect(
      pathsOf(after, true).filter((path) => !preview.underWay.includes(path)),
      said
    ).toEqual(sorted(preview.undo.filter((path) => !/child\d+\//.test(path))))
    done.push(action)
  })

  world.brokenStep = -1
  if ((yield* found(id)).onHold) {
    // A child that threw has failed, and a held parent goes by how it ends.
    for (const child of yield* Durable.list({ parent: id, status: "failed" })) {
      yield* Effect.all([atRest(child.id), Durable.retry(child.id)])
    }
    yield* repair(trouble === "abandon" ? "abandon" : "resume")
  }
  world.brokenUndo = -1
  if ((yield* found(id)).rollbackFailed) yield* repair("retryUndo")
  if ((yield* found(id)).status !== "succeeded") yield* repair("retry")
  expect(yield* found(id), `the seed ${seed}`).toMatchObject({ status: "succeeded", settled: true })
  return (written: Array<string>) =>
    expect(balances(`run${seed}`, [...world.booked.values(), ...written]), `the seed ${seed}`).toEqual(
      balances(`clean${seed}`, [...clean.world.booked.values(), ...written])
    )
})

it.live(
  "a repaired run leaves the books of one that never failed, and each preview foretells its repair",
  () => {
    const grown = Array.from({ length: seeds }, (_, seed) => grow(seed, `run${seed}`))
    const db = file()
    const runner = runnerOf(
      db,
      grown.map(({ workflow }) => workflow)
    )
    return Effect.gen(function* () {
      yield* createNotes
      const done: Array<string> = []
      const checks = yield* Effect.forEach(grown, (each, seed) => play(seed, each, done), { concurrency: 8 })
      yield* until(Effect.map(Durable.list({ limit: 10_000 }), (runs) => runs.every(({ settled }) => settled)))
      const written = yield* notes
      for (const check of checks) check(written)
      expect(sorted(done)).toEqual(["abandon", "resume", "retry", "retryUndo"])
    }).pipe(Effect.provide(Layer.provideMerge(runner, Layer.merge(clientOf(db), silent))))
  },
  180_000
)
