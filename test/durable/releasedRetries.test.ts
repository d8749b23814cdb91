/** A run that the release of format 2 retried, and that is still going, finishes under this one with the same keys. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, ManagedRuntime } from "effect"
import { Signal } from "effect-switchyard"
import { copyFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { afterAll, beforeAll, beforeEach } from "vitest"
import { clientOf, notes, runnerOf } from "./bank.ts"
import { databases } from "./databases.ts"
import { approved, ordersIn, type World } from "./fixtures/retried.ts"
import { hasOldRelease } from "./oldRelease.ts"
import { lastRunOf, retried } from "./provider.ts"
import { settled } from "./scenes.ts"
import { startScript, type Worker } from "./scripts.ts"
import { silent } from "./support.ts"

const { kinds } = databases()

/** Puts the program among the old release's files, where the package's name means that release. */
const oldProgram = (): string => {
  const folder = dirname(JSON.parse(process.env.SWITCHYARD_TEST_OLD_PROGRAMS!)[1])
  for (const name of ["retried.ts", "retriedProcess.ts"]) {
    copyFileSync(join(import.meta.dirname, "fixtures", name), join(folder, name))
  }
  return join(folder, "retriedProcess.ts")
}

const approve = (workflow: string) => Effect.flatMap(lastRunOf(workflow), (id) => Signal.send(approved, id, true))
const paidFor = (order: string) => Effect.map(notes, (all) => all.filter((what) => what.startsWith(order)))

describe.skipIf(!hasOldRelease).each(kinds)("a run on $name that was retried before the upgrade", (kind) => {
  const world: World = { pass: 2, isShipping: true, keys: [] }
  let old: Worker | undefined
  let runtime: ManagedRuntime.ManagedRuntime<any, unknown> | undefined
  const run = (program: () => Generator<Effect.Effect<any, any, any>, void>) => runtime!.runPromise(Effect.gen(program))

  beforeAll(async () => {
    const db = await kind.empty()
    old = startScript(oldProgram(), db)
    expect(await old.ended, old.output()).toBe(0)
    const application = Layer.merge(clientOf(db), silent)
    runtime = ManagedRuntime.make(
      Layer.provideMerge(runnerOf(db, ordersIn(world)), application) as Layer.Layer<any, unknown>
    )
  })
  beforeEach(() => {
    world.isShipping = true
    world.keys.length = 0
  })
  afterAll(async () => {
    old?.child.kill("SIGKILL")
    await runtime?.dispose()
  })

  it.for([
    ["its payment behind it", "Behind", "Behind", ["Behind debit"]],
    ["its payment still ahead", "Ahead", "Ahead", ["Ahead debit"]],
    ["its payment in a child that was retried with it", "Parent", "Child", ["Child debit"]],
    ["a payment on a way that it had left already", "Turned", "Turned", ["Turned credit", "Turned wallet"]]
  ] as const)("finishes, with %s", ([, root, payer, paid]) =>
    run(function* () {
      yield* approve(payer)
      expect(yield* settled(yield* lastRunOf(root))).toMatchObject({ status: "succeeded" })
      expect([world.keys, yield* paidFor(payer)]).toEqual([["label/#again[1]", "mail", "ship"], paid])
    })
  )

  it("can fail, be undone and be retried again", () =>
    run(function* () {
      const id = yield* lastRunOf("Again")
      world.isShipping = false
      yield* approve("Again")
      expect(yield* settled(id)).toMatchObject({ status: "failed", error: "down" })
      expect(world.keys.splice(0).slice(-2)).toEqual(["label/#again[1]/#undo", "reserve/#again[1]/#undo"])
      world.isShipping = true
      expect(yield* retried(id)).toMatchObject({ status: "succeeded" })
      expect(world.keys).toEqual(["reserve/#again[2]", "label/#again[2]", "mail", "ship"])
      expect(yield* paidFor("Again")).toEqual(["Again debit"])
    }))
})
