/** The tables of the current format: however a database came by them, and whatever a later release adds. */
import { Effect } from "effect"
import { Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { describe, expect, test } from "vitest"
import { additions } from "../../src/durable/store/additions/all.ts"
import { clientOn, databases, type Kind, runnerOn, runWith } from "./databases.ts"
import { storedIn } from "./formats.ts"

const { kinds } = databases()

const descriptions = {
  SQLite: [
    `SELECT m.name, c.name AS field, c.type, c."notnull", c.dflt_value, c.pk
      FROM sqlite_master AS m, pragma_table_info(m.name) AS c WHERE m.type = 'table' ORDER BY 1, c.cid`,
    `SELECT name, replace(replace(replace(sql, ' ', ''), char(10), ''), '"', '') AS text
      FROM sqlite_master WHERE type = 'index' ORDER BY 1`
  ],
  PostgreSQL: [
    `SELECT table_name, column_name, data_type, is_nullable, column_default, is_identity FROM information_schema.columns
      WHERE table_schema = 'public' ORDER BY 1, ordinal_position`,
    "SELECT indexdef FROM pg_indexes WHERE schemaname = 'public' ORDER BY 1"
  ]
}

const query = (kind: Kind, db: string, sql: string) => Effect.runPromise(kind.query(db, sql))

const layoutOf = async (kind: Kind, db: string) => {
  const statements = [...descriptions[kind.name], "SELECT * FROM switchyard_format"]
  return (await Promise.all(statements.map((sql) => query(kind, db, sql)))).join("\n").split("\n")
}

const open = (db: string) => runWith(clientOn(db), Effect.void)

describe.each(kinds)("on $name", (kind) => {
  test.each([1, 2])("a database upgraded from format %i is laid out as a new one is", async (format) => {
    const db = await storedIn(kind, format)
    await open(db)
    expect(await layoutOf(kind, db)).toEqual(await layoutOf(kind, await kind.create()))
  })

  test("a database gets the additions that it lacks, and keeps those of a later release", async () => {
    const db = await kind.create()
    const others = additions.map(({ name }) => name).filter((name) => name !== "revisions")
    await query(kind, db, "ALTER TABLE switchyard_runs DROP COLUMN revision")
    await query(kind, db, "ALTER TABLE switchyard_runs ADD COLUMN colour TEXT")
    await query(kind, db, `UPDATE switchyard_format SET additions = '${[...others, "colours"].join(" ")}'`)
    await open(db)
    expect(await query(kind, db, "SELECT count(revision), count(colour) FROM switchyard_runs")).toBe("0|0")
    expect(await query(kind, db, "SELECT additions FROM switchyard_format")).toMatch(/colours revisions$/)
  })

  test("a run of a later revision is found, and is neither read nor executed", async () => {
    const db = await kind.create()
    const calls: Array<number> = []
    const workflow = Workflow.make<{ n: number }>("Count").step("count", ({ n }) => void calls.push(n))
    const later = await runWith(clientOn(db), Durable.start(workflow, { n: 1 }))
    await query(kind, db, "UPDATE switchyard_runs SET revision = 1")
    const known = await runWith(clientOn(db), Durable.start(workflow, { n: 2 }))
    const program = Effect.gen(function* () {
      yield* Durable.result(workflow, known)
      expect(yield* Durable.status(later)).toBe("running")
      expect(yield* Effect.flip(Durable.history(later))).toMatchObject({ _tag: "StoreError", reason: "NewerFormat" })
    })
    await runWith(runnerOn(db, { workflows: [workflow] }), program)
    expect(calls).toEqual([2])
  })
})
