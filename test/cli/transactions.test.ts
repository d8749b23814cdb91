/** Transaction steps under `run --db` and `worker`. */
import { Effect } from "effect"
import { Durable } from "effect-switchyard/durable"
import { describe, expect, it } from "vitest"
import { clientOn, databases, runWith } from "../durable/databases.ts"
import post from "./modules/ledger.ts"
import { moduleAt, ndjson, until, workspace } from "./support.ts"

const { kinds } = databases()
const ledger = moduleAt("ledger.ts")

describe.each(kinds)("on $name", (kind) => {
  const posted = (db: string) => Effect.runPromise(kind.query(db, "SELECT pence FROM ledger ORDER BY pence"))

  it("run gives a module its client, and a step that fails commits nothing", async () => {
    const db = await kind.empty()
    const records = ndjson([{ pence: 5 }, { pence: -1 }, { pence: 5 }, { pence: 7 }])
    const { code, stderr } = await workspace().pipe(records, "run", ledger, "-", "--db", db)
    expect([code, await posted(db)], stderr).toEqual([1, "5\n7"])
  })

  it("a worker takes a module's own client if that is for the same database, and refuses any other", async () => {
    const [db, other] = [await kind.create(), await kind.empty()]
    const { run, start, write } = workspace()
    write("OWN_DB", db)
    const refused = await run("worker", ledger, "--db", other)
    expect([refused.code, refused.stderr]).toEqual([2, expect.stringContaining("another database than --db")])

    const { seen } = start("worker", ledger, "--db", db)
    await until(() => seen.stderr.includes("Working on Post"))
    await runWith(clientOn(db), Durable.run(post, { pence: 9 }))
    expect(await posted(db)).toBe("9")
  })
})
