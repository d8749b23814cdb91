/** Two refunds wait for approval. Their worker is killed, the decisions come while none is up, and a new one ends them. */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as NodeServices from "@effect/platform-node/NodeServices"
import { Console, Effect, FileSystem, Layer, Schedule } from "effect"
import { Signal } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { ChildProcess } from "effect/process"
import { join } from "node:path"
import { decision, refund } from "./refund.ts"

const startWorker = (filename: string) =>
  ChildProcess.make(process.execPath, [...process.execArgv, join(import.meta.dirname, "worker.ts"), filename], {
    stdout: "inherit",
    stderr: "inherit"
  })

const untilWaiting = (id: string) =>
  Effect.repeat(Durable.status(id), { until: (status) => status === "waiting", schedule: Schedule.spaced(100) })

const story = Effect.fnUntraced(function* (filename: string) {
  yield* Console.log("Two large refunds are requested.")
  const first = yield* startWorker(filename)
  const fair = yield* Effect.tap(Durable.start(refund, { order: "A-1001", cents: 25_000 }), untilWaiting)
  const odd = yield* Effect.tap(Durable.start(refund, { order: "A-1002", cents: 99_000 }), untilWaiting)

  yield* Console.log("Both wait for a person. The worker is killed.")
  yield* first.kill({ killSignal: "SIGKILL" })

  yield* Console.log("With no worker up, one refund is approved and the other denied.")
  yield* Signal.send(decision, fair, { by: "finance", approved: true })
  yield* Signal.send(decision, { workflow: "Refund", key: "A-1002" }, { by: "fraud desk", approved: false })

  yield* Console.log("A new worker starts. It holds nothing twice, and asks nobody again.")
  yield* startWorker(filename)
  for (const id of [fair, odd]) {
    const ending = yield* Durable.result(refund, id).pipe(
      Effect.map(({ approvedBy, paidAt }) => `Approved by ${approvedBy}, and paid at ${paidAt.toISOString()}`),
      Effect.catchTag("Denied", ({ by }) => Effect.succeed(`Denied by ${by}, and the hold is released`))
    )
    yield* Console.log(`\n${ending}\n${yield* Durable.history(id)}`)
  }
}, Effect.scoped)

Effect.gen(function* () {
  const filename = join(yield* FileSystem.FileSystem.use((fs) => fs.makeTempDirectoryScoped()), "refunds.db")
  // A client opens only a file that a worker has set up.
  yield* Effect.scoped(Layer.build(DurableSqlite.layer({ filename, workflows: [] })))
  yield* Effect.provide(story(filename), DurableSqlite.layerClient({ filename }))
}).pipe(Effect.scoped, Effect.provide(NodeServices.layer), NodeRuntime.runMain)
