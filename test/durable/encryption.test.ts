import { describe, expect, it } from "@effect/vitest"
import { Data, Effect, Fiber, Latch, Layer, Redacted, Schema } from "effect"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { clientOn, databases, runnerOn, runWith } from "./databases.ts"
import { a, b, bytesOf, found, held, keyOf, marksIn, onlyB, settled, underA, underB } from "./sealing.ts"
import { reaches, until } from "./support.ts"

const { kinds, sqlite } = databases()

const approved = Signal.make("approved", Schema.Struct({ by: Schema.String }))
const loan = Workflow.make<{ name: string }>("Loan")
  .step("score", (p) => ({ note: `${p.name} is known` }))
  .when(
    "review",
    (p) => p.name !== "",
    (w) => w.waitFor("approval", approved, { deadline: "1 hour" })
  )
  .returning((p) => `${p.note}, says ${p.approved?.by}`)
const workflows = [loan]

const waiting = (name: string, key?: string) =>
  Effect.tap(Durable.start(loan, { name }, { key }), (id) => reaches(id, "waiting"))
const finish = (id: string) => Effect.andThen(Signal.send(approved, id, { by: "Bo" }), Durable.result(loan, id))
const seqOf = (id: string) => `(SELECT seq FROM switchyard_runs WHERE id = '${id}')`
const rowOf = (id: string, n: number) => `run = ${seqOf(id)} AND n = ${n}`

it.each([
  [{ keys: {}, current: "a" }, "at least one key"],
  [{ keys: { a }, current: "b" }, "current must be the name of one of the keys: a"],
  [{ keys: { a } }, "current must be the name"],
  [{ keys: { a: new Uint8Array(32) }, current: "a" }, 'the key "a" must be a Redacted'],
  [{ keys: { a: Redacted.make("x".repeat(32)) }, current: "a" }, "holds a Uint8Array"],
  [{ keys: { a: Redacted.make(new Uint8Array(16)) }, current: "a" }, "must be 32 bytes, not 16"],
  [{ keys: { 'a"b': a }, current: 'a"b' }, "a key's name must be"],
  [{ key: a }, 'has no option "key"']
])("refuses settings that make no sense: %#", (encryption, message) => {
  expect(() => DurableSqlite.layer({ filename: "x", workflows, encryption })).toThrow(message)
})

