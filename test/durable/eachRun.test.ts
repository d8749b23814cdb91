/** Going through more runs than one listing holds. */
import { Effect, Stream } from "effect"
import { expect, test } from "vitest"
import { eachRun } from "../../src/durable/rehearsal/eachRun.ts"
import type { Selection } from "../../src/durable/store/runQueries.ts"

const storeOf = (count: number, bytes: number) => {
  const all = Array.from({ length: count }, (_, n) => ({ id: `${n}`, started_at: count - n, bytes }))
  const store = {
    listIds: ({ after, limit }: Selection) => {
      const first = after === undefined ? 0 : Number(after.id) + 1
      return Effect.succeed(all.slice(first, first + limit))
    },
    // In no order, and without a run that has been pruned since it was listed.
    findAll: (ids: Array<string>) => Effect.succeed(ids.flatMap((id) => (id === "7" ? [] : all[+id]!)).reverse())
  }
  return { store, guard: (work: unknown) => work } as never
}

test.each([
  [40_000, Infinity, 40_000],
  [45_000, 20_001, 20_001],
  [45_000, 20_000, 20_000]
])("of %i runs with a limit of %d, each is visited once and in order", async (count, limit, listed) => {
  const ids = await Effect.runPromise(
    Stream.runCollect(eachRun(storeOf(count, 100), { limit }, ({ id }) => Effect.succeed(Number(id))))
  )
  expect(ids.join()).toBe(
    Array.from({ length: listed }, (_, n) => n)
      .filter((n) => n !== 7)
      .join()
  )
})

test.each([
  [100, 8],
  [3 << 20, 2],
  [100 << 20, 1]
])("runs of %i bytes are visited %i at a time", async (bytes, atOnce) => {
  let [underWay, most] = [0, 0]
  const visit = Effect.gen(function* () {
    most = Math.max(most, ++underWay)
    yield* Effect.yieldNow
    underWay--
  })
  await Effect.runPromise(Stream.runDrain(eachRun(storeOf(50, bytes), { limit: Infinity }, () => visit)))
  expect(most).toBe(atOnce)
})
