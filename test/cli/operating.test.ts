import * as NodeServices from "@effect/platform-node/NodeServices"
import { expect, it } from "@effect/vitest"
import { Cause, Effect, Exit, Logger, Option, Redacted, Schema } from "effect"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { CliOutput, Command } from "effect/cli"
import { join } from "node:path"
import { check, graph } from "../../src/cli/commands.ts"
import { runs } from "../../src/cli/runs.ts"
import { schedules } from "../../src/cli/schedules.ts"
import { Screen } from "../../src/cli/screen.ts"
import { runnerOn, runWith } from "../durable/databases.ts"
import { reaches, scratch, until as eventually } from "../durable/support.ts"
import { moduleAt, ndjson, until, workspace } from "./support.ts"

const file = scratch()
const billing = moduleAt("billing.ts")
const switchyard = Command.make("switchyard").pipe(Command.withSubcommands([runs, schedules, graph, check]))

/** Runs a command in this process, which is far quicker than starting one. */
const commandOn =
  (db?: string) =>
  async (...args: Array<string>) => {
    const [out, notes] = [[] as Array<string>, [] as Array<string>]
    const screen = {
      print: (it) => out.push(it),
      note: (it) => notes.push(it),
      broken: () => {},
      ready: Effect.void
    } as Partial<Screen>
    const present = (event: any) => Effect.sync(() => notes.push(event.errors?.[0].message))
    const exit = await Command.runWith(switchyard, { version: "0" })(db ? [...args, "--db", db] : args).pipe(
      Effect.provideService(Screen, screen as Screen),
      Effect.provide([
        NodeServices.layer,
        CliOutput.layerPresenter({ present }),
        Logger.layer([Logger.make(({ message }) => notes.push(`${message}`))])
      ]),
      Effect.runPromiseExit
    )
    const quit: any = Exit.isFailure(exit) ? Cause.squash(exit.cause) : { code: 0 }
    return {
      code: quit.code ?? 2,
      out: out.join("\n"),
      notes: [...notes, quit.reason ?? ""].join("\n"),
      json: () => out.map((line) => JSON.parse(line))
    }
  }

const scene = (
  workflows: Array<any>,
  test: (cli: (...args: Array<string>) => Effect.Effect<any>, logs: Array<string>) => Generator<any, void, any>
) => {
  const [db, logs] = [file(), [] as Array<string>]
  const cli = (...args: Array<string>) => Effect.promise(() => commandOn(db)(...args))
  return runWith(runnerOn(db, { workflows }, logs), Effect.gen(() => test(cli, logs)) as never)
}

it("asks a run, sends a signal once by its id, and shows progress", () => {
  const quote = Signal.make("quote", Schema.Int, {
    reply: Schema.Struct({ price: Schema.Int, token: Schema.Redacted(Schema.String) })
  })
  const done = Signal.make("done", Schema.Int)
  const desk = Workflow.make("Desk", { progress: Schema.Struct({ stage: Schema.String }) })
    .progress("open", () => ({ stage: "open" }))
    .waitFor("asked", quote, { deadline: "1 hour" })
    .reply("answer", quote, (p) => ({ price: p.quote * 2, token: Redacted.make("hush") }))
    .waitFor("first", done, { deadline: "1 hour" })
    .waitFor("second", done, { deadline: "1 hour" })
    .progress("closed", (p) => ({ stage: `closed ${p.done}` }))
    .returning(() => "done")
  return scene([desk], function* (cli) {
    const id = yield* Durable.start(desk, undefined)
    expect((yield* cli("runs", "ask", id, "quote", "4")).json()).toEqual([{ price: 8, token: "<redacted>" }])
    expect((yield* cli("runs", "show", id)).out).toMatch(/^Progress +\{"stage":"open"\}$/m)
    expect(yield* cli("runs", "ask", id, "quote", "5", "--timeout", "1 minute")).toMatchObject({
      code: 1,
      notes: expect.stringContaining("the run went on without a reply. The signal was withdrawn")
    })
    expect((yield* cli("runs", "signal", id, "done", "1", "--id", " ")).notes).toContain("--id must not be blank")
    for (const name of ["a", "a", "b"]) yield* cli("runs", "signal", id, "done", name === "a" ? "1" : "2", "--id", name)
    expect((yield* cli("runs", "watch", id)).out).toContain('succeeded, progress {"stage":"closed 2"}')
    expect((yield* cli("runs", "show", id, "--json")).json()[0].progress).toEqual({ stage: "closed 2" })
  })
})

