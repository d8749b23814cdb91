/** Random plans of waits and replies, against a model that knows nothing of the interpreter. */
import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Schema } from "effect"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { TestClock } from "effect/testing"
import { below, type Chance, chanceOf } from "./faults/chance.ts"
import { silent } from "./support.ts"

const leaves = ["wait", "wait", "reply", "reply", "sleep"] as const
const blocks = ["then", "else", "match", "group", "nested", "loop", "forEach", "parallel"] as const

interface Tree {
  readonly kind: (typeof leaves)[number] | (typeof blocks)[number]
  readonly id: number
  readonly body: ReadonlyArray<Tree>
  /** The side that is not taken. */
  readonly other: ReadonlyArray<Tree>
}

const generate = (chance: Chance): ReadonlyArray<Tree> => {
  let next = 0
  const list = (depth: number): Array<Tree> =>
    Array.from({ length: 1 + below(chance, 3) }, (): Tree => {
      const id = next++
      if (depth === 0 || chance() < 0.55)
        return { kind: leaves[below(chance, leaves.length)]!, id, body: [], other: [] }
      return { kind: blocks[below(chance, blocks.length)]!, id, body: list(depth - 1), other: list(0) }
    })
  return [{ kind: "wait", id: next++, body: [], other: [] }, ...list(2)]
}

/** For each question in turn, the id of the reply that answers it, if any does. */
const model = (trees: ReadonlyArray<Tree>): Array<number | undefined> => {
  const answers: Array<number | undefined> = []
  const walk = (list: ReadonlyArray<Tree>, first: number): number =>
    list.reduce((last, { body, id, kind }) => {
      if (kind === "wait") return answers.push(undefined) - 1
      if (kind === "reply") answers[last] ??= id
      if (kind === "loop") return walk(body, walk(body, last))
      if (kind !== "forEach") return walk(body, last)
      walk(body, last)
      walk(body, last)
      return last
    }, first)
  walk(trees, -1)
  return answers
}

const question = Signal.make("question", Schema.Int, { reply: Schema.Int })

const add = (list: ReadonlyArray<Tree>) => (builder: any) =>
  list.reduce((b, { body, id, kind, other }) => {
    const [name, inside] = [`n${id}`, add(body)]
    const methods = {
      wait: () => b.waitFor(name, question, { deadline: "1000 days" }),
      reply: () => b.reply(name, question, () => id),
      sleep: () => b.sleep(name, "1 hour"),
      then: () => b.when(name, () => true, inside, add(other)),
      else: () => b.when(name, () => false, add(other), inside),
      match: () => b.match(name, "key", { nobody: add(other), _: inside }),
      group: () => b.group(name, inside, { retry: { attempts: 2 } }),
      nested: () => b.step(name, inside(Workflow.make("Nested"))),
      loop: () => b.loop(name, inside, { until: (_: unknown, round: number) => round === 2, max: 2 }),
      forEach: () => b.forEach(name, () => [1, 2], inside),
      parallel: () => b.parallel(name, { idle: (b: any) => b.sleep("nap", 1), busy: inside })
    }
    return methods[kind]()
  }, builder)

const cases = Array.from({ length: Number(process.env.SEEDS ?? 200) }, (_, seed) => {
  const trees = generate(chanceOf(`replies ${seed}`))
  const workflow = add(trees)(Workflow.make<{ key: string }>(`Seed ${seed}`, { key: ({ key }) => key }))
  return { seed, expected: model(trees), workflow: workflow as Workflow.Runnable<{ key: string }, unknown> }
})

const check = Effect.fnUntraced(function* (
  { expected, seed, workflow }: (typeof cases)[number],
  start: Effect.Effect<unknown, unknown, any>
) {
  yield* start
  const asks: Array<Fiber.Fiber<unknown, unknown>> = []
  for (const n of expected.keys()) {
    const asked = Signal.ask(question, { workflow: workflow.name, key: "a" }, n, { timeout: "100 days" })
    const told = Effect.catchTag(asked, "Unanswered", ({ reason, taken }) =>
      Effect.succeed(taken && reason !== "Timeout" ? undefined : reason)
    )
    asks.push(yield* Effect.forkChild(told))
    yield* TestClock.adjust("1 day")
  }
  expect(yield* Fiber.joinAll(asks), `Seed ${seed}`).toEqual(expected)
})

it.effect(
  "in-process, each asker gets the first reply for its own question, or is told that none comes",
  () =>
    Effect.forEach(cases, (each) => check(each, Effect.forkChild(each.workflow.run({ key: "a" })))).pipe(
      Effect.provide(Signal.layer())
    ) as Effect.Effect<unknown>
)

it.effect("and so it does in a durable run", () => {
  const some = cases.slice(0, cases.length / 8)
  return Effect.forEach(some, (each) => check(each, Durable.start(each.workflow, { key: "a" }))).pipe(
    Effect.provide(DurableSqlite.layerTest({ workflows: some.map(({ workflow }) => workflow) })),
    Effect.provide(silent)
  ) as Effect.Effect<unknown>
})
