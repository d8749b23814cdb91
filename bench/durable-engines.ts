/** The contenders of the durable benchmarks: five steps that each add one. */
import { Effect, type Layer, ManagedRuntime, Schema } from "effect"
import { DatabaseSync } from "node:sqlite"
import * as durable from "../dist/durable/index.js"
import * as postgres from "../dist/durable/postgres.js"
import * as sqlite from "../dist/durable/sqlite.js"
import * as core from "../dist/index.js"
import type { Contender } from "./measure.ts"
import type { Release } from "./released.ts"

/** Runs the five steps from `n` under a new key, and gives `n + 5`. */
export interface Engine {
  readonly run: (n: number) => Promise<number>
  readonly close: () => Promise<void>
}

export const workingTree = { ...core, ...durable, ...postgres, ...sqlite }
type Library = typeof workingTree
type Options = Omit<Parameters<typeof sqlite.DurableSqlite.layer>[0], "filename">

/** The same exports, from a release. */
export const libraryOf = async ({ load }: Release): Promise<Library> =>
  Object.assign({}, ...(await Promise.all([".", "./durable", "./durable/postgres", "./durable/sqlite"].map(load))))

export const steps = ["a", "b", "c", "d", "e"]

export const isUrl = (db: string): boolean => db.startsWith("postgres:")

/** A runner with its default settings, on a file or a URL. */
export const runnerOn = (db: string, options: Options, { DurablePostgres, DurableSqlite } = workingTree) =>
  (isUrl(db)
    ? DurablePostgres.layer({ url: db, ...options })
    : DurableSqlite.layer({ filename: db, ...options })) as Layer.Layer<
    durable.Durable.Durable | core.Signal.Sender,
    unknown
  >

/** The five steps. `onStep` is called in each. */
export const fiveSteps = (onStep: () => void = () => {}, { Workflow } = workingTree) => {
  const empty = Workflow.make("Five", {
    input: Schema.Struct({ id: Schema.String, n: Schema.Int }),
    key: ({ id }) => id
  })
  const addOne = (p: { readonly n: number }) => {
    onStep()
    return { n: p.n + 1 }
  }
  return steps.reduce((built, name) => built.step(name, addOne) as typeof empty, empty).returning((p) => p.n)
}

export const switchyard = async (db: string, library: Library = workingTree): Promise<Engine> => {
  const five = fiveSteps(undefined, library)
  const runtime = ManagedRuntime.make(runnerOn(db, { workflows: [five] }, library))
  await runtime.runPromise(Effect.void)
  return {
    run: (n) => runtime.runPromise(library.Durable.run(five, { id: crypto.randomUUID(), n })),
    close: runtime.dispose
  }
}

/** No engine: one flushed commit of one small row for a start, for each step and for an end. */
export const bareCommits = (filename: string): Engine => {
  const db = new DatabaseSync(filename)
  db.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; CREATE TABLE log (entry TEXT)")
  const insert = db.prepare("INSERT INTO log VALUES (?)")
  return {
    run: async (n) => {
      for (let i = 0; i < steps.length + 2; i++) insert.run(JSON.stringify({ n: n + i }))
      return n + steps.length
    },
    close: async () => db.close()
  }
}

// DBOS is one for the process: it can be launched again, but takes each workflow only once.
let dbosFive: Engine["run"] | undefined

export const dbos = async (url: string): Promise<Engine> => {
  const { DBOS } = await import("@dbos-inc/dbos-sdk")
  dbosFive ??= DBOS.registerWorkflow(
    async (n: number) => {
      for (const name of steps) n = await DBOS.runStep(async () => n + 1, { name })
      return n
    },
    { name: "five" }
  )
  DBOS.setConfig({ name: "five", systemDatabaseUrl: url, logLevel: "error", enableOTLP: false })
  await DBOS.launch()
  return { run: dbosFive, close: () => DBOS.shutdown() }
}

/** Makes `times` runs for each caller. A caller starts a run as its last one ends. It gives how many were wrong. */
export const withCallers =
  (callers: number, { run }: Engine): Contender =>
  async (times) => {
    let left = callers * times
    let wrong = 0
    const caller = async (): Promise<void> => {
      while (left > 0) {
        const n = left--
        if ((await run(n)) !== n + 5) wrong++
      }
    }
    await Promise.all(Array.from({ length: callers }, caller))
    return wrong
  }