const settled = (id: string) => eventually(Effect.map(Durable.find(id), (run) => Option.getOrThrow(run).settled))

const shop = (onDefect?: "hold") => {
  const [calls, broken] = [[] as Array<string>, new Set<string>()]
  const call = (what: string) => (p: { id: string }) =>
    Effect.suspend(() => {
      calls.push(`${what} ${p.id}`)
      if (broken.has(`throw ${what}`)) throw new TypeError(`a bug, ${"told at great length, ".repeat(10)}`)
      return broken.has(what) || broken.has(`${what} ${p.id}`) ? Effect.fail(`${what} is down`) : Effect.void
    })
  const order = Workflow.make("Order", { input: Schema.Struct({ id: Schema.String }), key: (p) => p.id, onDefect })
    .step("charge", call("charge"), { undo: call("refund") })
    .step("ship", call("ship"))
    .step("mail", () => ({ note: "\u001b[2J" }))
  return { broken, calls, order }
}

it("logs one error for a run that nobody awaits, with the run, the step and the undo, and can spare it from pruning", () => {
  const { broken, calls, order } = shop()
  return scene([order], function* (cli, logs) {
    broken.add("throw ship").add("refund a")
    const id = yield* Effect.tap(Durable.start(order, { id: "a" }), settled)
    yield* eventually(() => logs.length > 0)
    expect(logs).toEqual([expect.stringMatching(`^Error: .*${id}.* failed at "ship".*could not undo "charge"`)])
    yield* Effect.tap(Durable.start(order, { id: "b" }), settled)
    expect((yield* cli("runs", "list", "--failed-rollback", "--json")).json()).toMatchObject([
      { id, rollbackFailed: true }
    ])
    expect(yield* cli("runs", "retry", id)).toMatchObject({ code: 1, notes: expect.stringContaining("an undo failed") })

    const prune = ["runs", "prune", "--status", "failed", "--older-than", "0 seconds"]
    expect(yield* cli(...prune, "--keep-failed-rollbacks")).toMatchObject({ out: "Pruned 1 run", notes: "" })
    expect(yield* cli(...prune)).toMatchObject({
      out: "Pruned 1 run",
      notes: expect.stringMatching(`${id}.*still stand`)
    })
    expect(calls.filter((call) => call === "charge a")).toHaveLength(1)
  })
})

it("prunes one run by its id or its key, and says why one must stay", () => {
  const { order } = shop()
  const basket = Workflow.make("Basket").child("order", order, () => ({ id: "c" }))
  return scene([order, basket], function* (cli) {
    const [a] = yield* Effect.forEach(["a", "b"], (id) => Effect.tap(Durable.start(order, { id }), settled))
    const parent = yield* Effect.tap(Durable.start(basket, undefined), settled)
    yield* settled((yield* Durable.list({ parent }))[0]!.id)
    expect(yield* cli("runs", "prune")).toMatchObject({ code: 2, notes: expect.stringContaining("--older-than") })
    expect(yield* cli("runs", "prune", a!, "--older-than", "1 day")).toMatchObject({ code: 1 })
    expect(yield* cli("runs", "prune", a!)).toMatchObject({ code: 0, out: "Pruned 1 run" })
    expect(yield* cli("runs", "prune", a!)).toMatchObject({ code: 1, notes: expect.stringContaining("There is no") })
    expect(yield* cli("runs", "prune", "b", "--workflow", "Order")).toMatchObject({ out: "Pruned 1 run" })
    expect(yield* cli("runs", "prune", "c", "--workflow", "Order")).toMatchObject({
      code: 1,
      notes: expect.stringContaining(`Prune the run ${parent}`)
    })
    expect(yield* cli("runs", "prune", parent)).toMatchObject({ out: "Pruned 2 runs" })
  })
})

