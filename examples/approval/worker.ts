/** Executes refunds from the SQLite file that its argument names, until it is stopped. */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Layer } from "effect"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { layer, refund } from "./refund.ts"

DurableSqlite.layer({ filename: process.argv[2] ?? "refunds.db", workflows: [refund] }).pipe(
  Layer.provide(layer),
  Layer.launch,
  NodeRuntime.runMain
)
