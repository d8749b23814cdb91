/**
 * Runs that outlive their code: a wake after many rounds, the rehearsal before a deploy, and an upgrade in flight.
 * `node bench/durable-deploys.ts rehearse` runs one part, and `DATABASE=SQLite` on one database.
 */
import { Deferred, Effect, ManagedRuntime, Schedule, Schema } from "effect"
import { strictEqual } from "node:assert/strict"
import { Durable } from "../dist/durable/index.js"
import { Signal, Workflow } from "../dist/index.js"
import { type Kind, runParts, scaled } from "./durable-databases.ts"
import { runnerOn } from "./durable-engines.ts"
import { bookOf, measure, type Measured, type Task } from "./durable-loans.ts"
import { figure, median, pairs, spreadOf, target } from "./measure.ts"

const count = (n: number): string => n.toLocaleString("en")

const Life = Schema.Struct({ round: Schema.Int })
const due = Signal.make("due", Schema.Int)

/** The rounds that each run really goes through. Each takes a signal, and leaves six rows. */
const lived = 100
const rowsPerRound = 6

// Living through 100,000 rounds takes 700,000 commits. This gives a run the rows and events of `more` rounds instead:
// it moves the rows from its last checkpoint on, and fills the gap with copies of the round before.
const age = async ({ name, query }: Kind, db: string, more: number): Promise<void> => {
  const shift = rowsPerRound * more
  const [first] = await query(db, `SELECT min(n) FROM switchyard_journal WHERE name LIKE '%life[${lived}]%'`)
  for (const text of await query(db, `SELECT n || ' ' || entry FROM switchyard_journal WHERE n >= ${first}`)) {
    const [n, entry] = [parseInt(text), JSON.parse(text.slice(text.indexOf(" ")))]
    const { origin, value } = entry
    if (value?.json) value.json.round += more
    if (origin) {
      const rows = origin.rows.map((row: number) => row + shift)
      Object.assign(origin, { checkpoint: origin.checkpoint + shift, rows, seen: origin.seen + more })
    }
    await query(
      db,
      `UPDATE switchyard_journal SET n = ${n + shift}, entry = '${JSON.stringify(entry)}',
        name = replace(name, '[${lived}]', '[${lived + more}]') WHERE n = ${n}`
    )
  }
  const copies = `WITH RECURSIVE copies (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM copies WHERE i < ${more})`
  await query(
    db,
    `${copies} INSERT INTO switchyard_journal (run, n, name, entry)
    SELECT run, n + ${rowsPerRound} * i, replace(name, '[${lived - 1}]', '[' || (${lived - 1} + i) || ']'), entry
    FROM copies CROSS JOIN (SELECT * FROM switchyard_journal WHERE n >= ${first} - ${rowsPerRound} AND n < ${first}) AS round`
  )
  await query(
    db,
    `${copies} INSERT INTO switchyard_events (run, number, entry)
    SELECT run, number + i, entry FROM copies CROSS JOIN (SELECT * FROM switchyard_events WHERE number = ${lived}) AS last`
  )
  await query(db, `UPDATE switchyard_runs SET events = events + ${more}`)
  if (name === "PostgreSQL") await query(db, "VACUUM ANALYZE").then(() => query(db, "CHECKPOINT"))
}

/** A run on a database of its own that waits in round `rounds`. */
const agedRun = async (kind: Kind, rounds: number) => {
  const db = await kind.empty()
  const run = { workflow: "Life", key: "only" }
  let collected = Deferred.makeUnsafe<number>()
  const collect = (done: number) =>
    Effect.as(done < lived ? Signal.send(due, run, done) : Deferred.succeed(collected, done), { round: done })
  const life = Workflow.make("Life", { input: Life }).loop(
    "life",
    (body) => body.waitFor("month", due, { deadline: "30 days" }).step("collect", ({ round }) => collect(round + 1)),
    { until: () => false, checkpoint: Life }
  )
  const signalled = Effect.andThen(
    Signal.send(due, run, 0),
    Effect.suspend(() => Deferred.await(collected))
  )
  // A run with no owner has left memory, so its next wake must read and replay it.
  const leavesAt = (round: number) => {
    const left = `SELECT count(*) FROM switchyard_runs WHERE owner IS NULL AND waiting_for LIKE '%life[${round}]%'`
    const count = Effect.promise(() => kind.query(db, left))
    return Effect.repeat(count, { until: ([found]) => found === "1", schedule: Schedule.spaced(10) })
  }

  const living = Effect.all([Durable.start(life, { round: 0 }, { key: run.key }), signalled, leavesAt(lived)])
  await Effect.runPromise(Effect.provide(living, runnerOn(db, { workflows: [life] })))
  if (rounds > lived) await age(kind, db, rounds - lived)
  const runtime = ManagedRuntime.make(runnerOn(db, { workflows: [life] }))

  let round = rounds
  /** The milliseconds from sending a signal until the step after the wait is called. */
  const wake = async (): Promise<number> => {
    collected = Deferred.makeUnsafe()
    const began = performance.now()
    const reached = await runtime.runPromise(signalled)
    const millis = performance.now() - began
    strictEqual(reached, ++round)
    await runtime.runPromise(leavesAt(round))
    return millis
  }
  return { wake, close: runtime.dispose }
}

const wake = async (kind: Kind): Promise<void> => {
  const [few, many, warming, rounds] = [lived, scaled(100_000), 10, 41]
  console.log(`\nA wake after ${few} and ${count(many)} rounds with a checkpoint on ${kind.name}: medians of ${rounds}`)
  const old = await agedRun(kind, many)
  const young = await agedRun(kind, few)
  const measured: Array<{ readonly young: number; readonly old: number }> = []
  for (let round = 0; round < warming + rounds; round++) {
    if (round % 2 === 0) measured.push({ young: await young.wake(), old: await old.wake() })
    else measured.push({ old: await old.wake(), young: await young.wake() })
  }
  await Promise.all([young.close(), old.close()])
  const warm = measured.slice(warming)
  const millis = (which: "young" | "old"): string => figure(median(warm.map((pair) => pair[which])))
  console.log(`  milliseconds from the signal to the next step: ${millis("young")} and ${millis("old")}`)
  target("time of the older run's wake", spreadOf(warm.map((pair) => pair.old / pair.young)), { atMost: 1.5 })
}

const book = (task: Task, mostSeconds: number) => async (kind: Kind) => {
  const [size, rounds] = [scaled(1000), 3]
  console.log(
    `\nTo ${task} ${count(size)} and ${count(10 * size)} waiting runs of 30 steps on ${kind.name}, ` +
      `in a 256 MB heap: medians of ${rounds}`
  )
  const { growth, large, small } = await pairs(size, rounds, async (runs) =>
    measure(task, await bookOf(kind, runs), runs)
  )
  const show = (what: string, field: keyof Measured): void =>
    console.log(`  ${what}: ${figure(small((it) => it[field]))} and ${figure(large((it) => it[field]))}`)
  show("seconds", "seconds")
  show("seconds of the process's CPU", "cpuSeconds")
  show("most megabytes of heap", "heapMegabytes")
  target("seconds for 10,000", (large(({ seconds }) => seconds) * 1000) / size, { atMost: mostSeconds })
  target(
    "time for ten times as many",
    growth(({ seconds }) => seconds),
    { atMost: 12 }
  )
}

await runParts({ wake, rehearse: book("rehearse", 30), upgrade: book("upgrade", 60) })
