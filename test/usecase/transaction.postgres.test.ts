import { PgClient } from "@effect/sql-pg"
import { expect, it } from "@effect/vitest"
import { Effect, Redacted, Schema } from "effect"
import { SqlClient } from "effect/sql"
import { Behavior, UseCase, Workflow } from "effect-switchyard"
import { hasPostgres, startPostgres } from "../support/postgres.ts"
import { defectOf } from "./support.ts"

const Enrol = UseCase.make("Enrol", { error: Schema.Unknown }).with(Behavior.transaction())

const scenario = Effect.gen(function* () {
  const sql = yield* SqlClient.SqlClient
  yield* sql`CREATE TABLE pupils (name TEXT PRIMARY KEY)`
  const add = Effect.asVoid(sql`INSERT INTO pupils VALUES ('Ada')`)
  const enrol = (second) => {
    const workflow = Workflow.make("Enrol")
      .step("first", () => add, { undo: () => sql`DELETE FROM pupils` })
      .step("second", () => second)
    return Effect.provide(Enrol.run(), Enrol.toLayer(workflow))
  }
  expect(yield* defectOf(enrol(add))).toBeInstanceOf(Workflow.RollbackFailed)
  expect((yield* Effect.flip(enrol(sql.withTransaction(add)))).reason._tag).toBe("UniqueViolation")
  expect(yield* sql`SELECT name FROM pupils`).toEqual([])
  yield* enrol(Effect.void)
  expect(yield* sql`SELECT name FROM pupils`).toEqual([{ name: "Ada" }])
})

it.skipIf(!hasPostgres)(
  "lets undos run after a failed statement in a savepoint, and says so when they cannot",
  async () => {
    const postgres = await startPostgres(["fsync=off"])
    try {
      const url = Redacted.make(await postgres.database())
      await Effect.runPromise(Effect.provide(scenario, PgClient.layer({ url })))
    } finally {
      await postgres.stop()
    }
  }
)
