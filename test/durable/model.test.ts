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
import { withChanges } from "./model/changes.ts"
import { generate } from "./model/generate.ts"
import { play } from "./model/operator.ts"
import { print } from "./model/print.ts"
import type { Scenario } from "./model/scenario.ts"
import { makeSearch } from "./model/search.ts"
import { livePostgres } from "./model/stage.ts"
import { silent } from "./support.ts"

const seedsFrom = (first: number, count: number) => Array.from({ length: count }, (_, index) => first + index)

const firstSeed = Number(process.env.FIRST_SEED ?? 0)
const seeds = seedsFrom(firstSeed, Number(process.env.SEEDS ?? 300))
const changingSeeds = seedsFrom(firstSeed, Number(process.env.SEEDS ?? 100))
const postgresSeeds = seedsFrom(firstSeed, Number(process.env.POSTGRES_SEEDS ?? 8))
const timeout = 120_000 + 1000 * seeds.length

const { kinds, server } = databases()

/** Plays the scenario of each seed. The usual number of them must between them bring about all the `events`. */
const playAll = (seeds: ReadonlyArray<number>, scenarioOf: (seed: number) => Scenario, events: ReadonlyArray<string>) =>
  Effect.gen(function* () {
    const search = yield* makeSearch
    const seen = new Set<string>()
    for (const seed of seeds) {
      const scenario = scenarioOf(seed)
      const played = yield* search.play(scenario)
      const [broken] = played.violations
      if (broken) expect.fail(`Seed ${seed}: ${broken.message}\n\n${yield* search.explain(scenario, broken.rule)}`)
      for (const event of played.events) seen.add(event)
    }
    if (process.env.SEEDS === undefined) expect([...seen]).toEqual(expect.arrayContaining([...events]))
  })

const repairs = ["retry", "retryUndo", "resume", "abandon", "cancel", "signal"]

it.live(
  "no repair repeats work that stands or relies on work that was undone, and each preview is true",
  () => playAll(seeds, generate, [...repairs, "restart", "pruneChild", "stop", "putBack", "success"]),
  timeout
)

it.live(
  "the same holds through checkpoints, crashes and upgrades, and no run that passes a rehearsal is held for its code",
  () =>
    playAll(changingSeeds, (seed) => withChanges(generate(seed), seed), [
      "crash",
      "rehearsed",
      "problem",
      "moved",
      "stayed"
    ]),
  timeout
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
