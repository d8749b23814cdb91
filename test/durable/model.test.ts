/**
 * Seeded workflows that go wrong and are repaired while their data changes, held to a ledger that is kept outside the
 * library. `SEEDS=20000 FIRST_SEED=0 npm test -- durable/model` tries more, and `ENCRYPTED=1` encrypts them.
 *
 * In `model/`, `generate.ts` makes a scenario, `build.ts` its workflows, and `operator.ts` plays it. `rules/` judge it.
 */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { clientOf } from "./bank.ts"
import { databases } from "./databases.ts"
import { generate } from "./model/generate.ts"
import { play } from "./model/operator.ts"
import { print } from "./model/print.ts"
import { makeSearch } from "./model/search.ts"
import { livePostgres } from "./model/stage.ts"
import { silent } from "./support.ts"

const seedsFrom = (first: number, count: number) => Array.from({ length: count }, (_, index) => first + index)

const firstSeed = Number(process.env.FIRST_SEED ?? 0)
const usualCount = 300
const seeds = seedsFrom(firstSeed, Number(process.env.SEEDS ?? usualCount))
const postgresSeeds = seedsFrom(firstSeed, Number(process.env.POSTGRES_SEEDS ?? 8))

const { kinds, server } = databases()

it.live(
  "no repair repeats work that stands or relies on work that was undone, and each preview is true",
  () =>
    Effect.gen(function* () {
      const search = yield* makeSearch
      const events = new Set<string>()
      for (const seed of seeds) {
        const scenario = generate(seed)
        const played = yield* search.play(scenario)
        const [broken] = played.violations
        if (broken) expect.fail(`Seed ${seed}: ${broken.message}\n\n${yield* search.explain(scenario, broken.rule)}`)
        for (const event of played.events) events.add(event)
      }
      if (seeds.length < usualCount) return
      const repairs = ["retry", "retryUndo", "resume", "abandon", "cancel", "signal"]
      const others = ["restart", "pruneChild", "stop", "putBack", "success"]
      expect([...events]).toEqual(expect.arrayContaining([...repairs, ...others]))
    }),
  120_000 + 500 * seeds.length
)

describe.skipIf(!kinds.includes(server))("on PostgreSQL", () => {
  it.concurrent.for(postgresSeeds)("seed %i keeps to the same rules", async (seed) => {
    const scenario = generate(seed)
    const database = Layer.merge(clientOf(await server.create(), { maxConnections: 6 }), silent)
    const { story, violations } = await Effect.runPromise(
      Effect.provide(play(livePostgres, scenario, "Model"), database)
    )
    expect(violations, `${print(scenario)}\n\n${story.join("\n")}\n`).toEqual([])
  })
})
