import { Effect, Layer } from "effect"
import { SqlClient } from "effect/sql"
import { Durable } from "effect-switchyard/durable"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { readFileSync } from "node:fs"
import { expect, test } from "vitest"
import { testedVersion, untestedPackages } from "../../src/durable/effectVersion.ts"
import { clientOf } from "./bank.ts"

test("the version that is called tested is the one that the tests run on, and that the docs name", () => {
  expect(JSON.parse(readFileSync("package.json", "utf8")).devDependencies.effect).toBe(testedVersion)
  expect(untestedPackages()).toBe("")
  expect(readFileSync("docs/deployment.md", "utf8")).toContain(`| ${testedVersion} |`)
})

const changes: Record<string, [(sql: SqlClient.SqlClient) => object, RegExp]> = {
  "has lost a function": [() => ({ afterCommit: undefined }), /has no afterCommit/],
  "runs callbacks before the commit": [
    () => ({ afterCommit: (work: unknown) => work }),
    /transactions .* work otherwise/
  ]
}

test.for(Object.entries(changes))("a SqlClient that %s is refused at start-up", async ([, [change, said]]) => {
  const changed = Layer.effect(
    SqlClient.SqlClient,
    Effect.map(SqlClient.SqlClient, (sql) => Object.assign(sql, change(sql)))
  )
  const layer = DurableSqlite.layerSql({ workflows: [] }).pipe(
    Layer.provide(changed),
    Layer.provide(clientOf(":memory:"))
  )
  const error = await Effect.runPromise(Effect.flip(Effect.provide(Durable.list(), layer)))
  expect(error).toMatchObject({ _tag: "StoreError", message: expect.stringMatching(said) })
  expect(error).toMatchObject({ message: expect.stringContaining(`package at ${testedVersion}`) })
})
