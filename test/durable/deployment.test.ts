import { Effect, Fiber, Latch, Layer, Schema } from "effect"
import { SqlClient } from "effect/sql"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurablePostgres } from "effect-switchyard/durable/postgres"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { afterAll, beforeAll, describe, expect, test } from "vitest"
import { sample, shop, workspace } from "../cli/support.ts"
import { hasOpenssl, makeCertificates } from "../support/certificates.ts"
import { hasPgBouncer, startPgBouncer } from "../support/pgbouncer.ts"
import { hasPostgres, password, type Postgres, startPostgres } from "../support/postgres.ts"
import { freePort } from "../support/programs.ts"
import { startProxy } from "../support/proxy.ts"
import { clientOf, createNotes, keptLogs, note, notes, runnerOf } from "./bank.ts"
import { approval, stored } from "./fixtures/stored.ts"
import { silent, until } from "./support.ts"

let postgres: Postgres
let certificates: ReturnType<typeof makeCertificates> | undefined
beforeAll(async () => {
  if (!hasPostgres) return
  certificates = hasOpenssl ? makeCertificates() : undefined
  postgres = await startPostgres(["fsync=off", "max_connections=300", ...(certificates?.settings ?? [])])
})
afterAll(async () => {
  await postgres?.stop()
  certificates?.remove()
})

const takeoverAfter = 3000
const go = Signal.make("go", Schema.String)
const echo = (name = "Echo") =>
  Workflow.make<{ n: number }>(name)
    .step("double", (p) => ({ text: `é\\'😀 ${p.n * 2}` }))
    .returning((p) => p.text)
const Echo = echo()
const Waiting = Workflow.make("Waiting")
  .waitFor("wait", go, { deadline: "1 hour" })
  .returning((p) => p.go)

const burst = (workflow = Echo, runs = 40) =>
  Effect.map(
    Effect.forEach(
      Array.from({ length: runs }, (_, n) => n),
      (n) => Durable.run(workflow, { n }),
      { concurrency: "unbounded" }
    ),
    (texts) => expect(texts).toEqual(texts.map((_, n) => `é\\'😀 ${n * 2}`))
  )

const runner = (url: string, options: Partial<DurablePostgres.Options<any>> = {}): Layer.Layer<any, any> =>
  DurablePostgres.layer({ url, workflows: [Echo, Waiting], ...options }) as never
const run = <A>(effect: Effect.Effect<A, unknown, any>, layer: Layer.Layer<any, unknown, any> = Layer.empty as never) =>
  Effect.runPromise(Effect.provide(Effect.provide(Effect.scoped(effect), layer), silent) as Effect.Effect<A>)
const refusalOf = (layer: Layer.Layer<any, any, any>) =>
  run(Effect.map(Effect.flip(Layer.build(layer)), (error) => error.message as string))
const ask = (url: string, sql: string) => Effect.promise(() => postgres.query(url, sql))
const withSettings = (url: string, ...settings: Array<string>) =>
  `${url}?options=${encodeURIComponent(settings.map((setting) => `-c ${setting}`).join(" "))}`
const as = (role: string, url: string) => url.replace("switchyard:", `${role}:`)
const hasAllShards = (url: string, runners: number) =>
  until(
    Effect.map(
      ask(url, "SELECT count(DISTINCT address), count(*) FROM switchyard_locks"),
      (it) => it === `${runners}|64`
    )
  )
const tablesIn = (url: string) =>
  postgres.query(url, "SELECT DISTINCT schemaname FROM pg_tables WHERE tablename LIKE 'switchyard%' ORDER BY 1")

const onPostgres = describe.skipIf(!hasPostgres).concurrent

