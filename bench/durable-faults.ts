/** The fault test of the store at length, and a check that it can fail. `SEED=7` begins at another seed. */
import { Effect } from "effect"
import { playBadDay } from "../test/durable/faults/harness.ts"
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
    for (const workload of [transfers, renewals, releases]) {
      console.log(`  seed ${seed}: ${await playBadDay(workload, { db: await kind.empty(), seed, blows })}`)
    }
  }
}

// With every epoch the same, each write passes the check of its epoch. SQLite has one runner, and so no need of that.
const planted = async ({ empty, query, server }: Kind): Promise<void> => {
  if (server === undefined) return
  const db = await empty()
  await Effect.runPromise(Effect.provide(Effect.void, runnerOn(db, { workflows: [] })))
  await query(
    db,
    `CREATE FUNCTION keep_epoch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.epoch := 0; RETURN NEW; END';
    CREATE TRIGGER keep_epoch BEFORE UPDATE ON switchyard_runs FOR EACH ROW EXECUTE FUNCTION keep_epoch()`
  )
  const found = await playBadDay(transfers, { db, seed: firstSeed, blows: 8 }).then(
    () => undefined,
    (error: Error) => error
  )
  if (found?.name !== "AssertionError")
    throw new Error("The fault test did not notice a store with no fencing", { cause: found })
  console.log(`\nWith no fencing, the test fails as it should\n  ${found.message.split("\n")[0]}`)
}

await runParts({ days, planted })
