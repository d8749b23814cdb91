/** What the compiler says of a newcomer's mistakes. Each gives one error, whose first lines name the remedy. */
import { afterAll, beforeAll, describe, expect, it } from "@effect/vitest"
import { spawnSync } from "node:child_process"
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { join, resolve } from "node:path"
import { writeTsconfig } from "../support/declarations.ts"

const charge = `(p) => Effect.succeed({ payment: p.id })`

/** Each stands where the field `payment` would be added, unless it `addsNothing`. */
const mistakes: Record<string, { code: string; remedy: string; addsNothing?: true }> = {
  "an async step": { code: `.step("m", async (p) => ({ payment: await pay(p.id) }))`, remedy: "Effect.tryPromise" },
  "a step that gives a Promise": { code: `.step("m", () => pay("a"))`, remedy: "Effect.tryPromise" },
  "an async undo": {
    code: `.step("m", ${charge}, { undo: async (p) => { await pay(p.payment) } })`,
    remedy: "Effect.tryPromise"
  },
  "a step that gives Effect<string>": {
    code: `.step("m", (p) => Effect.tryPromise(() => pay(p.id)))`,
    remedy: "Effect.bindTo"
  },
  "a step that gives an array": { code: `.step("m", (p) => [p.id])`, remedy: "return { name: value }" },
  "a bare generator": {
    code: `.step("m", function* (p) { return { payment: yield* Effect.succeed(p.id) } })`,
    remedy: "Effect.fn"
  },
  "an Effect in place of a function": {
    code: `.step("m", Effect.succeed({ payment: "a" }))`,
    remedy: "write () => effect"
  },
  "a misspelt option": { code: `.step("m", ${charge}, { retries: 3 })`, remedy: "check its spelling" },
  "a match that lacks an arm": {
    code: `.match("m", "method", { card: (b) => b.step("s", ${charge}) })`,
    remedy: `Add an arm for each of these, or the arm _": "sepa"`
  },
  "a match on a misspelt field": {
    code: `.match("m", "methods", { _: (b) => b.step("s", ${charge}) })`,
    remedy: "the name of one field"
  },
  "two branches that add one field": {
    code: `.parallel("m", { a: (b) => b.step("s", ${charge}), b: (b) => b.step("s", ${charge}) })`,
    remedy: "add it in one, or give a merge option"
  },
  "a guard that gives a boolean": {
    code: `.guard("m", (r) => r.id !== "")`,
    remedy: "Fail with an error",
    addsNothing: true
  },
  "a guard whose policy reads what a step adds": {
    code: `.guard("m", Policy.make<{ id: string; lines: ReadonlyArray<unknown> }>("Lines"))`,
    remedy: "use .require",
    addsNothing: true
  },
  "progress without a Schema": { code: `.progress("m", () => 1)`, remedy: "{ progress }", addsNothing: true },
  "an async validation": {
    code: `.validate("m", async (r) => { await pay(r.id) })`,
    remedy: "Effect.tryPromise",
    addsNothing: true
  },
  "a test in validateAll that gives Effect<boolean>": {
    code: `.validateAll("m", { a: (r) => Effect.succeed(r.id !== ""), b: () => {} })`,
    remedy: "Fail with an error",
    addsNothing: true
  },
  "an async afterSuccess": {
    code: `.afterSuccess("m", async (p) => { await pay(p.id) })`,
    remedy: "Effect.tryPromise",
    addsNothing: true
  }
}

// The later steps read the field that the mistake was to add, and check that all other types are still exact.
const program = (code: string, addsNothing: boolean) => `
import * as Effect from "effect/Effect"
import { Policy, Workflow } from "effect-switchyard"
declare const pay: (id: string) => Promise<string>
declare const exactly: <A>() => <B>(value: B, ...same: 0 extends 1 & B ? [never] : [A, B] extends [B, A] ? [] : [never]) => void
type Request = { id: string; method: "card" | "sepa"; customer: { name: string; street: string; town: string } }

const workflow = Workflow.make<Request>("W")
  .step("lines", () => ({ lines: [{ sku: "a", pence: 5, quantity: 1, description: "" }] }))
  ${code}
  .step("receipt", (p) => ({ receipt: String(p.${addsNothing ? "id" : "payment"}), prices: p.lines.map((line) => line.pence) }))
  .step("total", (p) => ({ total: p.prices.reduce((sum, pence) => sum + pence, 0) }))
  .returning((p) => p.total)
declare const request: Request
exactly<number>()(await Effect.runPromise(workflow.run(request)))
`

mkdirSync(".tmp", { recursive: true })
const cwd = mkdtempSync(resolve(".tmp/mistakes-"))
afterAll(() => rmSync(cwd, { recursive: true }))

const cases = Object.entries(mistakes).map(([name, mistake], i) => ({ name, file: `mistake${i}.ts`, ...mistake }))
for (const { addsNothing = false, code, file } of cases) writeFileSync(join(cwd, file), program(code, addsNothing))
writeFileSync(join(cwd, "sound.ts"), program(`.step("m", ${charge})`, false))
writeTsconfig(cwd, ["*.ts"])

describe.each([
  ["7", [resolve("node_modules/.bin/tsc")]],
  ["5.9", [process.execPath, resolve("node_modules/typescript-5.9/lib/tsc.js")]]
])("TypeScript %s", (_, [command, ...args]) => {
  let errors: Array<string>
  beforeAll(() => {
    const { status, stdout } = spawnSync(command!, [...args, "--pretty", "false"], { cwd, encoding: "utf8" })
    expect(status).not.toBe(0)
    errors = stdout.split(/\n(?=\S)/)
  }, 180_000)

  it.each(cases)("names the remedy for $name, and finds nothing else wrong", ({ file, remedy }) => {
    const own = errors.filter((error) => error.startsWith(file))
    expect(own).toHaveLength(1)
    expect(own[0]!.split("\n").slice(0, 2).join("\n")).toContain(remedy)
  })

  it("accepts what is sound", () => {
    expect(errors.filter((error) => !error.startsWith("mistake"))).toEqual([])
  })
})