onPostgres("two applications on one database", () => {
  const [A, B] = [echo("A"), echo("B")]
  const together = (a: Layer.Layer<any, any>, b: Layer.Layer<any, any>) =>
    run(
      Effect.gen(function* () {
        const contexts = [yield* Layer.build(a), yield* Layer.build(b)]
        const own = (i: number) => Effect.provideContext(Effect.andThen(burst([A, B][i]), Durable.list()), contexts[i]!)
        const lists = yield* Effect.all([own(0), own(1)], { concurrency: 2 })
        expect(lists.map((runs) => [...new Set(runs.map(({ workflow }) => workflow))])).toEqual([["A"], ["B"]])
      })
    )

  test("share nothing when one has the other's schema on its search path", async () => {
    const url = await postgres.database()
    await postgres.query(url, "CREATE SCHEMA b")
    await together(
      runner(url, { workflows: [A] }),
      runner(withSettings(url, "search_path=b,public"), { workflows: [B] })
    )
    expect(await tablesIn(url)).toBe("b\npublic")
  })

  test("share nothing with a schema each, whatever its name", async () => {
    const url = await postgres.database()
    const odd = `B's "odd". $1; name`
    await together(runner(url, { workflows: [A], schema: "a" }), runner(url, { workflows: [B], schema: odd }))
    expect(await tablesIn(url)).toBe(`${odd}\na`)
    for (const schema of ["", "pg_temp", "x".repeat(64)])
      expect(() => runner(url, { schema })).toThrow(/schema must be/)
  })

  test("are told of the schema option when they have none", async () => {
    const url = await postgres.database()
    const logs = keptLogs()
    const id = await run(Durable.start(B, { n: 1 }), DurablePostgres.layerClient({ url }))
    const held = Effect.all([until(() => logs.lines.some((line) => line.includes("on hold"))), Durable.find(id)])
    const [, found] = await run(held, Layer.provide(runner(url, { workflows: [A] }), logs.layer))
    expect(found).toMatchObject({ value: { hold: { message: expect.stringMatching(/two applications.*schema/) } } })
    expect(logs.lines).toContainEqual(expect.stringMatching(/on hold.*schema/))
  })

  test("runs of format 1 are found by their schema, with the engine's tables where they were", async () => {
    const url = await postgres.database()
    await postgres.query(url, readFileSync(join(import.meta.dirname, "fixtures/format-1.postgres.sql"), "utf8"))
    const moves = ["format", "runs", "definitions"].map((name) => `ALTER TABLE switchyard_${name} SET SCHEMA b`)
    await postgres.query(url, ["CREATE SCHEMA b", ...moves].join(";"))
    const calls: Array<string> = []
    const workflow = stored((id, what) => Effect.sync(() => void (id === "waiting" && calls.push(what))))
    const waiting = { workflow: "Stored", key: "waiting" }
    const finish = Effect.andThen(
      Signal.send(approval, waiting, { by: "later", ok: true }),
      Durable.result(workflow, waiting)
    )
    expect(await run(finish, runner(url, { workflows: [workflow], schema: "b" }))).toMatchObject({ by: "later" })
    expect(calls.filter((call) => call !== "audit")).toEqual([])
  })
})

