/** A book of waiting loans, and a process with a 256 MB heap that rehearses or upgrades it. */
import { Effect, ManagedRuntime, Schedule, Schema } from "effect"
import { deepStrictEqual } from "node:assert/strict"
import { execFile } from "node:child_process"
import { promisify } from "node:util"
import { Durable } from "../dist/durable/index.js"
import { DurablePostgres } from "../dist/durable/postgres.js"
import { DurableSqlite } from "../dist/durable/sqlite.js"
import { Signal, Workflow } from "../dist/index.js"
import { copyRun, type Kind } from "./durable-databases.ts"
import { isUrl, runnerOn } from "./durable-engines.ts"

/** What is done to every loan. */
export type Task = "rehearse" | "upgrade"

/** What the process measured. Its time is from before it opens the database until it has the answer. */
export interface Measured {
  readonly seconds: number
  readonly cpuSeconds: number
  readonly heapMegabytes: number
}

const repay = Signal.make("repay", Schema.Int)

// Of the 30 steps, six are pure and six have an output Schema. All but the pure ones have an undo.
const loanOf = (version: 1 | 2) => {
  const input = Schema.Struct({ id: Schema.String, amount: Schema.Int, opened: Schema.Date })
  let loan: any = Workflow.make("Loan", { input, key: ({ id }) => id, version })
  for (let n = 0; n < 30; n++) {
    const undo = (): void => {}
    if (n % 5 === 0) loan = loan.step(`step${n}`, (p: any) => ({ fee: p.amount / 100 + n }), { pure: true })
    else if (n % 5 > 1) loan = loan.step(`step${n}`, () => ({ [`receipt${n}`]: crypto.randomUUID() }), { undo })
    else loan = loan.step(`step${n}`, () => ({ due: new Date(n) }), { undo, output: { due: Schema.Date } })
    if (version === 2 && n === 15) loan = loan.step("notice", () => {}, { since: 2 })
  }
  return loan.waitFor("month", repay, { deadline: "3000 days" }) as Workflow.Runnable<unknown, unknown, unknown>
}

/** Gives a database that holds `count` loans of version 1, each waiting after its 30 steps. */
export const bookOf = async (kind: Kind, count: number): Promise<string> => {
  const db = await kind.empty()
  const loan = loanOf(1)
  const opened = Effect.flatMap(Durable.start(loan, { id: "first", amount: 120_000, opened: new Date(0) }), (id) =>
    Effect.repeat(Durable.status(id), { until: (status) => status === "waiting", schedule: Schedule.spaced(20) })
  )
  await Effect.runPromise(Effect.provide(opened, runnerOn(db, { workflows: [loan] })))
  await copyRun(kind, db, count - 1)
  return db
}

/** Does a task in a process of its own, which fails unless all `count` loans pass. */
export const measure = async (task: Task, db: string, count: number): Promise<Measured> => {
  const args = ["--max-old-space-size=256", import.meta.filename, task, db, String(count)]
  return JSON.parse((await promisify(execFile)(process.execPath, args)).stdout)
}

const work = async (task: string, db: string, count: number): Promise<Measured> => {
  let heap = 0
  const sampling = setInterval(() => (heap = Math.max(heap, process.memoryUsage().heapUsed)), 20)
  const [began, cpu] = [performance.now(), process.cpuUsage()]
  const readOnly = task === "rehearse"
  const runtime = ManagedRuntime.make(
    isUrl(db)
      ? DurablePostgres.layerClient({ url: db, readOnly })
      : DurableSqlite.layerClient({ filename: db, readOnly })
  )
  if (readOnly) deepStrictEqual(await runtime.runPromise(Durable.rehearse([loanOf(1)])), { runs: count, problems: [] })
  else deepStrictEqual(await runtime.runPromise(Durable.upgrade(loanOf(2))), { moved: count, stayed: [] })
  const seconds = (performance.now() - began) / 1000
  const { system, user } = process.cpuUsage(cpu)
  clearInterval(sampling)
  await runtime.dispose()
  return { seconds, cpuSeconds: (user + system) / 1e6, heapMegabytes: heap / 1e6 }
}

if (import.meta.main)
  console.log(JSON.stringify(await work(process.argv[2]!, process.argv[3]!, Number(process.argv[4]))))
