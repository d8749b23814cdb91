/** `Durable.inputs`: what a step was given in stored runs. */
import { Effect, Schema, Stream } from "effect"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { describe, expect, test } from "vitest"
import { clientOn, databases, loggingTo, runnerOn, runWith } from "./databases.ts"
import { reaches } from "./support.ts"

const { kinds, sqlite } = databases()
const Request = Schema.Struct({ n: Schema.Int, born: Schema.Date })
const Applicant = Schema.Struct({ n: Schema.Int, born: Schema.Date, score: Schema.Int, band: Schema.String })
const go = Signal.make("go", Schema.Boolean)
const born = new Date(0)

let calls = 0
const scored = (version: number) =>
  Workflow.make("Origination", { input: Request, version })
    .step("score", ({ n }) => ({ score: 600 + n, call: ++calls }))
    .step("band", ({ score }) => ({ band: score % 2 === 0 ? "even" : "odd" }), { pure: true })
    .step("screen", ({ n }) => (n < 0 ? Effect.fail("refused") : Effect.void))
const origination = scored(1).step("price", ({ score }) => ({ rate: score / 100 }))

const store = (db: string, workflow: any, numbers: Array<number>) =>
  runWith(
    runnerOn(db, { workflows: [workflow] }),
    Effect.forEach(
      numbers,
      (n) => Effect.exit(Durable.run(workflow, { n, born }, { key: n, tags: { odd: String(n % 2 === 1) } })),
      { concurrency: 50 }
    )
  )

const read = async <A, E>(db: string, inputs: Stream.Stream<A, E, Durable.Durable>) => {
  const logs: Array<string> = []
  const values = await runWith(clientOn(db), Effect.provide(Stream.runCollect(inputs), loggingTo(logs)))
  return { values, logs }
}

const numbersIn = ({ values }: { values: Array<{ n: number }> }) => values.map(({ n }) => n).sort((a, b) => a - b)

describe.each(kinds)("on $name", (kind) => {
  test("it gives the payload of each run that came to the step, and calls no step", async () => {
    const db = await kind.create()
    await store(db, origination, [1, -1, 2])
    await runWith(clientOn(db), Durable.start(origination, { n: 9, born }))
    const before = calls
    const { logs, values } = await read(db, Durable.inputs(origination, "price", Applicant))
    expect(values.sort((a, b) => a.n - b.n)).toEqual([
      { n: 1, born, score: 601, band: "odd" },
      { n: 2, born, score: 602, band: "even" }
    ])
    expect(logs).toEqual([])
    expect(numbersIn(await read(db, Durable.inputs(origination, "score", Request)))).toEqual([-1, 1, 2])
    expect(numbersIn(await read(db, Durable.inputs(origination, "band", Request)))).toEqual([-1, 1, 2])
    expect(calls).toBe(before)
  })

  test("it takes the filters of a list, and goes past a page", async () => {
    const db = await kind.create()
    const numbers = Array.from({ length: 230 }, (_, n) => n)
    await store(db, origination, numbers)
    const found = async (filter?: Parameters<typeof Durable.inputs>[3]) =>
      numbersIn(await read(db, Durable.inputs(origination, "price", Applicant, filter)))
    expect(await found()).toEqual(numbers)
    expect(await found({ tags: { odd: "true" } })).toEqual(numbers.filter((n) => n % 2 === 1))
    expect(await found({ key: 7 })).toEqual([7])
    expect(await found({ limit: 5 })).toHaveLength(5)
    expect(await found({ status: "failed" })).toEqual([])
  })

  test("it finds the first call among a run's checkpoints, and warns if that history is gone", async () => {
    const db = await kind.create()
    const Round = Schema.Struct({ round: Schema.Int })
    const workflow = origination
      .step("begin", () => ({ round: 0 }))
      .checkpoint("funded", Round)
      .loop(
        "life",
        (body) =>
          body
            .waitFor("due", go, { deadline: "1 day" })
            .when(
              "late",
              ({ round }) => round >= 2,
              (b) => b.step("remind", () => {})
            )
            .when(
              "never",
              () => false,
              (b) => b.step("sue", () => {})
            )
            .step("count", ({ round }) => ({ round: round + 1 })),
        { until: ({ round }) => round === 5, checkpoint: Round }
      )
      .step("close", () => {})
    const lived = Effect.gen(function* () {
      const id = yield* Durable.start(workflow, { n: 1, born })
      for (let month = 0; month < 5; month++) yield* Signal.send(go, id, true)
      yield* Durable.result(workflow, id)
    })
    await runWith(runnerOn(db, { workflows: [workflow] }), lived)
    const at = (path: string) => read(db, Durable.inputs(workflow, path, Round))
    expect(numbersIn(await read(db, Durable.inputs(workflow, "price", Applicant)))).toEqual([1])
    expect(await at("life/count")).toEqual({ values: [{ round: 0 }], logs: [] })
    expect(await at("life/late/remind")).toEqual({ values: [{ round: 2 }], logs: [] })
    expect(await at("life/never/sue")).toEqual({ values: [], logs: [] })

    await Effect.runPromise(kind.query(db, "DELETE FROM switchyard_journal WHERE n BETWEEN 1 AND 12"))
    expect(await at("life/count")).toEqual({ values: [], logs: [expect.stringContaining("has been trimmed")] })
    expect(await at("close")).toEqual({ values: [{ round: 5 }], logs: [] })
  })
})

