/**
 * Several askers at each desk. Some are patient, and ask again with their id until they have an answer. Others give up
 * within milliseconds. A desk's result lists what it took, against which all that the askers were told is held.
 */
import { Effect, Schedule, Schema, Stream } from "effect"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { deepStrictEqual, ok } from "node:assert/strict"
import { below, type Chance } from "./chance.ts"
import type { Workload } from "./harness.ts"

/** Only one customer in so many opens a desk. */
const deskEvery = 6

const Answer = Schema.Struct({ to: Schema.String, turn: Schema.Int })
const question = Signal.make("question", Schema.String, { reply: Answer })
const close = Signal.make("close", Schema.Null)

const desk = Workflow.make("Desk", {
  input: Schema.Struct({ id: Schema.String }),
  key: ({ id }) => id,
  progress: Schema.Int
})
  .step("open", () => ({ taken: [] as Array<string> }))
  .loop(
    "serve",
    (b) =>
      b.waitForAny("next", [question, close], { deadline: "1 hour" }).match("on", "next", {
        question: (b) =>
          b
            .step("work", (p) => Effect.as(Effect.sleep(30), { taken: [...p.taken, p.next.value] }))
            .progress("served", (p) => p.taken.length)
            .when(
              "is polite",
              (p) => !p.next.value.endsWith("ignored"),
              (b) => b.reply("answer", question, (p) => ({ to: p.next.value, turn: p.taken.length }))
            ),
        _: (b) => b
      }),
    { until: (p) => p.next._tag !== "question", max: 100 }
  )
  .returning((p) => p.taken)

interface Told {
  readonly text: string
  readonly answer?: typeof Answer.Type
  /** Absent if the database did not say. */
  readonly taken?: boolean | undefined
}

type Order =
  | { readonly run: string; readonly told: ReadonlyArray<Told>; readonly progress: ReadonlyArray<number> }
  | undefined

const again = <A, E extends { readonly _tag: string; readonly reason?: string }, R>(call: Effect.Effect<A, E, R>) =>
  Effect.retry(call, {
    while: ({ _tag, reason }) => _tag === "StoreError" || reason === "Unavailable" || reason === "Timeout",
    schedule: Schedule.spaced(50)
  })

const ask = (run: string, name: string, chance: Chance) => {
  const text = chance() < 0.2 ? `${name} ignored` : name
  const asked =
    chance() < 0.5
      ? again(Signal.ask(question, run, text, { id: text, timeout: 50 + below(chance, 1500) }))
      : Signal.ask(question, run, text, { timeout: 1 + below(chance, 300) })
  return Effect.match(Effect.delay(asked, below(chance, 400)), {
    onSuccess: (answer): Told => ({ text, answer, taken: true }),
    onFailure: (error): Told => ({ text, taken: error._tag === "Unanswered" ? error.taken : undefined })
  })
}

const customer: Workload<Order>["customer"] = Effect.fnUntraced(function* (n, chance) {
  if (n % deskEvery !== 0) return undefined
  const run = yield* again(Durable.start(desk, { id: `desk ${n}` }))
  const asks = Array.from({ length: 4 }, (_, i) => ask(run, `question ${n}.${i}`, chance))
  const served = Effect.tap(
    Effect.all(asks, { concurrency: "unbounded" }),
    again(Signal.send(close, run, null, { id: "close" }))
  )
  const [told, progress] = yield* Effect.all([served, again(Stream.runCollect(Durable.progress(desk, run)))], {
    concurrency: 2
  })
  return { run, told, progress }
})

const check: Workload<Order>["check"] = Effect.fnUntraced(function* (orders) {
  const counts = { answered: 0, withdrawn: 0, unanswered: 0 }
  for (const { progress, run, told } of orders.filter((order) => order !== undefined)) {
    const taken = yield* Durable.result(desk, run)
    deepStrictEqual([...new Set(taken)], taken, "No question may be taken twice")
    const turns = taken.map((_, i) => i + 1)
    deepStrictEqual(progress, turns.slice((progress[0] ?? 1) - 1), "Progress must come in order, and to its end")
    for (const { answer, taken: wasTold, text } of told) {
      if (wasTold === undefined) continue
      ok(wasTold === taken.includes(text), `The asker of ${text} was told that taken is ${wasTold}`)
      if (answer)
        deepStrictEqual(answer, { to: text, turn: taken.indexOf(text) + 1 }, "Each asker must get its own answer")
      counts[answer ? "answered" : wasTold ? "unanswered" : "withdrawn"]++
    }
  }
  return `${counts.answered} answered, ${counts.withdrawn} withdrawn, and ${counts.unanswered} taken with no answer`
})

const questions: Workload<Order> = { url: import.meta.url, workflows: () => [desk], customer, check }

export default questions
