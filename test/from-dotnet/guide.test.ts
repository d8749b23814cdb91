import { afterAll, beforeAll, describe, expect, it, vi } from "@effect/vitest"
import { Cause, Effect, Exit, Logger } from "effect"
import { deepStrictEqual } from "node:assert"
import { spawnSync } from "node:child_process"
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { join, resolve } from "node:path"
import { format } from "node:util"
import { writeTsconfig } from "../support/declarations.ts"
import { moduleOf, read, rowsOf, tablePages } from "./guide.ts"

// Inside the checkout, so that the rows can import the package by its name.
mkdirSync(".tmp", { recursive: true })
const cwd = mkdtempSync(resolve(".tmp/guide-"))
afterAll(() => rmSync(cwd, { recursive: true }))
for (const page of tablePages) writeFileSync(join(cwd, `${page}.ts`), moduleOf(page))

it("type-checks every row, with only the imports and values that its page states", () => {
  const include = tablePages.map((page) => `${page}.ts`)
  writeTsconfig(cwd, include)
  const tsc = spawnSync(resolve("node_modules/.bin/tsc"), [], { cwd, encoding: "utf8" })
  expect(include).toHaveLength(4)
  expect(tsc.stdout + tsc.stderr).toBe("")
  expect(tsc.status).toBe(0)
})

/** How an expression ends, in the guide's words, and with what. An Effect is run. */
const outcomeOf = async (evaluate: () => unknown, logs: Array<string>): Promise<[string, any]> => {
  let value: unknown
  try {
    value = evaluate()
  } catch (thrown) {
    return ["throws", thrown]
  }
  if (!Effect.isEffect(value)) return ["", value]
  const logger = Logger.make(({ message }) => logs.push(format(...(message as Array<unknown>))))
  const exit = await Effect.runPromiseExit(Effect.provide(value, Logger.layer([logger])))
  if (Exit.isSuccess(exit)) return ["succeeds with", exit.value]
  return [Cause.hasDies(exit.cause) ? "dies with" : "fails with", Cause.squash(exit.cause)]
}

/** The outcome as a row with this ending would state it. */
const asStated = (stated: string, [ending, value]: [string, any]) => {
  if (stated === `${ending} a`) return [stated, value._tag ?? value.name]
  if (stated === "holds" && ending === "") return [stated, [...value]]
  if (stated === "succeeds holding" && ending === "succeeds with") return [stated, [...value]]
  return [stated === "succeeds" && ending === "succeeds with" ? stated : ending, value]
}

describe.each(tablePages)("%s", (page) => {
  let rowsByLine
  beforeAll(async () => {
    rowsByLine = (await import(join(cwd, `${page}.ts`))).rowsByLine
  })

  for (const row of rowsOf(page)) {
    it(`line ${row.line}: ${row.name}`, async () => {
      const { actual, expected } = rowsByLine[row.line]
      const logs: Array<string> = []
      const printed = vi.spyOn(console, "log").mockImplementation((...parts) => {
        logs.push(format(...parts))
      })
      const outcome = await outcomeOf(actual, logs).finally(() => printed.mockRestore())
      deepStrictEqual(asStated(row.ending, outcome), [row.ending, expected()])
      expect(logs.join("; ")).toBe(row.logs)
    })
  }
})

// docs.test.ts runs each port, and compares what it prints.
const withOutput = /^```ts\n((?:(?!```).)*)```\n\n```text\n(.*?)^```/gms

it("shows what every port prints", () => {
  const guide = read("from-dotnet.md")
  expect(guide.match(withOutput)).toHaveLength(guide.match(/^```ts/gm)!.length)
})
