import { readFileSync } from "node:fs"
import { expect, it } from "vitest"
import { moduleAt, ndjson, sample, shop, until, workspace } from "./support.ts"

const jobs = moduleAt("jobs.ts")

it("sums up by outcome, gate and error, and names each record that failed", async () => {
  const { code, stderr, stdout } = await workspace().run("run", shop, sample)
  expect(stdout).toMatch(/^Orders: 14 records in .*\n +8 succeeded\n +4 rejected\n +1 cancellation\n/)
  expect(stdout).toMatch(/2 failed\n +1 CreditExceeded\n +1 OutOfStock\n$/)
  expect(stderr).toContain("record 9 failed: line 10: OutOfStock: 48 of N077 wanted, 20 left\n")
  expect(code).toBe(1)
})

it("exits with 0 when records are only rejected, and reads a spreadsheet's export like the clean file", async () => {
  const { pipe, run, write } = workspace()
  const rows = readFileSync(sample, "utf8").split("\n")
  const clean = [rows[0]!, rows[1]!, rows[4]!].join("\n")
  const saved = `\ufeffOrders\r\n\r\n${clean.replaceAll(",", ";").replaceAll(".", ",").replaceAll("\n", "\r\n")}`
  const expected = await pipe(clean, "run", shop, "-", "--json")
  expect(expected.lines()).toMatchObject([
    { record: 1, status: "succeeded", result: { _tag: "Processed", item: { UnitPrice: "12.75", pence: 7650 } } },
    { record: 2, status: "rejected", result: { gate: "cancellation" } }
  ])
  expect(expected).toMatchObject({ code: 0, stderr: "" })
  const actual = await run("run", shop, write("saved.csv", Buffer.from(saved, "utf16le")), "--json")
  expect(actual.stdout).toBe(expected.stdout)
})

it("prints one line for each record and nothing else, the same with and without a database", async () => {
  const { log, run, write } = workspace()
  const acts = ["chat", "decline", "undeclared", "throw", "database"]
  const records = [...acts.map((act, id) => ({ id, act })), { id: "x" }, { id: 7, act: "slow", on: "2011-03-25" }]
  const file = write("jobs.ndjson", ndjson(records))
  const plain = await run("run", jobs, file, "--json")
  expect(plain.lines()).toEqual([
    { record: 1, status: "succeeded", result: { id: "0", on: { _tag: "None" } } },
    { record: 2, status: "failed", error: { _tag: "Declined", amount: "2.55" } },
    { record: 3, status: "failed", error: { _tag: "Undeclared", count: "3" } },
    { record: 4, status: "failed", error: { _tag: "Defect", name: "TypeError", message: "a bug" } },
    { record: 5, status: "failed", error: expect.objectContaining({ reason: "No postgres://u:***@db/x\u001b[2J" }) },
    { record: 6, status: "invalid", error: expect.objectContaining({ _tag: "InvalidRecord", line: 6, field: "id" }) },
    { record: 7, status: "succeeded", result: { id: "7", on: { _tag: "Some", value: "2011-03-25T00:00:00.000Z" } } }
  ])
  expect(plain.stderr).toMatch(/logged \\u001b\]0;title\\u0007.*\nprinted\nwritten\n/)
  expect(plain.code).toBe(1)
  expect(log().filter((line) => line === "mail 7")).toHaveLength(1)

  const durable = await run("run", jobs, file, "--json", "--db", "runs.db")
  const rest = ({ lines }: typeof plain) => lines().filter(({ record }) => record !== 5)
  expect(rest(durable)).toEqual(rest(plain))
  expect(log().filter((line) => line === "mail 7")).toHaveLength(2)
  for (const { stderr, stdout } of [plain, durable]) {
    for (const unwanted of ["private", "hunter2", "\u001b"]) expect(stdout + stderr).not.toContain(unwanted)
  }
})

it("keeps the input's order while later records overtake a slow one", async () => {
  const { log, start, write } = workspace()
  const records = Array.from({ length: 40 }, (_, id) => ({ id, act: id === 0 ? "hold" : "" }))
  const { ended, seen } = start("run", jobs, write("a.ndjson", ndjson(records)), "--json", "--concurrency", "2")
  await until(() => log().includes("mail 39"))
  expect(seen.stdout).toBe("")
  write("go")
  expect((await ended).lines().map(({ result }) => Number(result.id))).toEqual(records.map(({ id }) => id))
})

it("on Ctrl-C undoes what is in flight, and reports every record that had an effect", async () => {
  const { log, start, write } = workspace()
  const acts = ["", "hold", "", "holdBadUndo", "holdAudit", ""]
  const file = write("a.ndjson", ndjson(acts.map((act, i) => ({ id: i + 1, act }))))
  const { child, ended } = start("run", jobs, file, "--json", "--concurrency", "3")
  await until(() => log().includes("audit"))
  child.kill("SIGINT")
  await until(() => log().includes("release 2"))
  write("audited")
  const { code, lines, stderr } = await ended
  expect(lines()).toMatchObject([
    { record: 1, status: "succeeded" },
    { record: 3, status: "succeeded" },
    { record: 4, status: "failed", error: { _tag: "RollbackFailed", failures: [{ path: "reserve", cause: "stuck" }] } },
    { record: 5, status: "succeeded" }
  ])
  expect(log().filter((line) => /release|6/.test(line))).toEqual(["release 2"])
  expect(stderr).toContain(
    "after record 5 (line 5): 4 records ended (3 succeeded, 1 failed). In flight: record 2. It was undone."
  )
  expect(code).toBe(130)
})

