/** Installs the package as a user would, outside the checkout. This needs the npm registry, or a warm cache. */
import { afterAll, beforeAll, describe, expect, it } from "@effect/vitest"
import { execFile, execFileSync } from "node:child_process"
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { delimiter, dirname, join, resolve } from "node:path"
import { promisify } from "node:util"
import { tutorialReader } from "./docs/tutorial.ts"

const manifest = JSON.parse(readFileSync("package.json", "utf8"))
const { devDependencies, version } = manifest
const root = mkdtempSync(join(tmpdir(), "switchyard-package-"))
const source = join(root, "source")
const tarball = join(root, `effect-switchyard-${version}.tgz`)
const slow = 600_000

// What a user's shell has: nothing from this checkout's node_modules, and nothing from the npm that runs the tests.
const userPath = process.env.PATH!.split(delimiter).filter((folder) => !folder.includes("node_modules"))
const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_(package|lifecycle|config_(local_prefix|allow))/.test(name))
  ),
  PATH: userPath.join(delimiter)
}
const run = async (cwd: string, program: string, ...args: Array<string>) => {
  const failed = (error: any) => Promise.reject(new Error(`${error.message}\n${error.stdout}`))
  return (await promisify(execFile)(program, args, { cwd, env }).catch(failed)).stdout
}
const install = (cwd: string, ...packages: Array<string>) =>
  run(cwd, "npm", "install", "--prefer-offline", "--no-audit", "--no-fund", "--save-exact", ...packages)

// npm links a folder, and unpacks nothing. The tutorial's set-up installs these from the registry.
const linked = (name: string) => resolve("node_modules", name)

const node20 = userPath
  .map((folder) => join(folder, "node"))
  .find((path) => existsSync(path) && execFileSync(path, ["-v"], { encoding: "utf8" }).startsWith("v20."))
if (node20 === undefined)
  process.stderr.write("Not trying the installed package on Node 20: there is none on the PATH.\n")
const nodes = [process.execPath, ...(node20 ? [node20] : [])]

const module = `
  import { Effect, Schema } from "effect"
  import { Workflow } from "effect-switchyard"
  export default Workflow.make("Double", { input: Schema.Struct({ n: Schema.Int }) })
    .step("double", (p) => Effect.succeed({ twice: p.n * 2 }), { undo: () => {} })
    .returning((p) => p.twice)`
const program = `
  import { Effect } from "effect"
  import workflow from "./double.js"
  for (const entry of ["wire", "testing", "http", "records", "durable"]) await import("effect-switchyard/" + entry)
  console.log(await Effect.runPromise(workflow.run({ n: 21 })))`
const tables = `
  import { Effect, Schema } from "effect"
  import { DecisionTable, TableFile } from "effect-switchyard/tables"
  import { readFileSync } from "node:fs"
  const input = Schema.Struct({ score: Schema.Int, term: Schema.Int, amount: Schema.Int })
  const pricing = DecisionTable.make("Pricing", { input, output: Schema.Struct({ apr: Schema.Finite, fee: Schema.Int }), hit: "unique" })
  const bytes = readFileSync("node_modules/effect-switchyard/examples/lending/pricing.xlsx")
  const rules = await Effect.runPromise(TableFile.fromBytes(pricing, bytes))
  console.log(rules.decide({ score: 800, term: 12, amount: 1 }).success.apr, rules.check().complete)`

const toolsForChecks = [
  "@arethetypeswrong/cli",
  "@effect/vitest",
  "@grpc/grpc-js",
  "@seriousme/openapi-schema-validator",
  "axe-core",
  "hono",
  "jsdom",
  "lezer-feel",
  "mermaid",
  "oxfmt",
  "oxlint",
  "playwright-core",
  "publint",
  "typescript-5.9",
  "vitest"
]

beforeAll(async () => {
  const files = execFileSync("git", ["ls-files", "--cached", "--others", "--exclude-standard"], { encoding: "utf8" })
  for (const file of files.split("\n").filter((file) => existsSync(file))) cpSync(file, join(source, file))
  symlinkSync(resolve("node_modules"), join(source, "node_modules"))
  await run(source, "npm", "pack", "--pack-destination", root)

  // From a git URL, npm installs the dev dependencies in order to build. The tools that no build runs are most of that.
  const forBuild = Object.entries(devDependencies).filter(([name]) => !toolsForChecks.includes(name))
  writeFileSync(
    join(source, "package.json"),
    JSON.stringify({ ...manifest, devDependencies: Object.fromEntries(forBuild) })
  )
  await run(source, "git", "init", "-q")
  await run(source, "git", "add", ".")
  await run(source, "git", "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-qm", "Copy")
}, slow)
afterAll(() => rmSync(root, { recursive: true }), slow)

it(
  "passes publint and attw",
  async () => {
    expect(await run(root, process.execPath, resolve("node_modules/.bin/publint"), "--strict", tarball)).toContain(
      "All good"
    )
    expect(await run(source, process.execPath, resolve("node_modules/.bin/attw"), tarball)).toContain(
      "effect-switchyard/wire"
    )
  },
  slow
)

