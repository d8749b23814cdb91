/** The fault test of the store at length, and a check that it can fail. `SEED=7` begins at another seed. */
import { Effect } from "effect"
import { playBadDay } from "../test/durable/faults/harness.ts"
import questions from "../test/durable/faults/questions.ts"
import releases from "../test/durable/faults/releases.ts"
import renewals from "../test/durable/faults/renewals.ts"
import transfers from "../test/durable/faults/transfers.ts"
import { type Kind, runParts, scaled } from "./durable-databases.ts"
import { runnerOn } from "./durable-engines.ts"

const firstSeed = Number(process.env.SEED ?? 2)

const days = async (kind: Kind): Promise<void> => {
  const blows = scaled(20)
  console.log(`\nBad days on ${kind.name}, with ${blows} kills, freezes and stops in each`)
  for (let seed = firstSeed; seed < firstSeed + scaled(3); seed++) {
    for (const workload of [transfers, renewals, releases, questions]) {
      console.log(`  seed ${seed}: ${await playBadDay(workload, { db: await kind.empty(), seed, blows })}`)
    }
  }
}

// A run loses its last entry whenever it is taken from a dead runner, so that step takes effect twice.
const planted = async ({ empty, query, server }: Kind): Promise<void> => {
  if (server === undefined) return
  const db = await empty()
  await Effect.runPromise(Effect.provide(Effect.void, runnerOn(db, { workflows: [] })))
  await query(
    db,
    `CREATE FUNCTION forget() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN
      DELETE FROM switchyard_journal WHERE run = NEW.seq AND n > 0
      AND n = (SELECT max(n) FROM switchyard_journal WHERE run = NEW.seq AND entry IS NOT NULL);
      RETURN NULL; END';
    CREATE TRIGGER forget AFTER UPDATE ON switchyard_runs FOR EACH ROW WHEN (NEW.recoveries > OLD.recoveries)
    EXECUTE FUNCTION forget()`
  )
  const found = await playBadDay(transfers, { db, seed: firstSeed, blows: 8 }).then(
    () => undefined,
    (error: Error) => error
  )
  if (found?.name !== "AssertionError")
    throw new Error("The fault test did not notice a store that forgets entries", { cause: found })
  console.log(`\nWith a store that forgets entries, the test fails as it should\n  ${found.message.split("\n")[0]}`)
}

await runParts({ days, planted })
