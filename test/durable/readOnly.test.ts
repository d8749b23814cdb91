/** A client with `readOnly`: it needs only read rights, writes nothing, and reads the tables of the release before. */
import { Effect, Layer, Schema, Stream } from "effect"
import { Durable } from "effect-switchyard/durable"
import { chmodSync, mkdirSync, readdirSync, readFileSync, renameSync, statSync } from "node:fs"
import { dirname, join } from "node:path"
import { describe, expect, onTestFinished, test } from "vitest"
import { additions } from "../../src/durable/store/additions/all.ts"
import { standIns } from "../../src/durable/store/readOnly.ts"
import { hasPostgres } from "../support/postgres.ts"
import { clientOn, databases, isPostgres, type Kind, readerOn, runWith } from "./databases.ts"
import { stored } from "./fixtures/stored.ts"
import { stored2 } from "./fixtures/stored2.ts"
import { storedIn } from "./formats.ts"

const { kinds, server, sqlite } = databases()
const never = () => Effect.die("A step was called")
const { batch, order } = stored2(never)
const workflows = [stored(never), batch, order]

const query = (kind: Kind, db: string, sql: string) => Effect.runPromise(kind.query(db, sql))
const failureOf = (db: string, work: Effect.Effect<unknown, unknown, Durable.Durable> = Effect.void) =>
  Effect.runPromise(Effect.flip(Effect.provide(work, readerOn(db))))

let roles = 0
const withOnlySelect = async (db: string) => {
  if (!isPostgres(db)) return db
  const url = new URL(db)
  url.username = `pipeline${++roles}`
  await query(
    server,
    db,
    `CREATE ROLE ${url.username} LOGIN; GRANT SELECT ON ALL TABLES IN SCHEMA public TO ${url.username}`
  )
  return url.href
}

const everything = Effect.gen(function* () {
  const runs = yield* Durable.list()
  const ids = runs.map(({ id }) => id)
  const ended = runs.filter(({ settled }) => settled).map(({ id }) => id)
  return {
    runs: yield* Effect.forEach(ids, Durable.find),
    histories: yield* Effect.forEach(ended, (id) => Effect.map(Durable.history(id, { values: true }), String)),
    previews: yield* Effect.forEach(ids, (id) => Effect.option(Durable.preview(id, "retry"))),
    schedules: (yield* Durable.schedules).map(({ name }) => name),
    inputs: yield* Stream.runCollect(Durable.inputs(workflows[0]!, "price", Schema.Struct({ id: Schema.String }))),
    rehearsal: yield* Durable.rehearse(workflows)
  }
})

const columnsOf = {
  SQLite:
    "SELECT m.name || '.' || c.name FROM sqlite_master AS m, pragma_table_info(m.name) AS c WHERE m.type = 'table'",
  PostgreSQL: "SELECT table_name || '.' || column_name FROM information_schema.columns WHERE table_schema = 'public'"
}

describe.each(kinds)("on $name", (kind) => {
  test("it reads format 2 as it will be once upgraded, and leaves it in format 2", async () => {
    const db = await storedIn(kind, 2)
    const before = await runWith(readerOn(await withOnlySelect(db)), everything)
    expect(await query(kind, db, "SELECT * FROM switchyard_format")).toBe("2")
    expect(before.rehearsal.runs).toBeGreaterThan(4)
    expect(before.rehearsal.problems).toEqual([])
    expect(before.inputs).not.toEqual([])

    expect(await runWith(clientOn(db), everything)).toEqual(before)
    expect(await runWith(readerOn(await withOnlySelect(db)), everything)).toEqual(before)
  })

  test("every column that an addition brings has a stand-in", async () => {
    const columnsIn = async (db: string) => (await query(kind, db, columnsOf[kind.name])).split("\n")
    const had = await columnsIn(await storedIn(kind, 2))
    const renamed = /\.(concurrency_key|began_at|renewed_at|additions)$|events\.number/
    const added = (await columnsIn(await kind.create())).filter((name) => !had.includes(name) && !renamed.test(name))
    const known = Object.values(standIns).flatMap(({ columns, tables }) =>
      Object.entries({ ...columns, ...tables }).flatMap(([table, all]) =>
        Object.keys(all).map((column) => `switchyard_${table}.${column}`)
      )
    )
    expect(added.filter((name) => !known.includes(name))).toEqual([])
    expect(additions.map(({ name }) => name)).toEqual(expect.arrayContaining(Object.keys(standIns)))
  })

  test("whatever would write is refused, even where the rights are there", async () => {
    const db = await storedIn(kind, 2)
    const [run] = await runWith(readerOn(db), Durable.list({ workflow: "Batch", status: "waiting" }))
    const writes = [Durable.start(order, { by: "post" }), Durable.cancel(run!.id), Durable.prune({ olderThan: 0 })]
    for (const write of writes) {
      expect(await failureOf(db, write)).toMatchObject({
        _tag: "StoreError",
        message: expect.stringContaining("it was opened with readOnly")
      })
    }
  })

  test("no tables, format 1 and a later format are each refused, and left as they are", async () => {
    expect(await failureOf(await kind.empty())).toMatchObject({ reason: "Missing" })
    const db = await storedIn(kind, 1)
    expect(await failureOf(db)).toMatchObject({ message: expect.stringContaining('"switchyard migrate" on the copy') })
    expect(await query(kind, db, "SELECT * FROM switchyard_format")).toBe("1")
    await query(kind, db, "UPDATE switchyard_format SET version = 4")
    expect(await failureOf(db)).toMatchObject({ reason: "NewerFormat" })
  })
})

test.runIf(hasPostgres)("it needs no transaction that can write", async () => {
  const db = await storedIn(server, 2)
  await query(server, db, `ALTER DATABASE ${new URL(db).pathname.slice(1)} SET default_transaction_read_only = on`)
  expect((await runWith(readerOn(db), Durable.rehearse(workflows))).problems).toEqual([])
})

describe("a SQLite file that may not be written", () => {
  const locked = async () => {
    const made = await storedIn(sqlite, 2)
    await query(sqlite, made, "PRAGMA journal_mode = WAL")
    const file = join(`${made} #?`, "runs.db")
    mkdirSync(dirname(file))
    renameSync(made, file)
    chmodSync(file, 0o444)
    chmodSync(dirname(file), 0o555)
    onTestFinished(() => chmodSync(dirname(file), 0o755))
    return file
  }

  test("is read, and nothing appears beside it", async () => {
    const file = await locked()
    const bytes = readFileSync(file)
    const seen = Effect.map(Durable.rehearse(workflows), ({ problems }) => [problems, readdirSync(dirname(file))])
    expect(await runWith(readerOn(file), seen)).toEqual([[], ["runs.db"]])
    expect(readFileSync(file).equals(bytes)).toBe(true)
  })

  test("is not read on once its owner has changed it", async () => {
    const file = await locked()
    const change = Effect.gen(function* () {
      chmodSync(dirname(file), 0o755)
      chmodSync(file, statSync(file).mode | 0o200)
      yield* Effect.scoped(Layer.build(Layer.fresh(clientOn(file))))
    })
    expect(await failureOf(file, Effect.andThen(change, Durable.rehearse(workflows)))).toMatchObject({
      reason: "Locked",
      message: expect.stringContaining("try again")
    })
  })
})
