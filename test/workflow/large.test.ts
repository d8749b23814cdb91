import { afterAll, expect, it } from "@effect/vitest"
import { spawnSync } from "node:child_process"
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { join, resolve } from "node:path"

mkdirSync(".tmp", { recursive: true })
const cwd = mkdtempSync(resolve(".tmp/types-"))
afterAll(() => rmSync(cwd, { recursive: true }))

const range = (size: number) => Array.from({ length: size }, (_, i) => i)
const types = ["number", "string", "boolean"]
const values = ["1", '""', "true as boolean"]

/** Every third step also writes `state`, with another type every twelfth. Every fifth can fail and be undone. */
const step = (i: number) => {
  const patch = `{ f${i}: p.${i === 0 ? "n" : `f${i - 1}`} + 1${i % 3 === 0 ? `, state: ${values[Math.floor(i / 12) % 3]}` : ""} }`
  return i % 5 === 0
    ? `.step("${i}", (p) => fallible("e${i}", ${patch}), { undo: (p) => p.f${i} })`
    : `.step("${i}", (p) => (${patch}))`
}

const program = `
  import type { Effect } from "effect"
  import { Workflow } from "effect-switchyard"
  declare const fallible: <const E, A>(error: E, value: A) => Effect.Effect<A, E>
  type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false

  const run = Workflow.make<{ n: number }>("Large")
    ${range(100).map(step).join("\n")}
    .parallel("wide", { ${range(50).map((i) => `b${i}: (b) => b.step("s", (p) => fallible("b${i}", { g${i}: String(p.f99) }))`)} })
    .run({ n: 0 })

  export const payload: Same<Effect.Success<typeof run>, {
    n: number, state: ${types[Math.floor(99 / 12) % 3]}, ${range(100).map((i) => `f${i}: number`)}, ${range(50).map((i) => `g${i}: string`)}
  }> = true
  export const errors: Same<Effect.Error<typeof run>,
    Workflow.RollbackFailed | ${[...range(20).map((i) => `"e${i * 5}"`), ...range(50).map((i) => `"b${i}"`)].join(" | ")}
  > = true`

it("keeps exact types through 100 steps and 50 branches, with a bounded amount of work for the compiler", () => {
  writeFileSync(join(cwd, "large.ts"), program)
  writeFileSync(join(cwd, "tsconfig.json"), JSON.stringify({ extends: resolve("tsconfig.json"), include: ["*.ts"] }))
  const { status, stdout } = spawnSync(
    resolve("node_modules/.bin/tsc"),
    ["--extendedDiagnostics", "--singleThreaded"],
    { cwd, encoding: "utf8" }
  )
  expect(status, stdout).toBe(0)
  expect(Number(/Instantiations: +(\d+)/.exec(stdout)![1])).toBeLessThan(1_500_000)
})

it("does not multiply the compiler's work with each match, condition or parallel block in a row", () => {
  const blocks = range(8).map((i) => {
    const side = (field: string, from: string) => `(b) => b.step("s", (p) => ({ ${field}${i}: p.${from} + 1 }))`
    const first = side("m", i === 0 ? "n" : `a${i - 1}`)
    return `.match("m${i}", "tier", { a: ${first}, b: ${first}, c: ${first} })
      .when("w${i}", (p) => p.n > 0, ${side("w", `m${i}`)}, ${side("w", `m${i}`)})
      .parallel("p${i}", { a: ${side("a", `w${i}`)}, b: ${side("b", `w${i}`)} })`
  })
  const source = `import { Workflow } from "effect-switchyard"
    const blocks = Workflow.make<{ n: number; tier: "a" | "b" | "c" }>("Blocks")${blocks.join("")}.returning((p) => p.a7)
    export const exact: Workflow.Runnable<never, number> = blocks`
  writeFileSync(join(cwd, "large.ts"), source)
  writeFileSync(join(cwd, "tsconfig.json"), JSON.stringify({ extends: resolve("tsconfig.json"), include: ["*.ts"] }))
  const options = { cwd, encoding: "utf8", timeout: 50_000 } as const
  const { status, stdout } = spawnSync(
    resolve("node_modules/.bin/tsc"),
    ["--extendedDiagnostics", "--singleThreaded"],
    options
  )
  expect(status, stdout).toBe(0)
  expect(Number(/Instantiations: +(\d+)/.exec(stdout)![1])).toBeLessThan(1_500_000)
})

it("checks 100 steps with 20 three-way matches with a bounded amount of work for the compiler", () => {
  const steps = range(100).map((i) => {
    const arm = `(b) => b.step("s", (p) => ({ m${i}: p.f${i} }))`
    const match = i % 5 === 4 ? `.match("m${i}", "tier", { a: ${arm}, b: ${arm}, c: ${arm} })` : ""
    return `.step("${i}", (p) => ({ f${i}: p.${i === 0 ? "n" : i % 5 === 0 ? `m${i - 1}` : `f${i - 1}`} + 1 }))${match}`
  })
  const source = `import { Workflow } from "effect-switchyard"
    const large = Workflow.make<{ n: number; tier: "a" | "b" | "c" }>("Large")${steps.join("")}.returning((p) => p.m99)
    export const exact: Workflow.Runnable<never, number> = large`
  writeFileSync(join(cwd, "large.ts"), source)
  writeFileSync(join(cwd, "tsconfig.json"), JSON.stringify({ extends: resolve("tsconfig.json"), include: ["*.ts"] }))
  const flags = ["--extendedDiagnostics", "--singleThreaded"]
  const { status, stdout } = spawnSync(resolve("node_modules/.bin/tsc"), flags, {
    cwd,
    encoding: "utf8",
    timeout: 50_000
  })
  expect(status, stdout).toBe(0)
  expect(Number(/Instantiations: +(\d+)/.exec(stdout)![1])).toBeLessThan(1_000_000)
})