it("previews the repair of a filter until it is confirmed, and repairs one run at once", () => {
  const { broken, calls, order } = shop()
  return scene([order], function* (cli) {
    broken.add("ship").add("refund b")
    const start = (id: string, region: string) =>
      Effect.tap(Durable.start(order, { id }, { tags: { region } }), settled)
    const [a, b, c] = [yield* start("a", "eu=1"), yield* start("b", "eu=1"), yield* start("c", "us")]
    broken.clear()
    calls.length = 0

    const filter = ["runs", "retry", "--tag", "region=eu=1", "--from", "1 hour"]
    const preview = yield* cli(...filter)
    expect(preview.out).toContain(`${a}  Order  a: would retry\n  runs again: charge, ship\n  may then run: mail`)
    expect(preview.out).toContain(`${b}  Order  b: cannot retry: an undo failed`)
    expect(preview).toMatchObject({
      code: 0,
      notes: expect.stringMatching(/1 run would be retried, and 1 refused.*--yes/s)
    })
    expect((yield* cli("runs", "retry", c, "--preview")).out).toContain("would retry")
    expect(yield* Durable.list({ status: "failed" })).toHaveLength(3)

    const done = yield* cli(...filter, "--yes", "--json")
    expect(done.code).toBe(1)
    expect(done.json()).toMatchObject([
      { id: b, status: "refused" },
      { id: a, status: "repaired" }
    ])
    expect(yield* cli("runs", "watch", a)).toMatchObject({ code: 0, out: expect.stringMatching(/Z {2}succeeded$/) })
    expect((yield* cli("runs", "retry-undo", "--workflow", "Order", "b")).out).toContain("undoes: charge")
    expect(yield* cli("runs", "watch", b)).toMatchObject({
      code: 1,
      out: expect.stringMatching(/failed, ship is down$/)
    })
    expect(calls).toEqual(["charge a", "ship a", "refund b"])

    const { out } = yield* cli("runs", "show", a, "--values")
    expect(out).toMatch(/Tags +region=eu=1\n.*\nretry at .*Request {"id":"a"}\ncharge\n {2}input {2}{"id":"a"}/s)
    expect(out).toContain('output {"note":"\\u001b[2J"}')
    expect((yield* cli("runs", "show", a, "--json")).json()[0].report).not.toHaveProperty("request")
  })
})

it("shows holds, queueing and families, resumes and abandons, and does not retry a child beside its parent", () => {
  const { broken, calls, order } = shop("hold")
  const parent = Workflow.make<string>("Parent").child("order", order, (id) => ({ id }))
  const waits = Workflow.make("Waits").waitFor("wait", Signal.make("go", Schema.Null), { deadline: "1 day" })
  return scene([parent, waits], function* (cli) {
    broken.add("throw ship")
    const [top, other] = [yield* Durable.start(parent, "a"), yield* Durable.start(order, { id: "b" })]
    yield* eventually(Effect.map(Durable.list({ onHold: true }), (held) => held.length === 2))
    yield* reaches(top, "waiting")
    const [{ id: child }] = yield* Durable.list({ parent: top })
    expect((yield* cli("runs", "show", top)).out).toMatch(
      new RegExp(`waiting, for its child ${child} at order\n.*Children +${child}`, "s")
    )
    expect((yield* cli("runs", "show", top, "--json")).json()[0].waits).toEqual([{ path: "order", child }])
    expect((yield* cli("runs", "show", child)).out).toMatch(
      new RegExp(`on hold: it met a defect at "ship".*Parent +${top}`, "s")
    )
    yield* Durable.start(waits, undefined, { at: new Date("2100-01-01") })
    expect((yield* cli("runs", "list", "--workflow", "Waits")).out).toContain("queued until 2100-01-01T00:00:00Z")

    expect((yield* cli("runs", "abandon", other)).out).toContain("undoes: charge\n  outcome unknown: ship")
    yield* reaches(other, "cancelled")
    broken.clear()
    broken.add("ship")
    expect((yield* cli("runs", "resume", "--held", "--yes")).notes).toContain("1 run resumed.")
    yield* Effect.andThen(settled(top), settled(child))
    const previewed = (yield* cli("runs", "retry", "--to", "0 seconds", "--json")).json()
    expect(previewed).toMatchObject([
      { id: child, status: "refused", why: expect.stringMatching(`${top}.*retries this child as well`) },
      { id: top, status: "previewed" }
    ])
    expect(calls.filter((call) => call.startsWith("refund"))).toEqual(["refund b", "refund a"])
  })
})