onPostgres("settings", () => {
  test.for([
    ["default_transaction_isolation=serializable", "default_transaction_deferrable=on", "synchronous_commit=off"],
    ["DateStyle=German", "IntervalStyle=sql_standard", "TimeZone=Pacific/Chatham", "extra_float_digits=-15"],
    ["standard_conforming_strings=off", "bytea_output=escape", "array_nulls=off", "transform_null_equals=on"],
    ["quote_all_identifiers=on", "client_min_messages=debug1", "idle_session_timeout=1500", "row_security=off"]
  ])("%s, %s and more change nothing", async (settings) => {
    const url = withSettings(await postgres.database(), ...settings)
    const signalled = Effect.tap(Durable.start(Waiting, undefined), (id) => Signal.send(go, id, "now"))
    const work = Effect.gen(function* () {
      yield* burst()
      expect(yield* Durable.result(Waiting, yield* signalled)).toBe("now")
      const [{ startedAt }] = (yield* Durable.list()) as [Durable.Run]
      expect(Math.abs(startedAt - Date.now())).toBeLessThan(60_000)
      expect(yield* Durable.prune({ olderThan: 0 })).toBe(41)
    })
    await run(work, runner(url))
  })

  test("a write is flushed, and outlasts a short statement_timeout", async () => {
    const url = await postgres.database()
    await run(DurablePostgres.migrate({ url }))
    await postgres.query(
      url,
      `CREATE TABLE seen (setting TEXT);
      CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO seen VALUES (current_setting('synchronous_commit')); PERFORM pg_sleep(0.5); RETURN NULL; END $$;
      CREATE TRIGGER slow AFTER INSERT ON switchyard_journal FOR EACH ROW EXECUTE FUNCTION slow()`
    )
    await run(burst(Echo, 1), runner(withSettings(url, "statement_timeout=300", "synchronous_commit=off")))
    expect(await postgres.query(url, "SELECT DISTINCT setting FROM seen")).toBe("on")
  })

  test("those that cannot be pinned are refused by name", async () => {
    const url = await postgres.database()
    expect(await refusalOf(runner(withSettings(url, "search_path=absent")))).toMatch(/search_path.*schema option/)
    expect(await refusalOf(runner(withSettings(url, "default_transaction_read_only=on")))).toMatch(
      /default_transaction_read_only/
    )
    await postgres.query(url, "CREATE DATABASE latin ENCODING LATIN1 TEMPLATE template0")
    expect(await refusalOf(runner(url.replace(/\w+$/, "latin")))).toMatch(/server_encoding.*LATIN1/)
  })

  test("a runner is taken over as usual when the clock on the wall has gone back since", async () => {
    const url = await postgres.database()
    const proxy = await startProxy(url)
    const begun = Latch.makeUnsafe()
    const under = (step: Effect.Effect<void>) => Workflow.make("Slow").step("slow", () => step)
    const [first, second] = [under(Effect.andThen(begun.open, Effect.never)), under(Effect.void)]
    const work = Effect.gen(function* () {
      const ahead = yield* Layer.build(
        runner(withSettings(proxy.url, "TimeZone=Pacific/Kiritimati"), { workflows: [first], takeoverAfter })
      )
      const id = yield* Effect.provideContext(Durable.start(first, undefined), ahead)
      yield* begun.await
      proxy.refuse()
      const behind = runner(withSettings(url, "TimeZone=Pacific/Pago_Pago"), { workflows: [second], takeoverAfter })
      yield* Effect.timeout(Effect.provide(Durable.result(second, id), behind), 10 * takeoverAfter)
      proxy.resume()
    })
    await run(work).finally(proxy.close)
  })
})

onPostgres("roles", () => {
  test("one without CREATE is told to migrate, and then runs, beside a reader, with no DDL and no heavy lock", async () => {
    const url = await postgres.database()
    const options = { schema: "runs" }
    await postgres.query(
      url,
      "CREATE ROLE app LOGIN; CREATE ROLE viewer LOGIN; ALTER ROLE viewer SET default_transaction_read_only = on"
    )
    const reader = DurablePostgres.layerClient({ url: as("viewer", url), ...options })
    expect(await refusalOf(runner(as("app", url), options))).toMatch(/permission denied.*switchyard migrate/)
    expect(await refusalOf(reader)).toMatch(/switchyard migrate/)

    await run(
      Effect.all(
        [1, 2, 3].map(() => DurablePostgres.migrate({ url, ...options })),
        { concurrency: 3 }
      )
    )
    await postgres.query(
      url,
      "GRANT USAGE ON SCHEMA runs TO app, viewer; GRANT SELECT ON ALL TABLES IN SCHEMA runs TO app, viewer"
    )
    expect(await refusalOf(runner(as("app", url), options))).toMatch(/lacks INSERT on switchyard_/)
    await postgres.query(url, "GRANT INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA runs TO app")

    // As an open transaction that has written to every table. Any lock that DDL takes would wait for it.
    const tables = await postgres.query(
      url,
      "SELECT string_agg('runs.' || tablename, ',') FROM pg_tables WHERE schemaname = 'runs'"
    )
    const work = Effect.gen(function* () {
      yield* (yield* SqlClient.SqlClient).unsafe(`LOCK ${tables} IN ROW EXCLUSIVE MODE`)
      yield* DurablePostgres.migrate({ url, ...options })
      yield* Effect.provide(burst(), runner(as("app", url), options))
      const context = yield* Layer.build(reader)
      expect(yield* Effect.provideContext(Durable.list(), context)).toHaveLength(40)
      const refused = yield* Effect.flip(Effect.provideContext(Durable.start(Echo, { n: 1 }), context))
      expect(refused.message).toMatch(/read-only transaction/)
    })
    await run(
      SqlClient.SqlClient.use((sql) => sql.withTransaction(work)),
      clientOf(url)
    )
  })
})

