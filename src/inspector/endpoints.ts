/** What the page can ask for and do, each with the Schema of its input. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { Client } from "../durable/client/client.ts"
import {
  RepairRefused,
  RunNotFound,
  type ScheduleInUse,
  type ScheduleNotFound,
  type StoreError
} from "../durable/errors.ts"
import type { Undeliverable } from "../workflow/front.ts"
import { overviewView, RunsFilter, runsView } from "./lists.ts"
import type { Reads, Writes } from "./protocol.ts"
import { dataView, runView } from "./run.ts"

/** Why a request was not carried out. */
export type Refusal =
  | Schema.SchemaError
  | StoreError
  | RunNotFound
  | RepairRefused
  | ScheduleNotFound
  | ScheduleInUse
  | Undeliverable

/** One endpoint, which answers with an `A`. */
export interface Endpoint<A = unknown> {
  readonly input: Schema.Codec<unknown, unknown>
  readonly answer: (client: Client, input: unknown) => Effect.Effect<A, Refusal>
}

const endpoint = <I, A>(
  input: Schema.Codec<I, unknown>,
  answer: (client: Client, input: I) => Effect.Effect<A, Refusal>
): Endpoint<A> => ({ input, answer: answer as Endpoint<A>["answer"] })

const id = Schema.String
const repairs = ["resume", "retryUndo", "retry", "abandon"] as const

/** The endpoints that change nothing. */
export const reads: { readonly [K in keyof Reads]: Endpoint<Reads[K]> } = {
  overview: endpoint(Schema.Struct({ count: Schema.optionalKey(Schema.Literal("all")) }), (client, { count }) =>
    overviewView(client, count === "all" ? Infinity : undefined)
  ),
  runs: endpoint(RunsFilter, runsView),
  run: endpoint(Schema.Struct({ id }), (client, { id }) => runView(client, id)),
  data: endpoint(
    Schema.Struct({ id, path: Schema.optionalKey(Schema.String), nth: Schema.optionalKey(Schema.FiniteFromString) }),
    (client, { id, nth = 0, path }) => dataView(client, id, path, nth)
  ),
  preview: endpoint(
    Schema.Struct({ id, action: Schema.Literals([...repairs, "cancel", "signal"]) }),
    (client, { action, id }) => client.preview(id, action)
  )
}

const cancel = Effect.fnUntraced(function* (client: Client, id: string) {
  if (yield* client.cancel(id)) return
  const run = yield* client.find(id)
  if (run === undefined) return yield* new RunNotFound({ run: id })
  return yield* new RepairRefused({ action: "cancel", id, workflow: run.workflow, why: "it has ended" })
})

// The line has the annotations of the user's middleware, and so can say who it was.
const logged = (work: Effect.Effect<unknown, Refusal>, what: string, target: string): Effect.Effect<void, Refusal> =>
  Effect.andThen(work, Effect.logInfo(`Inspector: ${what} ${JSON.stringify(target)}`))

const onSchedule = {
  pause: "pauseSchedule",
  resume: "resumeSchedule",
  trigger: "triggerSchedule",
  remove: "removeSchedule"
} as const

/** The endpoints that change something. Each logs what it did. */
export const writes: { readonly [K in keyof Writes]: Endpoint<void> } = {
  act: endpoint<Writes["act"], void>(
    Schema.Struct({ id, action: Schema.Literals([...repairs, "cancel"]) }),
    (client, { action, id }) =>
      logged(action === "cancel" ? cancel(client, id) : client.repair(id, action), `${action} of the run`, id)
  ),
  signal: endpoint<Writes["signal"], void>(
    Schema.Struct({ id, name: Schema.String, value: Schema.Json }),
    (client, { id, name, value }) =>
      logged(client.signal(id, name, value), `signal ${JSON.stringify(name)} to the run`, id)
  ),
  schedule: endpoint<Writes["schedule"], void>(
    Schema.Struct({ name: Schema.String, action: Schema.Literals(["pause", "resume", "trigger", "remove"]) }),
    (client, { action, name }) => logged(client[onSchedule[action]](name), `${action} of the schedule`, name)
  )
}
