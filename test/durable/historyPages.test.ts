/** The history of a run with checkpoints: its pages, and what a prune trims from it. */
import { Effect, Schema } from "effect"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { describe, expect, test } from "vitest"
import { clientOn, databases, runWith } from "./databases.ts"
import { day, found, go, settled, under } from "./scenes.ts"
import { until } from "./support.ts"

const { kinds, sqlite } = databases()
const Count = Schema.Struct({ n: Schema.Int })
const other = Signal.make("other", Schema.String)
const waitingAt = (id: string, path: string) =>
  until(Effect.map(found(id), (run) => run.waits.some((wait) => wait.path === path)))

/** The paths of the steps on each page, oldest page first, with what each step was given. */
const pagesOf = (db: string, id: string, name: RegExp) =>
  runWith(
    clientOn(db),
    Effect.gen(function* () {
      const pages: Array<Array<string>> = []
      let before: number | undefined
      do {
        const page = yield* Durable.history(id, { before, values: true })
        const steps = page.entries.filter((entry) => name.test(entry.name))
        pages.unshift(steps.map(({ input, path }) => `${path} ${(input as any)?.n}`))
        before = page.earlier
      } while (before !== undefined)
      return pages
    })
  )

test("every round is on one page, with its values", async () => {
  const rounds = 300
  const counter = Workflow.make("Counter", { input: Count }).loop(
    "life",
    (b) => b.step("add", (p) => ({ n: p.n + 1 })),
    { until: (p) => p.n === rounds, checkpoint: Count }
  )
  const db = await sqlite.create()
  const id = await under(db, counter, Effect.tap(Durable.start(counter, { n: 0 }), settled))
  const pages = await pagesOf(db, id, /add/)
  expect(pages).toHaveLength(2)
  expect(pages.flat()).toEqual(Array.from({ length: rounds }, (_, n) => `life[${n}]/add ${n}`))
})

describe.each(kinds)("on $name", (kind) => {
  const version = (version: number, name: string, options = {}) =>
    Workflow.make("Counter", { input: Count, version })
      .loop("life", (b) => b.waitFor("due", go, day).step(name, (p) => ({ n: p.n + 1 }), options), {
        until: (p) => p.n === 4,
        checkpoint: Count
      })
      .waitFor("last", other, day)
  const [v1, v2] = [version(1, "add"), version(2, "count", { was: "add" })]
  const toRound = (id: string, round: number) =>
    Effect.andThen(Signal.send(go, id, ""), waitingAt(id, `life[${round}]/due`))
  const inThirdRound = (db: string) =>
    under(
      db,
      v1,
      Effect.tap(Durable.start(v1, { n: 0 }), (id) =>
        Effect.all([Signal.send(other, id, "kept"), toRound(id, 1), toRound(id, 2)])
      )
    )

  test("a page from before an upgrade has the names of its time", async () => {
    const db = await kind.create()
    const id = await inThirdRound(db)
    await under(db, v2, Effect.andThen(Durable.upgrade(v2), toRound(id, 3)))
    expect(await pagesOf(db, id, /add|count/)).toEqual([["life[0]/add 0", "life[1]/add 1"], ["life[2]/count 2"]])
  })

  test("a prune trims a run that is going, which then ends as it would have", async () => {
    const db = await kind.create()
    const id = await inThirdRound(db)
    await runWith(clientOn(db), Durable.prune({ olderThan: "1 hour" }))
    await runWith(clientOn(db), Durable.prune({ olderThan: 0, status: "failed" }))
    expect(await pagesOf(db, id, /add/)).toEqual([["life[0]/add 0", "life[1]/add 1"]])

    expect(await runWith(clientOn(db), Durable.prune({ olderThan: 0 }))).toBe(0)
    const old = "SELECT count(*) FROM switchyard_journal WHERE name LIKE '%life[0]%' OR name LIKE '%life[1]%'"
    expect((await Effect.runPromise(kind.query(db, old))).trim()).toBe("0")
    const rest = Effect.all([toRound(id, 3), Signal.send(go, id, ""), Durable.result(v1, id)])
    expect((await under(db, v1, rest))[2]).toMatchObject({ n: 4, other: "kept" })
    expect(await pagesOf(db, id, /add/)).toEqual([["life[2]/add 2", "life[3]/add 3"]])
  })
})
