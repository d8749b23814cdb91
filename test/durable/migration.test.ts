/** The upgrades from formats 1 and 2, of databases that the release of each format writes while the test watches. */
import { Effect, Option } from "effect"
import { Signal } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { describe, expect, test, type TestContext, vi } from "vitest"
import { hasPostgres } from "../support/postgres.ts"
import { startProxy } from "../support/proxy.ts"
import { clientOn, databases, isPostgres, runnerOn, runWith } from "./databases.ts"
import { aged, answer, awkward, Declined, type Request } from "./fixtures/aged.ts"
import type { Job } from "./fixtures/agedProcess.ts"
import { approval, stored } from "./fixtures/stored.ts"
import { hasOldRelease, releases } from "./oldRelease.ts"
import { until } from "./support.ts"
import { linesOf } from "./workers.ts"

vi.setConfig({ maxConcurrency: 10, testTimeout: 300_000 })
const { file, kinds, server } = databases()
const { current } = releases()

/** A statement near the beginning of the upgrade from each format, and one near its end. */
const upgradeStatements = [
  ["(run, number, entry)", "SET version ="],
  ["TO began_at", "SET version ="]
]
const upgrades = kinds.flatMap((kind) => [1, 2].map((format) => ({ ...kind, format })))

const runOf = (key: string) => ({ workflow: "Aged", key })
const find = (key: string) => Effect.map(Durable.find(runOf(key)), Option.getOrThrow)
const callsOf = (ledger: string, id: string) =>
  linesOf(ledger)
    .filter(({ order }) => order === id)
    .map(({ call }) => call)
const eventually = (test: () => unknown) => vi.waitUntil(test, { timeout: 60_000, interval: 50 })
const asJson = (value: unknown) => JSON.parse(JSON.stringify(value))

type Entries = ReadonlyArray<{ readonly path: string }>

/** What is under way has lasted longer by now. Detached work has no order with a call that began in the same moment. */
const comparable = (entries: Entries) => {
  const apart = Object.groupBy(entries, ({ path }) => (path.startsWith("mail") ? "detached" : "own"))
  return JSON.parse(JSON.stringify(apart, (key, value) => (/^(end|duration|millis)/.test(key) ? undefined : value)))
}

const formatOf = "SELECT version FROM switchyard_format"
/** For a runner that nobody waits to take over. On a busy machine it neither misses a deadline nor loses its runs. */
const patientRunner = { role: "runner", takeoverAfter: 30_000 } as const
const large = "x".repeat(17 << 20)

const begun: ReadonlyArray<Request> = [
  { id: "finished" },
  { id: "failed", fails: true },
  { id: "waiting", waits: 1 },
  { id: "signalled", waits: 12 },
  { id: "signalled at length", waits: 1 },
  { id: "cancelled", waits: 1 },
  { id: "cancelled late", waits: 1 },
  { id: "in flight", stallsIn: "charge" },
  { id: "in flight, cancelled", stallsIn: "charge" },
  { id: "half undone", fails: true, stallsIn: "release" },
  { id: "mailing", stallsIn: "send" },
  { id: "yet to mail", mailsAfter: 8000 },
  { id: "napping", sleeps: 8000 },
  { id: "sleeping", sleeps: 86_400_000 }
]

/** Leaves a run in every state, kills the runner, and then queues more with a client. */
const fill = async (format: number, job: Omit<Job, "role">, context: TestContext) => {
  const { old } = releases(format)
  const [runner, client] = [old({ ...job, ...patientRunner }, context), old({ ...job, role: "client" }, context)]
  await runner.ask("list")
  await client.ask("start", { id: "held" }, "second")
  await client.ask("signal", "held", "kept")
  await runner.ask("start", { id: "rejected" }, "screen")
  for (const request of begun) await runner.ask("start", request)
  await runner.ask("cancel", "cancelled")
  for (const text of ["a", "b"]) await runner.ask("signal", "signalled", text)
  const rests = ({ key, settled, status }: Durable.Run) => {
    const { mailsAfter, stallsIn } = begun.find(({ id }) => id === key) ?? {}
    if (stallsIn) return callsOf(job.ledger, key!).includes(stallsIn)
    return settled || status === (mailsAfter ? "succeeded" : "waiting")
  }
  await eventually(async () => (await runner.ask("list")).every(rests))
  runner.child.kill("SIGKILL")
  await runner.ended

  const histories = new Map<string, Entries>()
  for (const { id } of begun) histories.set(id, await client.ask("history", id))
  for (const text of [awkward, ..."defghijkl"]) await client.ask("signal", "signalled", text)
  await client.ask("cancel", "cancelled late")
  await client.ask("cancel", "in flight, cancelled")
  await client.ask("signal", "signalled at length", large)
  const runs: Array<Durable.Run> = await client.ask("list")
  await client.ask("start", { id: "queued", text: large })
  return { client, histories, runs }
}

