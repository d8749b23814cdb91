import { Cause, Effect, Exit, Fiber, Latch, Layer, Schedule } from "effect"
import { SqlClient } from "effect/sql"
import { TestClock } from "effect/testing"
import { Background, Bulkhead, Resilience, Step, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { afterAll, beforeAll, describe, expect, test } from "vitest"
import { definitionFor } from "../../src/durable/registry.ts"
import { hasPostgres, type Postgres, startPostgres } from "../support/postgres.ts"
import { type Proxy, startProxy } from "../support/proxy.ts"
import { clientOf, createNotes, keptLogs, note, notes, runnerOf } from "./bank.ts"
import { scratch, silent, until } from "./support.ts"

const file = scratch()
let postgres: Postgres
beforeAll(async () => {
  if (hasPostgres) postgres = await startPostgres(["fsync=off", "max_connections=300"])
})
afterAll(() => postgres?.stop())

const transaction = true
const make = () => Workflow.make("Transfer")
const debit = () => make().step("debit", () => note("debit"), { transaction, undo: () => note("undo debit") })
const errorOf = (exit: Exit.Exit<unknown, unknown>): any => Exit.isFailure(exit) && Cause.squash(exit.cause)
const query = (text: string) => SqlClient.SqlClient.use((sql) => Effect.asVoid(sql.unsafe(text)))

interface Drive {
  readonly prepare?: Effect.Effect<unknown, unknown, any>
  /** The run is cancelled once this opens. */
  readonly cancelAt?: Latch.Latch
  readonly settled?: number
  /** The database is behind a proxy, which must be able to read each statement, and whose faults are soon given up on. */
  readonly isProxied?: boolean
}

/** Runs a workflow on a new database, and gives how it ended and what it left there. */
const outcome = (
  db: string,
  isDurable: boolean,
  workflow: any,
  { cancelAt, isProxied, prepare, settled = 0 }: Drive = {}
) => {
  const logs = keptLogs()
  const inProcess = Effect.gen(function* () {
    const fiber = yield* Effect.forkChild(workflow.run(undefined) as Effect.Effect<unknown>)
    if (cancelAt) yield* Effect.andThen(cancelAt.await, Fiber.interrupt(fiber))
    return yield* Fiber.await(fiber)
  })
  const durably = Effect.gen(function* () {
    const id = yield* Effect.retry(Durable.start(workflow, undefined, { key: "only" }), { times: 3 })
    if (cancelAt) yield* Effect.andThen(cancelAt.await, Durable.cancel(id))
    return yield* Effect.exit(Durable.result(workflow, id))
  })
  const program = Effect.gen(function* () {
    yield* Effect.andThen(createNotes, prepare ?? Effect.void)
    const exit = yield* isDurable ? durably : inProcess
    if (Exit.isSuccess(exit)) yield* until(Effect.map(Effect.eventually(notes), (all) => all.length >= settled))
    return { exit, notes: yield* Effect.eventually(Effect.timeout(notes, 1000)), logs: logs.lines.join("\n") }
  })
  const layer = isDurable
    ? runnerOf(db, [workflow], { maxValueBytes: 10_000, ...(isProxied && { takeoverAfter: 2000 }) })
    : Background.layer()
  const client = clientOf(db, { prepare: !isProxied })
  const services = Layer.mergeAll(client, Resilience.layer, logs.layer)
  return Effect.runPromise(Effect.provide(program, Layer.provideMerge(layer, services)) as Effect.Effect<any>)
}

const modes = [false, true].flatMap((isDurable) => ["SQLite", "PostgreSQL"].map((kind) => ({ isDurable, kind })))

for (const { isDurable, kind } of modes) {
  const run = async (workflow: any, drive?: Drive) =>
    outcome(kind === "SQLite" ? file() : await postgres.database(), isDurable, workflow, drive)
  const title = `a transaction step, ${isDurable ? "durably" : "in-process"} on ${kind}`

  describe.skipIf(kind === "PostgreSQL" && !hasPostgres).concurrent(title, () => {
    test("commits, and gives its patch", async () => {
      const workflow = debit()
        .step("credit", () => Effect.as(note("credit"), { cents: 5 }), { transaction })
        .returning((p) => p.cents)
      expect(await run(workflow)).toMatchObject({ exit: Exit.succeed(5), notes: ["credit", "debit"], logs: "" })
    })

    test.for([
      ["fails", Effect.fail("no"), {}, /no/],
      ["dies", Effect.die("bug"), {}, /bug/],
      ["times out", Effect.never, { timeout: 200 }, /Timed out/],
      ["gives no patch", Effect.succeed("text"), {}, /returned "text"/]
    ] as const)("rolls back when it %s, and the step before is undone", async ([, ending, options, said]) => {
      const credit = () => Effect.andThen(note("credit"), ending as Effect.Effect<void>)
      const ended = await run(
        debit().step("credit", credit, { transaction, undo: () => note("undo credit"), ...options })
      )
      expect(String(errorOf(ended.exit).message ?? errorOf(ended.exit))).toMatch(said)
      expect(ended.notes).toEqual(["debit", "undo debit"])
    })

    test("rolls back when it is cancelled", async () => {
      const cancelAt = Latch.makeUnsafe()
      // On SQLite the step has the one connection, so a stored cancel can only come after it.
      const rest =
        isDurable && kind === "SQLite" ? Effect.andThen(Effect.sleep(100), Effect.fail("late")) : Effect.never
      const credit = () => Effect.all([note("credit"), cancelAt.open, rest], { discard: true })
      expect((await run(debit().step("credit", credit, { transaction }), { cancelAt })).notes).toEqual([
        "debit",
        "undo debit"
      ])
    })

    test("has a transaction for each attempt", async () => {
      let tries = 0
      const attempt = () => Effect.andThen(note(`try ${++tries}`), tries < 3 ? Effect.fail("busy") : Effect.void)
      const ended = await run(make().step("try", attempt, { transaction, retry: Schedule.recurs(5) }))
      expect(ended.notes).toEqual(["try 3"])
    })

    test("has an undo that rolls back when it fails", async () => {
      const undo = () => Effect.andThen(note("half an undo"), Effect.fail("stuck"))
      const workflow = make()
        .step("debit", () => note("debit"), { transaction, undo })
        .step("fail", () => Effect.fail("no"))
      const ended = await run(workflow)
      expect(errorOf(ended.exit)._tag).toBe("RollbackFailed")
      expect(ended.notes).toEqual(["debit"])
    })

    test("runs beside others, and shares a bulkhead with a step that needs a connection", async () => {
      const bulkhead = Bulkhead.make("one", { concurrency: 1, queue: 100 })
      const workflow = make().forEach(
        "items",
        () => Array.from({ length: 12 }, (_, i) => i),
        (b) =>
          b
            .step("plain", () => Effect.delay(note("plain"), 2), { bulkhead })
            .step("within", () => note("within"), { transaction, bulkhead }),
        { concurrency: 12 }
      )
      expect((await run(workflow)).notes).toEqual([...Array(12).fill("plain"), ...Array(12).fill("within")])
    })

    test("has savepoints, and starts detached work only after its commit, outside it", async () => {
      const inner = (what: string) => Workflow.make("Inner").detach("later", (b) => b.step("note", () => note(what)))
      const body = Effect.fnUntraced(function* () {
        const sql = yield* SqlClient.SqlClient
        const dropped = Effect.all([note("savepoint"), inner("dropped").run(undefined), Effect.fail("no")])
        yield* Effect.ignore(sql.withTransaction(dropped))
        yield* inner("detached").run(undefined)
        yield* sql.afterCommit(Effect.orDie(note("after commit")))
        yield* Effect.sleep(50)
        expect(yield* notes).toEqual([])
      })
      const ended = await run(make().step("outer", body, { transaction }), { settled: 2 })
      expect(ended).toMatchObject({ exit: { _tag: "Success" }, notes: ["after commit", "detached"] })
    })

    test("fails with SqlError when its commit is refused", async () => {
      const prepare = Effect.all([
        query("CREATE TABLE parents (id INTEGER PRIMARY KEY)"),
        query("CREATE TABLE orphans (parent INTEGER REFERENCES parents DEFERRABLE INITIALLY DEFERRED)")
      ])
      const orphan = () => Effect.andThen(note("orphan"), query("INSERT INTO orphans VALUES (1)"))
      const ended = await run(debit().step("orphan", orphan, { transaction, undo: () => note("undo orphan") }), {
        prepare
      })
      expect(errorOf(ended.exit)._tag).toBe("SqlError")
      expect(ended.notes).toEqual(["debit", "undo debit"])
    })

    test.runIf(kind === "PostgreSQL")("is undone when a cancel comes during its commit", async () => {
      const cancelAt = Latch.makeUnsafe()
      const workflow = make()
        .step(
          "slow",
          () => Effect.andThen(note("slow"), Effect.forkDetach(Effect.delay(cancelAt.open, 100))).pipe(Effect.asVoid),
          {
            transaction,
            undo: () => note("undo slow")
          }
        )
        .step("never", () => Effect.never)
      const prepare = atCommit("IF NEW.what = 'slow' THEN PERFORM pg_sleep(0.7); END IF;")
      expect((await run(workflow, { cancelAt, prepare })).notes).toEqual(["slow", "undo slow"])
    })

    test.runIf(isDurable).for([
      ["is not plain", { at: new Date() }],
      ["is too large", { text: "x".repeat(20_000) }]
    ] as const)("rolls back when its patch %s, and is not undone", async ([, patch]) => {
      const credit = () => Effect.as(note("credit"), patch)
      const ended = await run(debit().step("credit", credit, { transaction, undo: () => note("undo credit") }))
      expect(errorOf(ended.exit).message).toMatch(/cannot be stored/)
      expect(ended.notes).toEqual(["debit", "undo debit"])
    })
  })
}

function atCommit(statement: string) {
  return Effect.all([
    query("CREATE SEQUENCE commits"),
    query(`CREATE FUNCTION at_commit() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${statement} RETURN NULL; END $$`),
    query(`CREATE CONSTRAINT TRIGGER at_commit AFTER INSERT ON notes INITIALLY DEFERRED
      FOR EACH ROW EXECUTE FUNCTION at_commit()`)
  ])
}

describe.skipIf(!hasPostgres).concurrent("a durable transaction step and a troubled database", () => {
  /** Runs one step by way of a proxy. `trouble` is a part of the step's first call. */
  const through = async (trouble: (proxy: Proxy) => unknown, drive?: Drive) => {
    const proxy = await startProxy(await postgres.database())
    let calls = 0
    const step = Effect.fnUntraced(function* () {
      const call = ++calls
      yield* note("debit")
      const more = call === 1 ? trouble(proxy) : undefined
      if (Effect.isEffect(more)) yield* more as Effect.Effect<void>
      return { call }
    })
    const workflow = make()
      .step("debit", step, { transaction })
      .returning((p) => p.call)
    return { ...(await outcome(proxy.url, true, workflow, { ...drive, isProxied: true }).finally(proxy.close)), calls }
  }
  const once = (calls: number) => ({ exit: Exit.succeed(calls), notes: ["debit"], calls })
  const firstCommit = (proxy: Proxy, fate: "drop" | number) =>
    proxy.decide((request) => {
      if (!request.includes("COMMIT")) return "pass"
      proxy.decide()
      return fate
    })

  test("a commit whose answer is lost is read from the journal", async () => {
    let wasLost = false
    const loseCommit = (proxy: Proxy) => proxy.loseAnswerTo(/COMMIT/).then(() => (wasLost = true))
    expect(await through(loseCommit)).toMatchObject(once(1))
    expect(wasLost).toBe(true)
  })

  test("a commit that is slower than its deadline is waited for", async () => {
    expect(await through(() => {}, { prepare: atCommit("PERFORM pg_sleep(3);") })).toMatchObject(once(1))
  })

  test("a commit that never arrives is made again, with a warning", async () => {
    const ended = await through((proxy) => firstCommit(proxy, "drop"))
    expect(ended).toMatchObject(once(2))
    expect(ended.logs).toMatch(/The run \S+ of "Transfer" lost the transaction of "debit"/)
  })

  test("so is a step whose connection is cut, whatever it makes of the error", async () => {
    const cut = (proxy: Proxy) =>
      Effect.andThen(
        Effect.sync(proxy.cut),
        Effect.mapError(note("more"), () => "mine")
      )
    expect(await through(cut)).toMatchObject(once(2))
  })

  test("so is a step whose connection goes silent", async () => {
    expect(await through((proxy) => Effect.andThen(Effect.sync(proxy.silence), note("more")))).toMatchObject(once(2))
  })

  test("a step that is slower than takeoverAfter is left alone, idle or not", async () => {
    const slow = () => Effect.andThen(Effect.sleep(2600), query("SELECT pg_sleep(3)"))
    expect(await through(slow)).toMatchObject({ ...once(1), logs: "" })
  })

  test.for(["serialization_failure", "deadlock_detected"])("a %s at commit is tried again", async (code) => {
    const prepare = atCommit(`IF nextval('commits') < 3 THEN RAISE ${code}; END IF;`)
    expect(await through(() => {}, { prepare })).toMatchObject(once(3))
  })

  test("one that comes at every commit fails the step in the end", async () => {
    const ended = await through(() => {}, { prepare: atCommit("RAISE serialization_failure;") })
    expect(errorOf(ended.exit)).toMatchObject({ _tag: "SqlError" })
    expect(ended).toMatchObject({ notes: [], calls: 10 })
  })

  test("a step that catches the error of a statement fails, as its transaction has", async () => {
    const ended = await through(() => Effect.ignore(query("SELECT 1 / 0")))
    expect(ended).toMatchObject({ exit: { _tag: "Failure" }, notes: [], calls: 1 })
  })

  test("a step may choose its isolation level, and outlast a look at long calls", async () => {
    const body = () => Effect.all([query("SET TRANSACTION ISOLATION LEVEL SERIALIZABLE"), note("a"), Effect.sleep(900)])
    const workflow = make().step("serial", () => Effect.asVoid(body()), { transaction })
    expect(await outcome(await postgres.database(), true, workflow)).toMatchObject({ notes: ["a"], logs: "" })
  })
})

describe("a definition with a transaction step", () => {
  test("is refused by a Layer with a connection of its own", async () => {
    const nested = Workflow.make("Outer").step("inner", debit())
    const layer = Layer.provide(DurableSqlite.layer({ filename: file(), workflows: [nested] }), [
      clientOf(file()),
      silent
    ])
    expect(await Effect.runPromise(Effect.flip(Effect.provide(Durable.list(), layer)))).toMatchObject({
      _tag: "DefinitionRefused",
      message: expect.stringMatching(/"inner\/.*debit" has transaction: true.*layerSql/)
    })
  })

  test("says so in its outline, and no other does", () => {
    const traits = (options: object) =>
      definitionFor(
        "test",
        make().step("a", () => {}, options)
      ).outline.stored.at(-1)
    expect([{ transaction }, { transaction: false }, {}].map(traits)).toEqual([
      ["a", "step transaction"],
      ["a", "step"],
      ["a", "step"]
    ])
  })

  test("cannot be pure or hedged", () => {
    expect(() => make().step("a", () => {}, { transaction, pure: true })).toThrow(/both transaction and pure/)
    expect(() => make().step("a", () => {}, { transaction, hedge: { after: 5 } })).toThrow(/both transaction and hedge/)
  })
})

describe("a transaction step in virtual time", () => {
  const workflow = debit()
    .sleep("clearing", "3 days")
    .step("credit", () => Effect.andThen(note("credit"), Effect.fail("closed")), { transaction })
  const inTest = DurableSqlite.layerTest({ workflows: [workflow] })

  test("commits with the journal in the test's own database", async () => {
    const program = Effect.gen(function* () {
      yield* createNotes
      const id = yield* Durable.start(workflow, undefined)
      yield* TestClock.adjust("2 days")
      expect([yield* Durable.status(id), yield* notes]).toEqual(["waiting", ["debit"]])
      yield* TestClock.adjust("1 day")
      expect([yield* Durable.status(id), yield* notes]).toEqual(["failed", ["debit", "undo debit"]])
    })
    const services = Layer.merge(clientOf(":memory:"), silent)
    await Effect.runPromise(Effect.provide(program, Layer.provideMerge(inTest, services)))
  })

  test("keeps the clock still while one transaction follows another", async () => {
    const debits = Array.from({ length: 50 }, (_, index) =>
      Step.make(`debit ${index}`, () => note("debit"), { transaction })
    )
    const batch = Workflow.make("Batch").steps(debits)
    const program = Effect.gen(function* () {
      yield* createNotes
      const id = yield* Durable.start(batch, undefined)
      yield* TestClock.adjust(0)
      expect(yield* Durable.status(id)).toBe("succeeded")
    })
    const layer = Layer.provideMerge(DurableSqlite.layerTest({ workflows: [batch] }), clientOf(":memory:"))
    await Effect.runPromise(Effect.provide(program, layer))
  })

  test.skipIf(!hasPostgres)("is refused a client for PostgreSQL", async () => {
    const layer = Layer.provide(inTest, clientOf(await postgres.database()))
    await expect(Effect.runPromise(Effect.provide(Effect.void, layer))).rejects.toThrow(
      "DurableSqlite.layerTest needs a SqlClient for SQLite"
    )
  })
})
