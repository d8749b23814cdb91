/** Plays scenarios in memory, one after another, and explains what breaks a rule. */
import { SqliteClient } from "@effect/sql-sqlite-node"
import { Effect, Layer, Logger, ScopedRef } from "effect"
import { TestClock } from "effect/testing"
import { play } from "./operator.ts"
import { print } from "./print.ts"
import type { Rule } from "./rules/violation.ts"
import type { Scenario } from "./scenario.ts"
import { shrink } from "./shrink.ts"
import { virtualSqlite } from "./stage.ts"

/** Making the tables and preparing the statements costs as much as a play, so this many share a database. */
const playsPerDatabase = 200

const inMemory = Layer.mergeAll(SqliteClient.layer({ filename: ":memory:" }), TestClock.layer(), Logger.layer([]))

export const makeSearch = Effect.gen(function* () {
  const open = Layer.build(Layer.fresh(inMemory))
  const database = yield* ScopedRef.fromAcquire(open)
  let plays = 0

  const playNext = Effect.fnUntraced(function* (scenario: Scenario) {
    const played = yield* Effect.provideContext(
      play(virtualSqlite, scenario, `Model ${++plays}`),
      yield* ScopedRef.get(database)
    )
    if (played.hasLeftRuns || plays % playsPerDatabase === 0) yield* ScopedRef.set(database, open)
    return played
  })

  /** Shrinks a scenario that breaks a rule. The text has it, its story, and its data for a test of its own. */
  const explain = Effect.fnUntraced(function* (scenario: Scenario, broken: Rule) {
    const smallest = yield* shrink(scenario, (smaller) =>
      Effect.map(playNext(smaller), ({ violations }) => violations.some(({ rule }) => rule === broken))
    )
    const { story } = yield* playNext(smallest)
    return [print(smallest), story.join("\n"), JSON.stringify(smallest)].join("\n\n")
  })

  return { play: playNext, explain }
})