describe.each(kinds)("on $name", (kind) => {
  const keyed = (db: string, encryption?: Durable.Encryption, logs?: Array<string>) =>
    runnerOn(db, { workflows, encryption }, logs)

  it("names a wrong key at start-up, and one that the database has never had", async () => {
    const db = await kind.create()
    await runWith(keyed(db, underA), waiting("Ann"))
    const failureOf = (encryption: Durable.Encryption) =>
      Effect.runPromise(Effect.flip(Effect.provide(Effect.void, clientOn(db, { encryption }))))
    expect(await failureOf({ keys: { a: keyOf(9), b }, current: "b" })).toMatchObject({
      reason: "Encryption",
      message: expect.stringContaining('The key "a" is not the one')
    })
    expect((await failureOf(onlyB)).message).toMatch(/has none of the keys .*: "a"$/)
    expect(await Effect.runPromise(kind.query(db, "SELECT name FROM switchyard_keys"))).toBe("a")
  })

  it("holds a run whose key a runner lacks, and goes on when one has it", async () => {
    const db = await kind.create()
    const id = await runWith(keyed(db, underA), waiting("Ann", "k"))
    await runWith(clientOn(db, { encryption: underB }), Signal.send(approved, id, { by: "Bo" }))

    const logs: Array<string> = []
    const [run, repeated] = await runWith(
      keyed(db, onlyB, logs),
      Effect.all([held(id), Effect.flip(Durable.start(loan, { name: "Ann" }, { key: "k" }))])
    )
    expect(run.hold).toEqual({
      reason: "Unreadable",
      message: 'it is encrypted with the key "a", which this Layer lacks'
    })
    expect(repeated).toMatchObject({ _tag: "StoreError", reason: "Encryption" })
    expect(logs[0]).toContain("lacks keys that have encrypted")
    const refusal = await runWith(clientOn(db, { encryption: onlyB }), Effect.flip(Durable.reencrypt))
    expect(refusal.message).toContain(id)

    expect(await runWith(keyed(db, underB), Durable.result(loan, id))).toBe("Ann is known, says Bo")
    expect(
      await runWith(clientOn(db, { encryption: underB }), Durable.start(loan, { name: "Ann" }, { key: "k" }))
    ).toBe(id)
    const conflict = Effect.flip(Durable.start(loan, { name: "Eve" }, { key: "k" }))
    expect(await runWith(clientOn(db, { encryption: underB }), conflict)).toMatchObject({ _tag: "KeyConflict" })
    expect((await runWith(clientOn(db), Effect.flip(Durable.result(loan, id)))).message).toContain('the key "a"')
  })

  it("holds a run that meets a signal under a key which its runner lacks, and loses no signal", async () => {
    const db = await kind.create()
    const id = await runWith(
      keyed(db, underA),
      Effect.gen(function* () {
        const id = yield* waiting("Ann")
        yield* Effect.promise(() =>
          runWith(clientOn(db, { encryption: underB }), Signal.send(approved, id, { by: "Bo" }))
        )
        expect((yield* held(id)).hold!.message).toContain('the key "b"')
        return id
      })
    )
    expect(await runWith(keyed(db, underB), Durable.result(loan, id))).toBe("Ann is known, says Bo")
  })

  it("refuses what was altered, copied or put in plainly, and holds only those runs", async () => {
    const db = await kind.create()
    const set = (id: string, n: number, entry: string) =>
      `UPDATE switchyard_journal SET entry = ${entry} WHERE ${rowOf(id, n)}`
    const entryOf = (id: string, n: number) => `(SELECT entry FROM switchyard_journal WHERE ${rowOf(id, n)})`
    const changes: Array<(id: string, other: string) => string> = [
      (id) => set(id, 1, `replace(entry, '"sealed":"', '"sealed":"AAAA')`),
      (id) => set(id, 0, `replace(entry, 'sealedBy', 'x')`),
      (id) => set(id, 2, `replace(entry, '"value":true', '"value":false')`),
      (id, other) => set(id, 0, entryOf(other, 0)),
      (id, other) => set(id, 1, entryOf(other, 1)),
      (id) => set(id, 2, entryOf(id, 3)),
      (id) => set(id, 1, `'{"t":1,"value":{"note":"forged"}}'`),
      (id) =>
        `UPDATE switchyard_events SET entry = '{"at":1,"signal":"approved","json":{"by":"Eve"}}' WHERE run = ${seqOf(id)}`,
      (id, other) =>
        `UPDATE switchyard_events SET entry = (SELECT entry FROM switchyard_events WHERE run = ${seqOf(other)}) WHERE run = ${seqOf(id)}`
    ]
    const [intact, ...ids] = await runWith(
      keyed(db, underA),
      Effect.forEach([0, ...changes], () => waiting("Ann"), { concurrency: 10 })
    )
    const signals = Effect.forEach([intact!, ...ids], (id) => Signal.send(approved, id, { by: "Bo" }))
    await runWith(clientOn(db, { encryption: underA }), signals)
    for (const [i, change] of changes.entries()) await Effect.runPromise(kind.query(db, change(ids[i]!, intact!)))

    const [result, runs] = await runWith(
      keyed(db, underA),
      Effect.all([Durable.result(loan, intact!), Effect.forEach(ids, held)])
    )
    expect(result).toBe("Ann is known, says Bo")
    for (const { hold } of runs)
      expect(hold).toEqual({ reason: "Unreadable", message: expect.stringContaining("altered") })
    // A rotation must not make a forged value a sealed one.
    await runWith(clientOn(db, { encryption: underB }), Effect.flip(Durable.reencrypt))
    expect(bytesOf(db)).toContain("forged")
  })

  it("is turned on beside Layers that are up: one with no key writes no value, and one that follows seals", async () => {
    const db = await kind.create()
    const [began, goOn] = [Latch.makeUnsafe(), Latch.makeUnsafe()]
    const slow = Workflow.make("Slow")
      .step("call", () => Effect.as(Effect.andThen(began.open, goOn.await), { got: "MARK-late" }))
      .returning((p) => p.got)
    const following = { keys: { a }, current: null }
    const [plain, cutOff, followed] = await runWith(
      runnerOn(db, { workflows: [loan, slow] }),
      Effect.gen(function* () {
        const follower = yield* Layer.build(clientOn(db, { encryption: following }))
        const plain = yield* Effect.provide(waiting("MARK-before"), follower)
        const cutOff = yield* Durable.start(slow, undefined)
        yield* began.await
        yield* Effect.promise(() => runWith(clientOn(db, { encryption: underA }), Effect.void))

        const refused = yield* Effect.flip(Durable.start(loan, { name: "MARK-start" }))
        expect(refused).toMatchObject({
          _tag: "StoreError",
          reason: "Encryption",
          message: expect.stringContaining("no key")
        })
        const unsent = yield* Effect.flip(Signal.send(approved, plain, { by: "MARK-signal" }))
        expect(unsent.message).toContain("is encrypted, and this Layer has no key")
        yield* goOn.open
        const followed = yield* Effect.provide(Durable.start(loan, { name: "MARK-after" }), follower)
        yield* Effect.provide(Signal.send(approved, plain, { by: "MARK-by" }), follower)
        for (const id of [plain, cutOff, followed]) expect((yield* held(id)).hold!.reason).toBe("Unreadable")
        return [plain, cutOff, followed] as const
      }).pipe(Effect.scoped)
    )
    expect(marksIn(db)).toEqual(["MARK-before"])
    const results = Effect.all([Durable.result(loan, plain), Durable.result(slow, cutOff), finish(followed)])
    expect(await runWith(runnerOn(db, { workflows: [loan, slow], encryption: following }), results)).toEqual([
      "MARK-before is known, says MARK-by",
      "MARK-late",
      "MARK-after is known, says Bo"
    ])
  })

  it("reencrypts beside a runner at work, is stopped and run again, and then needs no old key", async () => {
    const db = await kind.create()
    const names = Array.from({ length: 130 }, (_, i) => `MARK-name ${i}`)
    const startAll = (some: Array<string>) => Effect.forEach(some, (name) => waiting(name), { concurrency: 50 })
    const ids = [
      ...(await runWith(keyed(db), startAll(names.slice(0, 65)))),
      ...(await runWith(keyed(db, underA), startAll(names.slice(65))))
    ]
    const [early, late] = [ids.filter((_, i) => i % 2 === 0), ids.filter((_, i) => i % 2 === 1)]
    const underNew = kind.query(db, `SELECT count(*) FROM switchyard_journal WHERE entry LIKE '%"sealedBy":"b"}'`)
    await runWith(
      keyed(db, underB),
      Effect.gen(function* () {
        const stopped = yield* Effect.forkChild(Durable.reencrypt)
        yield* until(Effect.map(underNew, (count) => count !== "0"))
        yield* Fiber.interrupt(stopped)
        yield* Effect.all([Durable.reencrypt, Effect.forEach(early, finish, { concurrency: 8 })], { concurrency: 2 })
        expect(yield* Durable.reencrypt).toBe(0)
      })
    )
    expect(marksIn(db)).toEqual([])
    const logs: Array<string> = []
    const all = Effect.andThen(
      Effect.forEach(late, finish, { concurrency: 50 }),
      Effect.forEach(ids, (id) => Durable.result(loan, id))
    )
    expect(await runWith(keyed(db, onlyB, logs), all)).toEqual(names.map((name) => `${name} is known, says Bo`))
    expect(logs.filter((line) => !line.startsWith("Info"))).toEqual([])
  })

  it("goes back to an older key, and once it has given 0 no live Layer writes under another", async () => {
    const db = await kind.create()
    const backToA = { keys: { a, b }, current: "a" }
    const logs: Array<string> = []
    await runWith(keyed(db, underA), waiting("Ann"))
    const late = await runWith(
      keyed(db, underB, logs),
      Effect.gen(function* () {
        yield* waiting("Bo")
        yield* Effect.promise(() => runWith(clientOn(db, { encryption: backToA }), Effect.void))
        const following = clientOn(db, { encryption: { keys: { a, b }, current: null } })
        const twice = Effect.all([Durable.reencrypt, Durable.reencrypt])
        expect(yield* Effect.promise(() => runWith(following, twice))).toEqual([1, 0])
        return yield* waiting("Cy")
      })
    )
    expect(logs.join()).toMatch(/taken the key "b" out of use .* encrypts with "a"/)
    logs.length = 0
    expect(await runWith(keyed(db, underA, logs), finish(late))).toBe("Cy is known, says Bo")
    expect(logs.join()).not.toContain("lacks keys")
    expect(bytesOf(db)).not.toMatch(/sealedBy\W+b\W/)
  })

  it("finds, previews, cancels and repairs without a key, and loses nothing by it", async () => {
    class Declined extends Data.TaggedError("Declined")<{ readonly message: string }> {}
    const state = { charges: false, undoes: false }
    const order = Workflow.make<{ lines: Array<string> }>("Order")
      .forEach(
        "lines",
        (p) => p.lines.map((line) => line.toUpperCase()),
        (w) =>
          w.step("reserve", () => {}, {
            undo: () => (state.undoes ? Effect.void : Effect.die(new Error("stock is away")))
          }),
        { as: "line" }
      )
      .when(
        "big",
        (p) => p.lines.length > 5,
        (w) => w.step("review", () => {})
      )
      .step("charge", () => (state.charges ? Effect.void : Effect.fail(new Declined({ message: "Ann has no money" }))))
      .returning((p) => p.lines.length)
    const db = await kind.create()
    const runner = () => runnerOn(db, { workflows: [order, loan], encryption: underA })
    const [keyless, withKey] = [clientOn(db), clientOn(db, { encryption: underA })]
    const started = Effect.tap(Durable.start(order, { lines: ["x", "y"] }), settled)
    const [id, other] = await runWith(runner(), Effect.all([started, waiting("Ann")]))
    const samePreview = async (action: Durable.Action) => {
      const preview = await runWith(keyless, Durable.preview(id, action))
      expect(preview).toEqual(await runWith(withKey, Durable.preview(id, action)))
      return preview
    }

    expect(await runWith(keyless, found(id))).toMatchObject({ rollbackFailed: true, error: { _tag: "RollbackFailed" } })
    expect((await samePreview("retryUndo")).undo).toHaveLength(2)
    await runWith(keyless, Effect.all([Durable.retryUndo(id), Durable.cancel(other)]))
    state.undoes = true
    await runWith(runner(), Effect.all([settled(id), reaches(other, "cancelled")]))

    expect((await runWith(keyless, found(id))).error).toMatchObject({ _tag: "Declined", message: "[Encrypted]" })
    expect((await samePreview("retry")).rerun).toEqual(["lines[0]/reserve", "lines[1]/reserve", "charge"])
    await runWith(keyless, Durable.retry(id))
    state.charges = true
    expect(await runWith(runner(), Durable.result(order, id))).toBe(2)

    const history = Durable.history(id, { values: true })
    const [hidden, shown] = [await runWith(keyless, history), await runWith(withKey, history)]
    expect(hidden).toMatchObject({ request: "[Encrypted]", result: "[Encrypted]" })
    expect(hidden.entries.map(({ path, status }) => [path, status])).toEqual(
      shown.entries.map(({ path, status }) => [path, status])
    )
    expect(shown.repairs![1]!.error).toMatchObject({ message: "Ann has no money" })
  })

  it("reencrypts and reads a value that is too long for one row of the driver", async () => {
    const db = await kind.create()
    const name = "é".repeat(5 << 20)
    const id = await runWith(clientOn(db), Durable.start(loan, { name }, { key: "k" }))
    const again = Effect.all([Durable.reencrypt, Durable.start(loan, { name }, { key: "k" })])
    expect(await runWith(clientOn(db, { encryption: underA }), again)).toEqual([1, id])
  })
})

it("takes no plain value for a sealed one, however much it looks like one", async () => {
  const echo = Workflow.make<unknown>("Echo").returning((p) => p)
  const requests = [
    { $: "encrypted", sealed: "x", sealedBy: "a" },
    { sealed: "AAAA", sealedBy: "a" },
    '"sealedBy":"a"}'
  ]
  const db = await sqlite.create()
  const ids = await runWith(
    runnerOn(db, { workflows: [echo] }),
    Effect.forEach(requests, (it) => Effect.tap(Durable.start(echo, it), settled))
  )
  const results = Effect.forEach(ids, (id) => Durable.result(echo, id))
  for (const encryption of [undefined, underA])
    expect(await runWith(clientOn(db, { encryption }), results)).toEqual(requests)
  expect(await runWith(clientOn(db, { encryption: underA }), Effect.andThen(Durable.reencrypt, results))).toEqual(
    requests
  )
  expect(bytesOf(db)).not.toContain('"AAAA"')
})