const killDuringUpgrade = async (job: Omit<Job, "role">, statement: string, context: TestContext) => {
  const proxy = isPostgres(job.db) ? await startProxy(job.db) : undefined
  // The proxy shares this process with tests that keep it busy for seconds at a time.
  const db = proxy ? `${proxy.url}?connect_timeout=60` : job.db
  const doomed = current({ ...job, db, ...patientRunner, diesAt: statement }, context)
  proxy?.decide((request) => {
    if (request.includes(statement)) doomed.child.kill("SIGKILL")
    return "pass"
  })
  await expect(doomed.ask("list")).rejects.toThrow("The process ended")
  expect(await doomed.ended).toBe("SIGKILL")
  await proxy?.close()
}

describe.skipIf(!hasOldRelease).concurrent.each(upgrades)("from format $format on $name", ({ format, ...kind }) => {
  const { old } = releases(format)
  const query = (db: string, sql: string) => Effect.runPromise(kind.query(db, sql))

  test("every run that the old release left goes on where it was, though the upgrade is killed twice", async (context) => {
    const job = { db: await kind.empty(), ledger: file(), gate: file() }
    const { client, histories, runs } = await fill(format, job, context)
    // This spares the wait for a sign of life, which another test goes through.
    if (isPostgres(job.db)) await query(job.db, "DELETE FROM switchyard_runners")
    for (const statement of upgradeStatements[format - 1]!) {
      await killDuringUpgrade(job, statement, context)
      expect(await query(job.db, formatOf)).toBe(String(format))
    }

    const { first, screen, second } = aged(job.ledger, job.gate)
    const looks = Effect.gen(function* () {
      expect(asJson((yield* Durable.list()).slice(1))).toMatchObject(runs)
      for (const [id, history] of histories) {
        expect(comparable((yield* Durable.history(runOf(id))).entries), id).toEqual(comparable(history))
      }
    })
    await runWith(clientOn(job.db), looks)

    const before = await query(job.db, "SELECT count(*), sum(events) FROM switchyard_runs")
    for (const write of [["start", { id: "late" }], ["signal", "waiting", "lost"], ["cancel", "waiting"], ["prune"]]) {
      await expect(client.ask(...(write as ["prune"]))).rejects.toThrow("StoreError")
    }
    expect(await query(job.db, "SELECT count(*), sum(events) FROM switchyard_runs")).toBe(before)
    await expect(old({ ...job, role: "runner" }, context).ask("list")).rejects.toThrow("upgrade effect-switchyard")

    writeFileSync(job.gate, "")
    const logs: Array<string> = []
    const result = (id: string) => Durable.result(first, runOf(id))
    const ends = Effect.gen(function* () {
      yield* Signal.send(answer, runOf("waiting"), "now")
      const isOver = ({ key, settled }: Durable.Run) => settled || key === "sleeping"
      yield* until(Effect.map(Durable.list(), (runs) => runs.every(isOver)))

      for (const id of ["finished", "in flight", "mailing", "yet to mail", "napping", "held"]) {
        expect(yield* result(id)).toEqual({ awkward, answers: "", text: 0 })
      }
      expect((yield* result("waiting")).answers).toBe("now:3 ")
      const answers = ["a", "b", awkward, ..."defghijkl"].map((text) => `${text}:${text.length} `)
      expect((yield* result("signalled")).answers).toBe(answers.join(""))
      expect((yield* result("signalled at length")).answers).toContain(`:${large.length}`)
      expect((yield* result("queued")).text).toBe(large.length)
      for (const id of ["failed", "half undone"]) expect(yield* Effect.flip(result(id))).toEqual(new Declined({ id }))
      for (const id of ["cancelled", "cancelled late", "in flight, cancelled"]) {
        expect((yield* find(id)).status).toBe("cancelled")
      }
      expect(yield* Durable.result(screen, { workflow: "Screen", key: "rejected" })).toMatchObject({ gate: "never" })

      const earlier = (key: string) => runs.find((run) => run.key === key)!
      expect((yield* find("sleeping")).waits).toEqual(earlier("sleeping").waits)
      expect((yield* find("napping")).endedAt).toBeGreaterThanOrEqual(earlier("napping").waits[0]!.until)
      expect(yield* Durable.start(first, { id: "finished" })).toBe(earlier("finished").id)
      expect((yield* Effect.flip(Durable.start(first, { id: "finished", fails: true })))._tag).toBe("KeyConflict")
    })
    await runWith(runnerOn(job.db, { workflows: [first, second, screen] }, logs), ends)
    expect(logs.filter((line) => line.includes("on hold"))).toEqual([])

    const [shipped, undone] = ["reserve charge send", "reserve charge refund release"]
    const expected: Record<string, string> = {
      ...Object.fromEntries(["failed", "cancelled late"].map((id) => [id, undone])),
      "in flight": "reserve charge charge send",
      "in flight, cancelled": "reserve charge charge refund release",
      "half undone": "reserve charge refund release release",
      mailing: "reserve charge send send"
    }
    for (const id of [...begun.map(({ id }) => id), "held", "queued"]) {
      if (id === "cancelled" || id === "sleeping") continue
      const calls = callsOf(job.ledger, id)
      expect(calls.filter((call) => call !== "audit").join(" "), id).toBe(expected[id] ?? shipped)
      expect(
        calls.filter((call) => call === "audit"),
        id
      ).toHaveLength(1)
      // Both releases give a call the same key.
      const keys = linesOf(job.ledger)
        .filter(({ order }) => order === id)
        .map(({ key }) => key)
      expect(new Set(keys).size, id).toBe(new Set(calls).size)
    }
  })

  test("the upgrade is refused beside a live runner of the old release, which goes on", async (context) => {
    const job = { db: await kind.empty(), ledger: file(), gate: file() }
    const runner = old({ ...job, role: "runner" }, context)
    await runner.ask("start", { id: "waiting", waits: 1 })
    await eventually(() => callsOf(job.ledger, "waiting").includes("charge"))
    const { first } = aged(job.ledger, job.gate)
    for (const layer of [runnerOn(job.db, { workflows: [first] }), clientOn(job.db)]) {
      await expect(runWith(layer, Effect.void)).rejects.toMatchObject({ _tag: "StoreError", reason: "Locked" })
    }
    expect(await query(job.db, formatOf)).toBe(String(format))
    await runner.ask("signal", "waiting", "still here")
    await eventually(async () => (await runner.ask("list"))[0].settled)

    runner.child.stdin!.end()
    await runner.ended
    expect(await runWith(clientOn(job.db), Durable.result(first, runOf("waiting")))).toMatchObject({
      answers: "still here:10 "
    })
  })
})