it("adds no step of its own to a run's traces", async () => {
  const { log, pipe } = workspace()
  expect(await pipe("act\nend\n", "run", moduleAt("traced.ts"), "-")).toMatchObject({ code: 0 })
  expect(log()).toEqual(["Traced", "reserve", "act"].map((name) => expect.stringMatching(`^span .*${name}$`)))
})

it("on Ctrl-C reports a failed undo with no finally step to tell, also that of a run inside a step", async () => {
  const { log, start, write } = workspace()
  const file = write("a.csv", "act\nclean\nbadUndo\ninner\n")
  const { child, ended } = start("run", moduleAt("traced.ts"), file, "--json", "--concurrency", "3")
  await until(() => log().includes("hang inner"))
  child.kill("SIGINT")
  const { lines, stderr } = await ended
  expect(lines()).toMatchObject([
    { record: 2, status: "failed", error: { _tag: "RollbackFailed", workflow: "Traced" } },
    { record: 3, status: "failed", error: { _tag: "RollbackFailed", workflow: "Inner" } }
  ])
  expect(stderr).toContain("In flight: record 1. It was undone.")
})

it("on Ctrl-C does not claim to have undone what has no undo", async () => {
  const { start, write } = workspace()
  const { child, ended, seen } = start("run", moduleAt("noUndo.ts"), write("a.ndjson", "{}"))
  await until(() => seen.stderr.includes("sent"))
  child.kill("SIGINT")
  expect((await ended).stderr).toContain("In flight: record 1. It was stopped part way, and no step has an undo.")
})

it("stops quietly once nobody reads its output, and leaves no record half done", async () => {
  const { log, start, write } = workspace()
  const records = Array.from({ length: 500 }, (_, id) => ({ id, act: id === 1 ? "hold" : "" }))
  const { child, ended, seen } = start("run", jobs, write("a.ndjson", ndjson(records)), "--json")
  await until(() => seen.stdout !== "")
  await new Promise((resolve) => child.stdout.destroy().on("close", resolve))
  write("go")
  expect(await ended).toMatchObject({ code: 141, stderr: "" })
  expect(log().sort()).toEqual(["act 0", "act 1", "mail 0", "mail 1", "reserve 0", "reserve 1"])
})

it("stops at a missing service, and names it", async () => {
  const { log, pipe } = workspace()
  const { code, stderr } = await pipe(ndjson([{ id: 1, act: "bank" }, { id: 2 }]), "run", jobs, "-")
  expect(stderr).toContain('needs the service "jobs/Bank": provide it in the Layer that the module exports as "layer"')
  expect(log()).toEqual(["reserve 1", "act 1", "release 1"])
  expect(code).toBe(2)
})

it("tells a file that breaks off from one that could not be begun", async () => {
  const { run, write } = workspace()
  const cut = await run("run", jobs, write("cut.csv", 'id,act\n1,\n2,"open\n'))
  expect(cut).toMatchObject({ code: 1, stderr: expect.stringMatching(/cut\.csv, line 3: .*Stopped after record 1/) })
  expect(await run("run", jobs, write("other.csv", "a,b\n1,2\n"))).toMatchObject({ code: 2, stdout: "" })
})

it.each([
  [["run", jobs, "nowhere.csv"], "nowhere.csv: there is no such file"],
  [["run", moduleAt("unsound.ts"), sample], "needs an input Schema"],
  [["run", moduleAt("../../../examples/retail/domain.ts"), sample], "a workflow or a policy as its default export"],
  [["run", shop, sample, "--max-record-size", "0"], "--max-record-size must be a whole number above 0"],
  [["run", shop, sample, "postgres://u:hun ter2@db/x"], 'argument: "postgres://u:***@db/x"'],
  [["run", shop, sample, "--db", "-"], "--db must be the path of a SQLite file"],
  [["explain", jobs, sample], "only a policy has gates"]
])("cannot start, and says why: case %#", async (args, why) => {
  expect(await workspace().run(...args)).toMatchObject({ code: 2, stdout: "", stderr: expect.stringContaining(why) })
})

it("explains each record's gates, and runs no processor", async () => {
  const { code, stdout } = await workspace().run("explain", shop, sample)
  expect(stdout).toContain("record 4, line 5\nOrders: rejected by cancellation\n├─ ✗ cancellation: Reject\n")
  // Two of these fail when they are processed.
  expect(stdout).toContain("10 admitted")
  expect(code).toBe(0)
})

it("draws and checks a module that has no input Schema", async () => {
  const { run } = workspace()
  const unsound = moduleAt("unsound.ts")
  expect(await run("graph", unsound)).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^flowchart TD\n.*ship/s)
  })
  expect(await run("check", unsound)).toMatchObject({ code: 1, stdout: expect.stringMatching(/^error: .*"label"/) })
  expect(await run("check", unsound, "--provided", "label")).toMatchObject({ code: 0 })
})
