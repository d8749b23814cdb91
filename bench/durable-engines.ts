/** The contenders of the durable benchmark: five steps that each add one, on three engines. */
import { DBOS } from "@dbos-inc/dbos-sdk"
import * as NodeClusterSocket from "@effect/platform-node/NodeClusterSocket"
import { PgClient } from "@effect/sql-pg"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { Effect, Layer, ManagedRuntime, Option, Redacted, Schema } from "effect"
import { ClusterWorkflowEngine, RunnerAddress, SingleRunner } from "effect/cluster"
import * as Digest from "effect/crypto/Digest"
import { Activity, Workflow as Bare } from "effect/workflow"
import { Durable } from "../dist/durable/index.js"
import { DurablePostgres } from "../dist/durable/postgres.js"
import { DurableSqlite } from "../dist/durable/sqlite.js"
import { Workflow } from "../dist/index.js"
import { freePort } from "../test/support/programs.ts"

/** Runs the five steps from `n` under a new key, and gives `n + 5`. */
export interface Engine {
  readonly run: (n: number) => Promise<number>
  readonly close: () => Promise<void>
}

const steps = ["a", "b", "c", "d", "e"]
const isUrl = (db: string): boolean => db.startsWith("postgres:")
const request = { id: Schema.String, n: Schema.Int }

export const switchyard = async (db: string): Promise<Engine> => {
  const empty = Workflow.make("Five", { input: Schema.Struct(request), key: ({ id }) => id })
  const five = steps
    .reduce((built, name) => built.step(name, (p) => ({ n: p.n + 1 })) as typeof empty, empty)
    .returning((p) => p.n)
  const workflows = [five]
  const runtime = ManagedRuntime.make(
    isUrl(db) ? DurablePostgres.layer({ url: db, workflows }) : DurableSqlite.layer({ filename: db, workflows })
  )
  return { run: (n) => runtime.runPromise(Durable.run(five, { id: crypto.randomUUID(), n })), close: runtime.dispose }
}

/** Effect's engine with nothing around it, and with its default settings. */
export const bare = async (db: string): Promise<Engine> => {
  const five = Bare.make("Five", { payload: request, success: Schema.Int, idempotencyKey: ({ id }) => id })
  const body = five.toLayer(
    Effect.fnUntraced(function* ({ n }) {
      for (const name of steps) n = yield* Activity.make({ name, success: Schema.Int, execute: Effect.succeed(n + 1) })
      return n
    })
  )
  const runnerAddress = Option.some(RunnerAddress.make("127.0.0.1", await freePort()))
  const cluster = isUrl(db)
    ? Layer.provide(
        NodeClusterSocket.layer({ storage: "sql", shardingConfig: { runnerAddress } }),
        PgClient.layer({ url: Redacted.make(db) })
      )
    : Layer.provide(SingleRunner.layer({ runnerStorage: "memory" }), [
        SqliteClient.layer({ filename: db }),
        Digest.layerWebCrypto
      ])
  const engine = Layer.provide(ClusterWorkflowEngine.layer, Layer.orDie(cluster))
  const runtime = ManagedRuntime.make(Layer.provideMerge(body, engine))
  return { run: (n) => runtime.runPromise(five.execute({ id: crypto.randomUUID(), n })), close: runtime.dispose }
}

export const dbos = async (url: string): Promise<Engine> => {
  const five = DBOS.registerWorkflow(
    async (n: number) => {
      for (const name of steps) n = await DBOS.runStep(async () => n + 1, { name })
      return n
    },
    { name: "five" }
  )
  DBOS.setConfig({ name: "five", systemDatabaseUrl: url, logLevel: "error", enableOTLP: false })
  await DBOS.launch()
  return { run: five, close: () => DBOS.shutdown() }
}
