/**
 * Five durable steps, beside the latest release, DBOS and Restate. `node bench/durable.ts speed` runs one part, and
 * `DATABASE=SQLite` on one database.
 */
import { execFileSync } from "node:child_process"
import { join } from "node:path"
import { type Kind, runParts, scaled } from "./durable-databases.ts"
import { delayed } from "./durable-delay.ts"
import { dbos, libraryOf, switchyard, withCallers } from "./durable-engines.ts"
import { race } from "./durable-race.ts"
import { retail } from "./durable-retail.ts"
import { lateness, takeover } from "./durable-times.ts"
import { figure, target } from "./measure.ts"
import { buildRelease, latestRelease } from "./released.ts"

let released: ReturnType<typeof libraryOf> | undefined

const raceOnServer = async (where: string, [first, second, third]: ReadonlyArray<string>): Promise<void> => {
  released ??= libraryOf(buildRelease())
  await race(where, await switchyard(first!), {
    [latestRelease]: { engine: await switchyard(second!, await released), goals: { 1: 1, 100: 1 } },
    DBOS: { engine: await dbos(third!), goals: { 1: 1.5, 100: 3 } }
  })
}

const threeOf = async ({ empty }: Kind): Promise<Array<string>> => [await empty(), await empty(), await empty()]

// The race on SQLite has a process of its own, which it moves off the network.
const speed = async (kind: Kind): Promise<void> => {
  if (kind.server) return raceOnServer(kind.name, await threeOf(kind))
  execFileSync(process.execPath, [join(import.meta.dirname, "durable-embedded.ts")], { stdio: "inherit" })
}

const distance = async (kind: Kind): Promise<void> => {
  if (kind.server === undefined) return
  using far = await delayed(await threeOf(kind), 2)
  await raceOnServer(`${kind.name} with 2 ms added to each round trip`, far.urls)
}

// Only a transaction that writes is given an id. The renewals of leases that fall within the time are counted too.
const commitsSoFar = async ({ query }: Kind, url: string): Promise<number> =>
  Number(await query(url, "SELECT txid_current()"))

const cost = async (kind: Kind): Promise<void> => {
  const db = await kind.empty()
  const engine = await switchyard(db)
  const empty = await kind.bytes(db)
  let runs = 0
  console.log(`\nOne run on ${kind.name}`)
  for (const [callers, each] of [
    [1, scaled(1000)],
    [100, scaled(100)]
  ] as const) {
    const before = kind.server && (await commitsSoFar(kind, db))
    await withCallers(callers, engine)(each)
    runs += callers * each
    if (before === undefined) continue
    const commits = (await commitsSoFar(kind, db)) - before
    console.log(`  commits, with ${callers} calling: ${figure(commits / (callers * each))}`)
  }
  await engine.close()
  target(`bytes stored, as the mean of ${runs} runs`, ((await kind.bytes(db)) - empty) / runs, { atMost: 2000 })
}

const times = async (kind: Kind): Promise<void> => {
  await lateness(kind.name, await kind.empty())
  if (kind.server) await takeover(kind.server)
}

await runParts({ speed, distance, cost, times, retail })