it("names no registry in its lock files", () => {
  for (const lock of ["package-lock.json", "bench/package-lock.json"]) {
    expect(readFileSync(lock, "utf8")).not.toContain('"resolved"')
  }
})

// Each folder is worked on beside the others, and its own tests take turns.
const inTurn = { concurrent: false, timeout: slow }

describe.concurrent.each([
  ["a tarball", tarball],
  ["a git URL", `git+file://${source}`]
])("installed from %s", (kind, spec) => {
  const app = join(root, kind.replaceAll(" ", "-"))

  beforeAll(async () => {
    mkdirSync(app)
    const files = {
      "package.json": '{ "type": "module" }',
      "double.js": module,
      "main.js": program,
      "tables.js": tables,
      "in.csv": "n\n4\n"
    }
    for (const [name, text] of Object.entries(files)) writeFileSync(join(app, name), text)
    await install(app, linked("effect"), spec)
  }, slow)

  it("runs a workflow with no optional peer", inTurn, async () => {
    expect(existsSync(join(app, "node_modules/@effect"))).toBe(false)
    for (const node of nodes) expect(await run(app, node, "main.js")).toBe("42\n")
  })

  it("reads a workbook with the libraries that came with it", inTurn, async () => {
    for (const node of nodes) expect(await run(app, node, "tables.js")).toBe("0.059 true\n")
  })

  it("has a command that says which peer it lacks, and works with it", inTurn, async () => {
    const peer = `@effect/platform-node@${devDependencies.effect}`
    const command = ["node_modules/.bin/switchyard", "run", "double.js", "in.csv", "--json"]
    await expect(run(app, process.execPath, ...command)).rejects.toThrow(peer)
    await install(app, linked("@effect/platform-node"))
    for (const node of nodes) {
      expect(JSON.parse(await run(app, node, ...command))).toEqual({ record: 1, status: "succeeded", result: 8 })
    }
    expect(await run(app, resolve(app, command[0]!), "graph", "double.js")).toContain("flowchart")
  })
})

describe.concurrent("in the folder that the tutorial sets up", () => {
  let reader: ReturnType<typeof tutorialReader>

  beforeAll(() => {
    const PATH = [dirname(process.execPath), env.PATH].join(delimiter)
    const npm = { npm_config_prefer_offline: "true", npm_config_audit: "false", npm_config_fund: "false" }
    reader = tutorialReader(root, { ...env, ...npm, PATH, NO_COLOR: "1" })
    return reader.setUp(slow)
  }, slow)
  afterAll(() => reader.close())

  it("has the versions that the other tests use", inTurn, () => {
    const pinned = Array.from(reader.setUpCommands.matchAll(/(\S+)@(\d\S+)/g), ([, name, pin]) => [name, pin])
    expect(pinned).toContainEqual(["effect", devDependencies.effect])
    expect(devDependencies).toMatchObject(Object.fromEntries(pinned))
  })

  it("follows the tutorial, in which a run is killed and repaired and charges once", inTurn, async () => {
    const transcript = await reader.follow()
    expect(transcript.match(/^\w+ (a room for )?grace.*/gm)).toEqual([
      "reserved a room for grace",
      "charged grace £270",
      "sent grace a confirmation"
    ])
  })

  it("ships the notes for coding agents, and the pages that they link to", inTurn, () => {
    for (const file of ["AGENTS.md", "docs/api/Workflow.md", "docs/recipes.md"]) {
      expect(existsSync(join(reader.folder, "node_modules/effect-switchyard", file)), file).toBe(true)
    }
  })

  it("type-checks the examples and the type tests as users' code, on TypeScript 5.9 and 7", inTurn, async () => {
    // Those that import Effect are copied, so that they find the folder's own.
    const installed = (name: string) => join(reader.folder, "node_modules", name)
    for (const name of ["@effect/sql-pg", "@effect/vitest"]) cpSync(linked(name), installed(name), { recursive: true })
    symlinkSync(linked("vitest"), installed("vitest"))
    const app = join(reader.folder, "typed")
    for (const folder of ["examples", "test"]) cpSync(folder, join(app, folder), { recursive: true })
    const compilerOptions = {
      strict: true,
      module: "NodeNext",
      target: "ES2023",
      types: ["node"],
      skipLibCheck: true,
      noEmit: true,
      declaration: true,
      allowImportingTsExtensions: true
    }
    const projects = {
      "exact.json": { exactOptionalPropertyTypes: true, include: ["examples", "test/**/*.test-d.ts"] },
      "loose.json": { exactOptionalPropertyTypes: false, include: ["examples"] }
    }
    for (const [name, { exactOptionalPropertyTypes, include }] of Object.entries(projects)) {
      const project = { compilerOptions: { ...compilerOptions, exactOptionalPropertyTypes }, include }
      writeFileSync(join(app, name), JSON.stringify(project))
    }
    // One process checks both projects, and parses Effect's declarations once.
    const args = ["--build", "--force", ...Object.keys(projects)]
    for (const compiler of ["typescript-5.9", "typescript"]) {
      expect(await run(app, process.execPath, resolve("node_modules", compiler, "bin/tsc"), ...args)).toBe("")
    }
  })
})