describe.skipIf(!hasPostgres || !hasPgBouncer).concurrent("PgBouncer in transaction mode", () => {
  const bounced = async (work: (url: string, direct: string) => Promise<unknown>) => {
    const direct = await postgres.database()
    const pooler = await startPgBouncer(direct)
    await work(pooler.url, direct).finally(pooler.stop)
  }
  const Noting = Workflow.make<{ n: number }>("Noting").step("note", () => note("moved"), { transaction: true })
  const startMany = SqlClient.SqlClient.use((sql) =>
    Effect.forEach(Array(40).fill({ n: 0 }), (it) => sql.withTransaction(Durable.start(Noting, it)), {
      concurrency: 10
    })
  )

  test("needs no option, with two runners and a burst of starts", () =>
    bounced((url, direct) =>
      run(
        Effect.gen(function* () {
          yield* Layer.build(runner(url))
          yield* hasAllShards(direct, 2)
          yield* burst(Echo, 80)
          expect(yield* Durable.prune({ olderThan: 0 })).toBe(80)
        }),
        runner(url)
      )
    ))

  test("works with the application's client, given prepare: false", () =>
    bounced(async (url) => {
      const work = Effect.gen(function* () {
        yield* createNotes
        for (const id of yield* startMany) yield* Durable.result(Noting, id)
        expect(yield* notes).toHaveLength(40)
      })
      await run(work, Layer.provideMerge(runnerOf(url, [Noting]), clientOf(url, { prepare: false })))
    }))

  test("names that option when it is missing", () =>
    bounced(async (url) => {
      // Each client names its statements alike, and finds another's on the server's connection or misses its own.
      const again = Effect.forever(Effect.provide(Durable.prune({ olderThan: 0 }), DurablePostgres.layerClientSql()))
      const error = await run(Effect.flip(Effect.all([again, again, again], { concurrency: 3 })), clientOf(url))
      expect(error.message).toMatch(/prepared statement.*prepare: false/)
    }))
})

describe.skipIf(!hasPostgres || !hasOpenssl).concurrent("TLS with a private authority", () => {
  const pem = (name: string) => readFileSync(certificates!.path(name), "utf8")
  const client = (url: string, ssl?: object) => DurablePostgres.layerClient({ url, ssl })
  const sessions = (url: string) =>
    ask(
      url,
      `SELECT DISTINCT ssl, client_dn FROM pg_stat_ssl JOIN pg_stat_activity USING (pid)
      WHERE datname = current_database() AND application_name = 'effect-switchyard'`
    )
  const named = (url: string) => url.replace("127.0.0.1", "localhost")

  test("connects, by the URL or by the option, also with a certificate of the client's", async () => {
    const root = `sslrootcert=${certificates!.path("ca.crt")}`
    const own = `sslcert=${certificates!.path("client.crt")}&sslkey=${certificates!.path("client.key")}`
    const ways: Array<[(url: string) => Layer.Layer<any, unknown>, string]> = [
      [(url) => client(`${url}?sslmode=verify-ca&${root}`), "t|"],
      [(url) => client(`${url}?sslmode=require&${root}`), "t|"],
      [(url) => client(`${named(url)}?sslmode=verify-full&${root}&${own}`), "t|/CN=switchyard"],
      [
        (url) => client(named(url), { ca: pem("ca.crt"), cert: pem("client.crt"), key: pem("client.key") }),
        "t|/CN=switchyard"
      ]
    ]
    for (const [layer, session] of ways) {
      const url = await postgres.database()
      expect(await run(sessions(url), layer(url))).toBe(session)
    }
    await run(burst(), runner(named(await postgres.database()), { ssl: { ca: pem("ca.crt") } }))
  })

  test("never verifies less than was asked for, and says what would help", async () => {
    const url = await postgres.database()
    const root = (name: string) => `sslrootcert=${certificates!.path(name)}`
    const refused: Array<[Layer.Layer<any, unknown>, RegExp]> = [
      [client(`${named(url)}?sslmode=require`), /certificate.*sslrootcert/],
      [client(`${named(url)}?sslrootcert=system`), /certificate.*sslrootcert/],
      [client(`${named(url)}?sslmode=verify-ca&${root("other.crt")}`), /certificate/],
      [client(`${url}?sslmode=verify-full&${root("ca.crt")}`), /does not match.*verify-ca/],
      [client(url, { ca: pem("ca.crt") }), /does not match/],
      [client(`${url}?sslmode=verify-ca`, { ca: "" }), /PEM form/],
      [client(`${url}?sslmode=disable`, { ca: pem("ca.crt") }), /sslmode=disable/],
      [client(`${url}?sslmode=verify-ca&${root("absent.crt")}`), /Cannot read the sslrootcert/]
    ]
    for (const [layer, said] of refused) {
      const message = await refusalOf(layer)
      expect(message).toMatch(said)
      expect(message).not.toContain(password)
    }
  })
})