it("lists by version what is not settled, and abandons an outbox without undoing its run", () => {
  const undone: Array<string> = []
  const v1 = Workflow.make("Join")
    .step("register", () => {}, { undo: () => undone.push("register") })
    .afterSuccess("mail", () => Effect.fail("no such address"))
  const v2 = Workflow.make("Join", { version: 2 }).sleep("wait", "1 day")
  return scene([v1, v2], function* (cli) {
    const id = yield* Durable.start(v1, undefined)
    yield* Durable.start(v2, undefined)
    yield* eventually(Effect.map(Durable.list({ onHold: true }), (held) => held.length === 1))
    const unsettled = cli("runs", "list", "--workflow", "Join", "--workflow-version", "1", "--unsettled", "--json")
    expect((yield* unsettled).json()).toMatchObject([{ id, settled: false }])

    expect((yield* cli("runs", "abandon", id)).out).not.toContain("undoes")
    yield* settled(id)
    expect([yield* Durable.status(id), undone, (yield* unsettled).json()]).toEqual(["succeeded", [], []])
  })
})

it("names both workflows when a result is asked of the wrong one", () => {
  const [ship, bill] = [Workflow.make("Ship"), Workflow.make("Bill")]
  return scene([ship, bill], function* () {
    const id = yield* Durable.start(ship, undefined)
    const error = yield* Effect.flip(Durable.result(bill, id))
    expect(error).toBeInstanceOf(Durable.RunNotFound)
    expect({ ...error }).toEqual({ _tag: "RunNotFound", run: id })
    expect(error.message).toBe(`There is no run "${id}" among the runs of "Bill": that is a run of "Ship"`)
  })
})

it("draws and checks the workflows of a worker's module", async () => {
  const [cli, versions] = [commandOn(), moduleAt("versions.ts")]
  expect(await cli("check", billing)).toMatchObject({
    code: 0,
    out: "Collect: 0 errors, 0 warnings\nClose: 0 errors, 0 warnings"
  })
  expect((await cli("check", billing, "--workflow", "Close")).out).toBe("Close: 0 errors, 0 warnings")
  expect(await cli("check", versions)).toMatchObject({
    code: 1,
    out: expect.stringMatching(/^error: .*"label".*\nShip, version 1: 1 error.*\nShip, version 2: 0 errors/)
  })

  expect((await cli("graph", versions)).out).toMatch(/^flowchart TD\n.*courier/s)
  expect((await cli("graph", billing, "--workflow", "Close")).out).toMatch(/^flowchart TD\n.*books/s)
  for (const args of [["graph"], ["graph", "--workflow", "Nope"], ["check", "--workflow", "Nope"]]) {
    expect(await cli(...args, billing)).toMatchObject({ code: 2, notes: expect.stringContaining('"Collect", "Close"') })
  }
})

