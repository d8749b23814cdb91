/** A worker of the fault test. On SQLite it spoils its own statements, as a proxy does for it on PostgreSQL. */
import { NodeRuntime } from "@effect/platform-node"
import { Console, Effect, Schedule } from "effect"
import { DurablePostgres } from "effect-switchyard/durable/postgres"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { existsSync } from "node:fs"
import { StatementSync } from "node:sqlite"
import { chanceOf, fateOf } from "./chance.ts"
import { keysFor, type Release, takeoverAfter, type Workload } from "./harness.ts"

export interface Job {
  readonly db: string
  /** The URL of the module whose default export is the workload. */
  readonly workload: string
  readonly release: Release
  readonly ledger: string
  readonly seed: string
  /** Statements are left alone once this file exists. */
  readonly calm: string
  /** Its port on PostgreSQL, by which its runs are known. */
  readonly port: number
  readonly isEncrypted: boolean
}

const job = JSON.parse(process.argv[2]!) as Job
const workload: Workload = (await import(job.workload)).default

const spoilStatements = () => {
  const chance = chanceOf(job.seed)
  const ioError = () => Object.assign(new Error("disk I/O error"), { code: "ERR_SQLITE_ERROR", errcode: 10 })
  for (const method of ["all", "run"] as const) {
    const execute = StatementSync.prototype[method] as (...values: Array<unknown>) => never
    StatementSync.prototype[method] = function (this: StatementSync, ...values: Array<unknown>) {
      // A rollback needs no disk, and SQLite ends the transaction whatever else befalls it.
      const fate = existsSync(job.calm) || this.sourceSQL.startsWith("ROLLBACK") ? "pass" : fateOf(chance)
      if (fate === "drop") throw ioError()
      if (typeof fate === "number") Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, fate / 10)
      const answer = execute.apply(this, values)
      if (fate === "loseAnswer" && !this.sourceSQL.startsWith("BEGIN")) throw ioError()
      return answer
    }
  }
}

// No run is to blame for these deaths, so none is to be held for them.
const options = {
  workflows: workload.workflows(job.ledger, job.release),
  schedules: workload.schedules?.(job.ledger, job.release) ?? [],
  maxActiveRuns: 20,
  maxRecoveries: 1000,
  encryption: job.isEncrypted ? keysFor(job.seed) : undefined
}
const isPostgres = job.db.startsWith("postgres:")
if (!isPostgres) spoilStatements()
const store = isPostgres
  ? DurablePostgres.layer({ ...options, url: job.db, port: job.port, takeoverAfter, maxConnections: 5 })
  : DurableSqlite.layer({ ...options, filename: job.db })

Effect.andThen(Console.log("ready"), Effect.never).pipe(
  Effect.provide(store),
  Effect.tapError((error) => Effect.logWarning(`It could not start. ${error.message}`)),
  Effect.retry({ while: (error) => error._tag === "StoreError", schedule: Schedule.spaced(20) }),
  NodeRuntime.runMain
)