onPostgres("the network", () => {
  test("a runner listens on one address and is reached at another", async () => {
    const url = await postgres.database()
    const listenPort = await freePort()
    const forwarder = await startProxy(`tcp://127.0.0.1:${listenPort}`)
    const port = Number(new URL(forwarder.url).port)
    let isReached = false
    forwarder.decide(() => {
      isReached = true
      return "pass"
    })
    const work = Effect.gen(function* () {
      yield* Layer.build(runner(url, { host: "localhost", port, listenHost: "127.0.0.1", listenPort }))
      yield* hasAllShards(url, 2)
      yield* burst()
      yield* until(() => isReached)
      expect(yield* ask(url, "SELECT address FROM switchyard_runners WHERE healthy")).toContain(`localhost:${port}`)
    })
    await run(work, runner(url)).finally(forwarder.close)
    expect(() => runner(url, { host: "0.0.0.0" })).toThrow(/give listenHost/)
  })

  /** Twenty runs, each held in a step that counts its calls. */
  const inFlight = async (trouble: (proxy: Awaited<ReturnType<typeof startProxy>>) => Effect.Effect<unknown>) => {
    const proxy = await startProxy(await postgres.database())
    const mayEnd = Latch.makeUnsafe()
    let calls = 0
    const Held = Workflow.make("Held")
      .step("held", () =>
        Effect.andThen(
          Effect.sync(() => calls++),
          mayEnd.await
        )
      )
      .step("next", () => Effect.void)
    const work = Effect.gen(function* () {
      const runs = yield* Effect.forkChild(
        Effect.all(Array(20).fill(Durable.run(Held, undefined)), { concurrency: 20 })
      )
      yield* until(() => calls === 20)
      // Every connection of the pool is open.
      yield* Effect.all(Array(30).fill(Durable.list()), { concurrency: 30 })
      yield* trouble(proxy)
      yield* mayEnd.open
      yield* Effect.timeout(Fiber.join(runs), 10 * takeoverAfter)
      yield* Effect.eventually(Durable.run(Held, undefined, { key: "afterwards" }))
    })
    await run(work, runner(proxy.url, { workflows: [Held], takeoverAfter })).finally(proxy.close)
    return calls - 1
  }

  test("runs go on after every open connection has gone silent", async () => {
    expect(await inFlight((proxy) => Effect.sync(proxy.silence))).toBe(20)
  })

  test("a stall for most of takeoverAfter repeats no step", async () => {
    const stall = (proxy: any) =>
      Effect.all([Effect.sync(proxy.stall), Effect.sleep(2100), Effect.sync(proxy.resume), Effect.sleep(1500)])
    expect(await inFlight(stall)).toBe(20)
  })
})

describe.skipIf(!hasPostgres || !hasOpenssl)("the command", () => {
  test("migrates, runs and lists in a schema, over TLS", async () => {
    const url = await postgres.database()
    const { run } = workspace()
    const db = ["--db", `${url}?sslmode=verify-ca`, "--schema", "shop", "--ssl-ca", certificates!.path("ca.crt")]
    const [migrated, misplaced] = await Promise.all([
      run("migrate", ...db),
      run("migrate", "--db", "runs.db", "--schema", "a")
    ])
    expect(migrated).toMatchObject({ code: 0, stdout: "The tables are up to date\n" })
    expect(misplaced).toMatchObject({ code: 2, stderr: expect.stringContaining("--schema needs --db with a postgres") })
    const records = (await run("run", shop, sample, "--json", "--concurrency", "8", ...db)).lines()
    expect(records).toHaveLength(14)
    expect((await run("runs", "list", "--json", ...db)).lines()).toHaveLength(14)
    expect(await tablesIn(url)).toBe("shop")
  })
})
