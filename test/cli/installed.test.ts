import { execFileSync } from "node:child_process"
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { delimiter, join } from "node:path"
import { afterAll, beforeAll, expect, it } from "vitest"
import { root, workspace } from "./support.ts"

// A real Node 20 where the PATH has one, and otherwise this Node without the two things that Node 20 lacks.
const node20 = (process.env.PATH ?? "")
  .split(delimiter)
  .map((folder) => join(folder, "node"))
  .find((path) => existsSync(path) && execFileSync(path, ["-v"], { encoding: "utf8" }).startsWith("v20."))
const oldNode = node20 ? [node20] : [process.execPath, "--no-experimental-strip-types", "--no-experimental-sqlite"]

const manifest = JSON.parse(readFileSync(join(root, "package.json"), "utf8"))
const version = manifest.devDependencies.effect
const folder = mkdtempSync(join(tmpdir(), "switchyard-installed-"))

beforeAll(() => {
  const flags = ["-p", "tsconfig.build.json", "--noCheck", "--outDir", join(folder, "dist")]
  execFileSync(join(root, "node_modules/.bin/tsc"), flags, { cwd: root })
})
afterAll(() => rmSync(folder, { recursive: true, force: true }))

/** A project with the built package and these peers. */
const project = (...peers: Array<string>) => {
  const path = mkdtempSync(join(folder, "project-"))
  const own = join(path, "node_modules/effect-switchyard")
  cpSync(join(folder, "dist"), join(own, "dist"), { recursive: true })
  cpSync(join(root, "package.json"), join(own, "package.json"))
  mkdirSync(join(path, "node_modules/@effect"))
  for (const name of ["sorted-btree", ...peers]) {
    symlinkSync(join(root, "node_modules", name), join(path, "node_modules", name))
  }
  const source = `import { Schema } from "effect"
    import { Workflow } from "effect-switchyard"
    export default Workflow.make("Double", { input: Schema.Struct({ n: Schema.Int }) }).returning(({ n }) => n * 2)`
  for (const name of ["double.mjs", "double.mts"]) writeFileSync(join(path, name), source)
  return { path, bin: join(own, manifest.bin.switchyard), js: join(path, "double.mjs"), ts: join(path, "double.mts") }
}

const refusal = (text: string) => ({ code: 2, stdout: "", stderr: expect.stringContaining(text) })

it("on Node 20 runs a JavaScript module, and names the Node that TypeScript and SQLite need", async () => {
  const { bin, js, ts } = project("effect", "@effect/platform-node")
  const { pipe, run } = workspace([...oldNode, bin])
  expect(await pipe("n\n21\n", "run", js, "-", "--json")).toMatchObject({
    code: 0,
    stdout: '{"record":1,"status":"succeeded","result":42}\n'
  })
  expect(await run("graph", ts)).toMatchObject(refusal("A TypeScript module needs Node 22.18 or later"))
  expect(await run("run", js, "-", "--db", "runs.db")).toMatchObject(refusal("SQLite needs Node 22.16 or later"))
})

it("names a missing driver at the version of the installed effect", async () => {
  const { run } = workspace([process.execPath, project("effect", "@effect/platform-node").bin])
  expect(await run("runs", "list", "--db", "a.db")).toMatchObject(refusal(`@effect/sql-sqlite-node@${version}\n`))
})

it("names missing and mismatched peers before it imports any", async () => {
  const { bin, path } = project()
  const { run } = workspace([...oldNode, bin])
  const command = `npm install --save-exact effect@${version} @effect/platform-node@${version}\n`
  expect(await run("--help")).toMatchObject(refusal(command))

  for (const [name, version] of [["effect", "4.10.0"] as const, ["@effect/platform-node", "4.0.6"] as const]) {
    mkdirSync(join(path, "node_modules", name))
    writeFileSync(join(path, "node_modules", name, "package.json"), JSON.stringify({ version }))
  }
  expect(await run("--help")).toMatchObject(
    refusal("not 4.0.6. Run: npm install --save-exact @effect/platform-node@4.10.0\n")
  )
})