test("a block gives what its first call was given, also in a run that still waits", async () => {
  const db = await sqlite.create()
  const workflow = Workflow.make("Rounds", { input: Request })
    .step("begin", () => ({ round: 0 }))
    .loop("life", (body) => body.step("count", ({ round }) => ({ round: round + 1 })), {
      until: ({ round }) => round === 3,
      max: 5
    })
    .group("offer", (offer) => offer.step("quote", () => ({ round: 100 })).step("send", () => {}))
    .waitFor("answer", go, { deadline: "1 day" })
  await runWith(
    runnerOn(db, { workflows: [workflow] }),
    Effect.flatMap(Durable.start(workflow, { n: 1, born }), (id) => reaches(id, "waiting"))
  )
  const at = async (path: string) =>
    (await read(db, Durable.inputs(workflow, path, Schema.Struct({ round: Schema.Int })))).values
  expect(await at("life/count")).toEqual([{ round: 0 }])
  expect(await at("offer")).toEqual([{ round: 3 }])
  expect(await at("offer/send")).toEqual([{ round: 100 }])
})

test("runs of another version count if the way to the step is the same, and are warned of if not", async () => {
  const db = await sqlite.create()
  await store(
    db,
    origination,
    Array.from({ length: 12 }, (_, n) => n)
  )
  const later = scored(2)
    .step("price", () => {})
    .step("notify", () => {})
  expect((await read(db, Durable.inputs(later, "price", Applicant))).values).toHaveLength(12)

  const other = scored(3)
    .step("verify", () => {})
    .step("price", () => {})
  const { logs, values } = await read(db, Durable.inputs(other, "price", Applicant))
  expect(values).toEqual([])
  expect(logs).toHaveLength(11)
  expect(logs[0]).toMatch(/^Warn: What "price" of "Origination" was given in run \S+ is left out: .*version 1/)
  expect(logs[10]).toContain("12 runs in all")
})

test("a run that the Schemas no longer read is warned of", async () => {
  const db = await sqlite.create()
  const shaped = (input: any) => Workflow.make("Shaped", { input }).step("price", () => {})
  await store(db, shaped(Request), [1])
  const { logs, values } = await read(db, Durable.inputs(shaped(Applicant), "price", Request))
  expect(values).toEqual([])
  expect(logs).toEqual([expect.stringContaining("its Schemas no longer read what it stored")])
})

test("a payload that does not fit fails the stream, and names its run", async () => {
  const db = await sqlite.create()
  await store(db, origination, [1])
  const error = await runWith(
    clientOn(db),
    Effect.flip(Stream.runDrain(Durable.inputs(origination, "score", Applicant)))
  )
  expect(error.message).toMatch(/"score" of "Origination" was given in run \S+ does not fit the Schema: .*score/s)
})

test("a path or a filter that is not known is refused at once", () => {
  expect(() => Durable.inputs(origination, "prize", Applicant)).toThrow(/nothing at "prize". It has "score", "band"/)
  expect(() => Durable.inputs(origination, "price", Applicant, { workflow: "x" } as never)).toThrow(/workflow/)
})
