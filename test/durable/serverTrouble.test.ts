/** Databases that are full, impatient, replicated or moved, and roles with few rights. */
import { Effect, Latch } from "effect"
import { SqlClient } from "effect/sql"
import { Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurablePostgres } from "effect-switchyard/durable/postgres"
import { describe, expect, test } from "vitest"
import { hasPostgres, postgresVersion } from "../support/postgres.ts"
import { beside, createNotes, note, notes } from "./bank.ts"
import { clientOn, databases, runnerOn, runWith } from "./databases.ts"
import { storedIn } from "./formats.ts"
import { until } from "./support.ts"

const { kinds, server } = databases(["wal_level=logical"])

const execute = (...texts: Array<string>) =>
  SqlClient.SqlClient.use((sql) => Effect.forEach(texts, (text) => sql.unsafe(text), { discard: true }))

const disks = {
  SQLite: { fill: execute("PRAGMA max_page_count = 1"), free: execute("PRAGMA max_page_count = 1000000") },
  PostgreSQL: {
    fill: execute(
      "CREATE FUNCTION no_space() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END'",
      "CREATE TRIGGER no_space BEFORE INSERT ON notes EXECUTE FUNCTION no_space()"
    ),
    free: execute("DROP FUNCTION no_space CASCADE")
  }
}

describe.concurrent.each(kinds)("a full disk on $name", (kind) => {
  const large = "x".repeat(50_000)
  const debit = note(large)

  test.for([
    ["a transaction step", debit, {}],
    ["one whose timeout is shorter than the trouble", debit, { timeout: 300 }],
    ["one that gives the error another name", Effect.mapError(debit, () => "declined"), {}],
    ["one that ignores the error", Effect.ignore(debit), {}]
  ] as const)("pauses %s", async ([, step, options]) => {
    const mayGoOn = Latch.makeUnsafe()
    const workflow = Workflow.make("Pay")
      .step("prepare", () => mayGoOn.await)
      .step("debit", () => step as Effect.Effect<void, unknown, SqlClient.SqlClient>, { transaction: true, ...options })
    await beside(await kind.create(), [workflow], (logs) =>
      Effect.gen(function* () {
        yield* createNotes
        const id = yield* Durable.start(workflow, undefined)
        yield* Effect.andThen(disks[kind.name].fill, mayGoOn.open)
        yield* until(() =>
          logs.some((line) => /could not store the transaction of "debit".*(disk is |disk_)full/.test(line))
        )
        yield* Effect.sleep(700)
        yield* disks[kind.name].free
        yield* Durable.result(workflow, id)
        expect(yield* notes).toEqual([large])
      })
    )
  })
})

describe.skipIf(!hasPostgres).concurrent("on PostgreSQL", () => {
  const query = (db: string, sql: string) => Effect.runPromise(server.query(db, sql))
  const nameOf = (db: string) => new URL(db).pathname.slice(1)
  const count = Workflow.make<{ n: number }>("Count")
    .step("add", ({ n }) => ({ next: n + 1 }))
    .returning((p) => p.next)

  /** Makes a role with the rights that the manual gives an application, and gives its URL. */
  const application = async (db: string) => {
    const role = `app_${nameOf(db)}`
    await query(
      db,
      `CREATE ROLE ${role} LOGIN; GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO ${role}`
    )
    return { role, url: db.replace("switchyard:", `${role}:`) }
  }

  test.for(["statement_timeout", "transaction_timeout"])(
    "a %s that is shorter than a write to the journal stops no kind of step",
    async (setting, { skip }) => {
      skip(setting === "transaction_timeout" && postgresVersion < 17, "it needs PostgreSQL 17 or later")
      const db = await server.create()
      await query(
        db,
        `CREATE TABLE notes (what TEXT); ALTER DATABASE ${nameOf(db)} SET ${setting} = '400ms';
        CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(0.6); RETURN NULL; END';
        CREATE TRIGGER slow AFTER INSERT ON switchyard_journal FOR EACH ROW WHEN (NEW.n > 0) EXECUTE FUNCTION slow()`
      )
      const workflow = Workflow.make("Pay")
        .step("quote", () => {})
        .step("debit", () => note("debit"), { transaction: true })
      await beside(db, [workflow], () =>
        Effect.map(Effect.andThen(Durable.run(workflow, undefined), notes), (all) => expect(all).toEqual(["debit"]))
      )
    }
  )

  test.for([1, 2])(
    "format %i is upgraded under a publication of all tables, and its roles keep their rights",
    async (format) => {
      const db = await storedIn(server, format)
      await query(db, "CREATE PUBLICATION everything FOR ALL TABLES")
      const { url } = await application(db)
      await Effect.runPromise(DurablePostgres.migrate({ url: db }))
      const pruned = Effect.tap(
        Durable.run(count, { n: 1 }),
        Durable.prune({ olderThan: 0, keepFailedRollbacks: true })
      )
      expect(await runWith(runnerOn(url, { workflows: [count] }), pruned)).toBe(2)
    }
  )

  describe("a sequence that a move has left behind", () => {
    const startSome = Effect.forEach([1, 2, 3, 4, 5, 6, 7, 8], (n) => Durable.start(count, { n }))
    const restart = (db: string) => server.query(db, "ALTER TABLE switchyard_runs ALTER seq RESTART")

    test("is moved on by a role that may, though it is connected already", async () => {
      const db = await server.create()
      await runWith(clientOn(db), Effect.all([startSome, restart(db), startSome]))
      expect(await query(db, "SELECT count(*) FROM switchyard_runs")).toBe("16")
    })

    test("is named to a role that may not, with two remedies that work", async () => {
      const db = await server.create()
      const client = clientOn((await application(db)).url)
      await runWith(client, startSome)
      const migrate = () => Effect.runPromise(DurablePostgres.migrate({ url: db }))
      for (const mend of [migrate, (message: string) => query(db, message.slice(message.indexOf("SELECT")))]) {
        const { message } = await runWith(client, Effect.andThen(restart(db), Effect.flip(startSome)))
        expect(message).toMatch(/sequence .* is behind .* logical replication.*switchyard migrate/)
        await mend(message)
        await runWith(client, startSome)
      }
    })
  })

  test("limited runs begin under a role that may not update the definitions", async () => {
    const db = await server.create()
    const { role, url } = await application(db)
    await query(db, `REVOKE UPDATE ON switchyard_definitions FROM ${role}`)
    const limited = Workflow.make("Limited", { concurrency: { limit: 1 } }).returning(() => "done")
    expect(await runWith(runnerOn(url, { workflows: [limited] }), Durable.run(limited, undefined))).toBe("done")
  })
})
