import { SqliteClient } from "@effect/sql-sqlite-node"
import { expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Latch, Layer, Schema } from "effect"
import { SqlClient } from "effect/sql"
import { Background, Behavior, Failure, UseCase, Workflow } from "effect-switchyard"
import { start } from "./support.ts"

const anything = { input: Schema.Unknown, success: Schema.Unknown, error: Schema.Unknown }
/** Its input is the effect to run. */
const Do = UseCase.make("Do", anything)

const query = (text, ...values) => Effect.flatMap(SqlClient.SqlClient, (sql) => sql.unsafe(text, values))
const write = (note) => Effect.asVoid(query("INSERT INTO notes VALUES (?)", note))
const notes = Effect.map(query("SELECT note FROM notes ORDER BY rowid"), (rows) => rows.map(({ note }) => note))

const test = (name, body) =>
  it.effect(name, () =>
    Effect.andThen(query("CREATE TABLE notes (note TEXT UNIQUE)"), Effect.gen(body)).pipe(
      Effect.provide(Do.toLayer((effect) => effect, Behavior.transaction())),
      Effect.provide(SqliteClient.layer({ filename: ":memory:" }))
    )
  )

test("commits a success", function* () {
  expect(yield* Do.run(Effect.as(write("a"), "done"))).toBe("done")
  expect(yield* notes).toEqual(["a"])
})

test("rolls back on failure, defect and interruption", function* () {
  expect(yield* Effect.flip(Do.run(Effect.andThen(write("a"), Effect.fail("no"))))).toBe("no")
  expect(Exit.hasDies(yield* Effect.exit(Do.run(Effect.andThen(write("b"), Effect.die("bug")))))).toBe(true)
  const written = yield* Latch.make()
  const fiber = yield* start(Do.run(Effect.all([write("c"), written.open, Effect.never])))
  yield* written.await
  yield* Fiber.interrupt(fiber)
  expect(yield* notes).toEqual([])
})

test("is shared by nested use cases, where a caught failure takes back only its own writes", function* () {
  yield* Effect.exit(Do.run(Effect.all([write("a"), Do.run(write("b")), Effect.fail("no")])))
  expect(yield* notes).toEqual([])
  const failing = Effect.exit(Do.run(Effect.andThen(write("c"), Effect.fail("no"))))
  yield* Do.run(Effect.all([write("a"), Do.run(write("b")), failing, write("d")]))
  expect(yield* notes).toEqual(["a", "b", "d"])
})

test("covers a nested use case that has no transaction of its own", function* () {
  const Note = UseCase.make("Note", anything)
  const built = yield* Layer.build(Note.toLayer(write))
  yield* Effect.exit(Do.run(Effect.andThen(Effect.provideContext(Note.run("a"), built), Effect.fail("no"))))
  expect(yield* notes).toEqual([])
})

test("is not kept by a handler whose Layer was built inside it", function* () {
  const Note = UseCase.make("Note", anything)
  const built = yield* Do.run(Layer.build(Note.toLayer(write)))
  yield* Effect.provideContext(Note.run("a"), built)
  expect(yield* notes).toEqual(["a"])
})

test("is on the database of the handler's Layer when the caller has another, unless it requires the caller's", function* () {
  const other = yield* Layer.build(SqliteClient.layer({ filename: ":memory:" }))
  const there = Effect.provideContext(other)
  yield* there(query("CREATE TABLE notes (note TEXT)"))
  const Own = UseCase.make("Own", anything)
  const Tenant = UseCase.make("Tenant", { ...anything, requires: [SqlClient.SqlClient] })
  const live = [Own, Tenant].map((useCase) => useCase.toLayer((effect) => effect, Behavior.transaction()))
  const built = yield* there(Layer.build(Layer.mergeAll(...live)))
  // As a repository would, this write keeps the client that it was built with.
  const undone = Effect.exit(Own.run(Effect.andThen(there(write("undone")), Effect.fail("no"))))
  yield* Effect.provideContext(Effect.all([undone, Own.run(write("own")), Tenant.run(write("tenant"))]), built)
  expect([yield* there(notes), yield* notes]).toEqual([["own"], ["tenant"]])
})

test("fails with DatabaseFailure when it cannot commit, and leaves the handler's SqlError alone", function* () {
  yield* query("PRAGMA foreign_keys = ON")
  yield* query("CREATE TABLE links (note TEXT REFERENCES notes (note) DEFERRABLE INITIALLY DEFERRED)")
  const error = yield* Effect.flip(Do.run(Effect.andThen(write("a"), query("INSERT INTO links VALUES ('z')"))))
  expect([error instanceof Failure.DatabaseFailure, error.cause._tag]).toEqual([true, "SqlError"])
  expect((yield* Effect.flip(Do.run(Effect.all([write("b"), write("b")]))))._tag).toBe("SqlError")
  expect(yield* notes).toEqual([])
})

test("is still open while a workflow undoes its steps, and then takes back both", function* () {
  const seen = []
  const undo = () =>
    Effect.andThen(
      Effect.map(notes, (found) => seen.push(...found)),
      write("undone")
    )
  const workflow = Workflow.make("W")
    .step("first", () => write("a"), { undo })
    .step("again", () => write("a"))
  expect((yield* Effect.flip(Do.run(workflow.run())))._tag).toBe("SqlError")
  expect([seen, yield* notes]).toEqual([["a"], []])
})

const mailing = Workflow.make<{ note: string }>("Mailing")
  .step("save", (p) => write(p.note))
  .detach("later", (b) => b.step("mail", (p) => Do.run(write(`mailed ${p.note}`))))

test("starts detached work after the commit, on a connection of its own, and never after a rollback", function* () {
  yield* Effect.gen(function* () {
    const then = (note, ending) => Effect.all([mailing.run({ note }), Effect.yieldNow, Effect.yieldNow, ending])
    yield* Do.run(then("a", write("b")))
    yield* Background.Background.use((background) => background.idle)
    yield* Effect.exit(Do.run(then("c", Effect.fail("no"))))
    yield* Do.run(Effect.exit(Do.run(then("d", Effect.fail("no")))))
  }).pipe(Effect.provide(Background.layer()))
  expect(yield* notes).toEqual(["a", "b", "mailed a"])
})

test("holds back the detached work of a nested handler too, so a full queue cannot block the commit", function* () {
  const Mail = UseCase.make("Mail", anything)
  const live = Mail.toLayer(mailing).pipe(Layer.provide(Background.layer({ concurrency: 1, queue: 0 })))
  yield* Effect.provide(Do.run(Effect.forEach([..."abc"], (note) => Mail.run({ note }))), live)
  expect(yield* notes).toEqual(["a", "b", "c", "mailed a", "mailed b", "mailed c"])
})

test("goes past a cache, which neither hides nor keeps its writes", function* () {
  const List = UseCase.make("List", anything)
  const sql = yield* SqlClient.SqlClient
  yield* Effect.gen(function* () {
    for (const within of [Do.run, sql.withTransaction]) {
      const draft = Effect.flatMap(Effect.andThen(write("draft"), List.run(1)), Effect.fail)
      expect(yield* Effect.flip(within(draft))).toEqual(["draft"])
      expect(yield* List.run(1)).toEqual([])
    }
  }).pipe(Effect.provide(List.toLayer(() => notes, Behavior.cache({ capacity: 9, timeToLive: "1 hour" }))))
})
