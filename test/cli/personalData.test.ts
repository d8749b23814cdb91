import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { join } from "node:path"
import { runnerOn, runWith } from "../durable/databases.ts"
import { bytesOf, marksIn, underA } from "../durable/sealing.ts"
import { fromSource, moduleAt, ndjson, until, workspace } from "./support.ts"

const [a, b] = [1, 2].map((fill) => Buffer.alloc(32, fill).toString("base64"))
const withEnvironment = (...settings: Array<string>) => workspace(["env", ...settings, ...fromSource])

const apply = Workflow.make<{ name: string }>("Apply").step("greet", (p) => ({ greeting: `Dear ${p.name}` }))

const stored = async (encryption?: Durable.Encryption) => {
  const db = join(workspace().cwd, "runs.db")
  const start = (name: string) => Durable.run(apply, { name: `MARK-${name}` }, { key: name, tags: { customer: name } })
  await runWith(runnerOn(db, { workflows: [apply], encryption }), Effect.forEach(["ann", "bo"], start))
  return db
}

it("shows values with keys from the environment or a file, and works without them", async () => {
  const db = await stored(underA)
  const show = ["runs", "show", "ann", "--workflow", "Apply", "--values", "--db", db]
  const fromFile = withEnvironment("SWITCHYARD_KEYS_FILE=keys")
  fromFile.write("keys", `# the next one\r\nb:${b}\r\na:${a}\r\n`)
  const spaces = [workspace(), withEnvironment(`SWITCHYARD_KEYS=a:${a}`), fromFile]
  const [without, ...withKeys] = await Promise.all(spaces.map(({ run }) => run(...show)))
  expect(without).toMatchObject({ code: 0, stdout: expect.stringContaining("[Encrypted]") })
  expect(without!.stdout).not.toContain("MARK")
  for (const { stdout } of withKeys) expect(stdout).toContain("Dear MARK-ann")
})

it("names a key that is wrong or misspelt, and prints none", async () => {
  const db = await stored(underA)
  const cases = {
    [`SWITCHYARD_KEYS=a:${b}`]: 'The key "a" is not the one',
    [`SWITCHYARD_KEYS=${a}`]: "Key 1 of SWITCHYARD_KEYS cannot be read",
    [`SWITCHYARD_KEYS_FILE=a:${a}`]: "Cannot read SWITCHYARD_KEYS_FILE: ENOENT"
  }
  for (const [setting, message] of Object.entries(cases)) {
    const { code, stderr } = await withEnvironment(setting).run("runs", "list", "--db", db)
    expect([code, stderr]).toEqual([2, expect.stringContaining(message)])
    expect(stderr).not.toMatch(/AQEB|AgIC/)
  }
})

it("gives the inspector the same keys", async () => {
  const db = await stored(underA)
  const [{ id }] = (await workspace().run("runs", "list", "--db", db, "--json", "--key", "ann")).lines()
  const pageOf = async (space: ReturnType<typeof workspace>) => {
    const { seen } = space.start("ui", "--db", db)
    await until(() => seen.stdout.includes("\n"))
    const [origin, token] = seen.stdout.trim().split("/#token=")
    const response = await fetch(`${origin}/api/data?id=${id}`, { headers: { authorization: `Bearer ${token}` } })
    return response.text()
  }
  const [without, withKey] = await Promise.all([workspace(), withEnvironment(`SWITCHYARD_KEYS=a:${a}`)].map(pageOf))
  expect(without).toContain("[Encrypted]")
  expect(without).not.toContain("MARK")
  expect(withKey).toContain("MARK-ann")
})

it("turns encryption on only when it is told to, and reencrypts", async () => {
  const db = await stored()
  const keys = `SWITCHYARD_KEYS=a:${a}`
  const refused = await withEnvironment(keys).run("runs", "reencrypt", "--db", db)
  expect([refused.code, refused.stderr]).toEqual([2, expect.stringContaining("SWITCHYARD_CURRENT_KEY")])
  const { stdout } = await withEnvironment(keys, "SWITCHYARD_CURRENT_KEY=a").run("runs", "reencrypt", "--db", db)
  expect([stdout, marksIn(db)]).toEqual([expect.stringContaining('Reencrypted 2 runs with the key "a"'), []])
})

it.each([
  ["ledger.ts", { pence: 5, note: "MARK-record" }],
  ["greeting.ts", { name: "MARK-record" }]
])("encrypts the runs that it executes with the first key: %s", async (module, record) => {
  const { cwd, pipe } = withEnvironment(`SWITCHYARD_KEYS=b:${b},a:${a}`)
  const db = join(cwd, "runs.db")
  const { code, stderr } = await pipe(ndjson([record]), "run", moduleAt(module), "-", "--db", db)
  expect([code, marksIn(db)], stderr).toEqual([0, []])
  expect(bytesOf(db)).toContain('"sealedBy":"b"')
})

it("lists what it would erase until it is told to go ahead", async () => {
  const db = await stored()
  const erase = (...args: Array<string>) => workspace().run("runs", "erase", "--db", db, ...args)
  const [byTag, one, none] = await Promise.all([
    erase("--tag", "customer=ann"),
    erase("bo", "--workflow", "Apply", "--dry-run", "--json"),
    erase("--yes")
  ])
  expect(byTag).toMatchObject({ code: 0, stdout: expect.stringMatching(/^\w{32} {2}Apply {2}ann: would erase\n$/) })
  expect(one.lines()).toMatchObject([{ key: "bo", status: "previewed" }])
  expect([none.code, marksIn(db)]).toEqual([2, ["MARK-ann", "MARK-bo"]])
  expect(await erase("--tag", "customer=ann", "--yes")).toMatchObject({
    code: 0,
    stderr: expect.stringContaining("1 run erased.")
  })
  expect(marksIn(db)).toEqual(["MARK-bo"])
})