describe.skipIf(!hasPostgres).concurrent("on PostgreSQL", () => {
  test.skipIf(!hasOldRelease).for([1, 2])(
    "a runner of format %i that was frozen through the upgrade can store nothing",
    async (format, context) => {
      const { old } = releases(format)
      const db = await server.empty()
      const proxy = await startProxy(db)
      context.onTestFinished(proxy.close)
      const job = { ledger: file(), gate: file() }
      const runner = old({ ...job, db: proxy.url, role: "runner" }, context)
      await runner.ask("start", { id: "in flight", stallsIn: "charge", waits: 1 })
      await eventually(() => callsOf(job.ledger, "in flight").includes("charge"))
      runner.child.kill("SIGSTOP")
      proxy.cut()
      writeFileSync(job.gate, "")

      const { first } = aged(job.ledger, job.gate)
      const rows = server.query(db, "SELECT * FROM switchyard_journal ORDER BY n; SELECT * FROM switchyard_runs")
      await runWith(
        runnerOn(db, { workflows: [first] }),
        Effect.gen(function* () {
          yield* until(Effect.map(find("in flight"), ({ status }) => status === "waiting"))
          const before = yield* rows
          runner.child.kill("SIGCONT")
          yield* until(() => /WARN|ERROR/.test(runner.output()))
          yield* Effect.sleep("3 seconds")
          expect(yield* rows).toBe(before)
          yield* Signal.send(answer, runOf("in flight"), "now")
          yield* until(Effect.map(find("in flight"), ({ settled }) => settled))
        })
      )
      expect(callsOf(job.ledger, "in flight").toSorted()).toEqual(["audit", "charge", "charge", "reserve", "send"])
    }
  )

  test("the checked-in runs outlast a connection that is lost at each statement of the upgrade", async (context) => {
    const db = await server.empty()
    const query = (sql: string) => Effect.runPromise(server.query(db, sql))
    await query(readFileSync(join(import.meta.dirname, "fixtures/format-1.postgres.sql"), "utf8"))
    const proxy = await startProxy(db)
    context.onTestFinished(proxy.close)

    // The message that closes a connection has no answer to lose.
    const terminate = "X\0\0\0\x04"
    let tries = 0
    for (let isOpen = false; !isOpen; tries++) {
      let requests = 0
      proxy.decide((request) => (request !== terminate && requests++ === tries ? "loseAnswer" : "pass"))
      isOpen = await runWith(clientOn(proxy.url), Effect.succeed(true)).catch(() => false)
    }
    expect(tries).toBeGreaterThan(20)

    const calls: Array<string> = []
    const workflow = stored((id, what) => Effect.sync(() => void calls.push(`${id}: ${what}`)))
    const ends = Effect.gen(function* () {
      yield* Effect.flip(Durable.result(workflow, { workflow: "Stored", key: "half-undone" }))
      yield* Signal.send(approval, { workflow: "Stored", key: "waiting" }, { by: "later", ok: true })
      return yield* Effect.forEach(["finished", "waiting"], (key) =>
        Durable.result(workflow, { workflow: "Stored", key })
      )
    })
    expect(await runWith(runnerOn(db, { workflows: [workflow] }), ends)).toMatchObject([{ by: "ops" }, { by: "later" }])
    const undone = ["release b", "release a", `unprice ${2n ** 64n}`, "audit"].map((what) => `half-undone: ${what}`)
    expect(calls).toEqual([...undone, "waiting: audit"])
  })
})