it("refuses what makes no sense before it changes anything", () =>
  scene([], function* (cli) {
    const start = ["runs", "start", billing]
    const request = '{"customer":"c","card":"4242"}'
    const refusals = [
      [["runs", "retry", "--yes"], "Name a run, or give a filter"],
      [["runs", "retry", "some-id", "--status", "failed"], "not both"],
      [["runs", "list", "--from", "2026-02-31"], "a time such as"],
      [["runs", "list", "--to", "2026-02-01T10:00"], "a time such as"],
      [["runs", "list", "--tag", "a=1", "--tag", "a=2"], "each name only once"],
      [[...start, request], '"Collect", "Close"'],
      [[...start, "--workflow", "Collect", '{"card":"4242"'], "must be JSON"],
      [[...start, "--workflow", "Collect", '{"customer":"c","card":4242}'], "does not fit"],
      [[...start, "--workflow", "Collect", request, "--priority", "101"], "priority must be"]
    ] as const
    for (const [args, why] of refusals) {
      const refused = yield* cli(...args)
      expect(refused).toMatchObject({ code: 2, notes: expect.stringContaining(why) })
      expect(refused.notes).not.toContain("4242")
    }
    expect(yield* cli("schedules", "pause", "none")).toMatchObject({ code: 1 })
    expect(yield* Durable.list()).toEqual([])
  }))

it(
  "a worker executes a module's runs and schedules, and on SIGTERM finishes its step and undoes nothing",
  { timeout: 120_000 },
  async () => {
    const { cwd, log, start } = workspace()
    const cli = commandOn(join(cwd, "runs.db"))
    const worker = start("worker", billing, "--db", "runs.db", "--metrics")
    await until(() => worker.seen.stderr.includes("Working on Collect, Close, with 1 schedule"))

    expect((await cli("schedules", "list")).out).toMatch(/yearly +Close +0 3 29 2 \* +UTC +\d{4}-02-29T03:00:00Z/)
    await cli("schedules", "pause", "yearly")
    expect((await cli("schedules", "trigger", "yearly")).out).toContain('Triggered "yearly"')
    await until(() => log().includes("books"))
    // The schedule notes its run only after it has started it.
    await until(async () => (await cli("schedules", "list", "--json")).json()[0].lastRun)
    const [{ id: triggered }] = (await cli("runs", "list", "--tag", "schedule=yearly", "--json")).json()
    expect((await cli("schedules", "list", "--json")).json()).toMatchObject([{ paused: true, lastRun: triggered }])
    await cli("schedules", "resume", "yearly")
    expect((await cli("schedules", "list", "--json")).json()).toMatchObject([{ paused: false }])

    const collect = ["runs", "start", billing, "--workflow", "Collect"]
    const later = await cli(
      ...collect,
      '{"customer":"b","card":"x"}',
      "--at",
      "2 days",
      "--priority=-5",
      "--tag",
      "a=b",
      "--json"
    )
    expect(later.json()).toMatchObject([{ queued: "time", priority: -5, tags: { a: "b" } }])
    const id = (await cli(...collect, '{"customer":"a","card":"4242-4242","slow":true}', "--key", "k")).out
    await until(() => log().includes("charge a"))
    worker.child.kill("SIGTERM")
    expect(await worker.ended).toMatchObject({ code: 143, stdout: "", stderr: expect.stringContaining("Stopped.") })
    expect(log()).toEqual(["books", "charge a", "closed"])

    start("worker", billing, "--db", "runs.db")
    expect(await cli("runs", "watch", "--workflow", "Collect", "k")).toMatchObject({ code: 0 })
    expect(log().slice(3)).toEqual(["receipt a"])
    const shown =
      (await cli("runs", "show", id, "--values")).out + (await cli("runs", "show", id, "--values", "--json")).out
    expect(shown).toContain('"card":"<redacted>"')
    expect(shown).not.toContain("4242-4242")
  }
)

it("hides a secret in a record's error, and runs the record again after a retry", { timeout: 120_000 }, async () => {
  const { cwd, run, write } = workspace()
  const args = [
    "run",
    moduleAt("declines.ts"),
    write("a.ndjson", ndjson([{ card: "4242-4242" }])),
    "--db",
    "a.db",
    "--json"
  ]
  const failed = await run(...args)
  expect(failed.lines()).toMatchObject([{ error: { _tag: "Declined", card: "<redacted>" } }])
  expect(failed.stdout + failed.stderr).not.toContain("4242-4242")
  write("mended")
  await commandOn(join(cwd, "a.db"))("runs", "retry", "--status", "failed", "--yes")
  expect((await run(...args)).lines()).toEqual([{ record: 1, status: "succeeded", result: "charged" }])
})
