/** Small parts for the tests that take one run on a SQLite file through several runners and repairs. */
import { Effect, Option, Schema } from "effect"
import { Signal } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { runnerOn, runWith } from "./databases.ts"
import { until } from "./support.ts"

export const go = Signal.make("go", Schema.String)
export const day = { deadline: "1 day" } as const
export const found = (id: string) => Effect.map(Durable.find(id), Option.getOrThrow)
export const settled = (id: string) => Effect.andThen(until(Effect.map(found(id), (run) => run.settled)), found(id))
export const held = (id: string) => Effect.andThen(until(Effect.map(found(id), (run) => run.onHold)), found(id))

export const recorder = () => {
  const calls: Array<string> = []
  return { calls, say: (what: string) => () => void calls.push(what) }
}

export const under = <A, E>(db: string, workflow: any, program: Effect.Effect<A, E, Durable.Durable | Signal.Sender>) =>
  runWith(runnerOn(db, { workflows: [workflow] }), program)
