/** `switchyard check --db` and `switchyard runs upgrade`. */
import * as NodeServices from "@effect/platform-node/NodeServices"
import { Cause, Effect, Exit, Layer, Option } from "effect"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { Command } from "effect/cli"
import { existsSync, writeFileSync } from "node:fs"
import { describe, expect, test } from "vitest"
import { check } from "../../src/cli/commands.ts"
import { Findings } from "../../src/cli/deploy/findings.ts"
import { runs } from "../../src/cli/runs.ts"
import { Screen } from "../../src/cli/screen.ts"
import { clientOn, databases, runnerOn, runWith } from "../durable/databases.ts"
import { until } from "../durable/support.ts"
import { storedIn } from "../durable/formats.ts"
import { begun, loan, rates, Rates, repay } from "./modules/loans.ts"
import { moduleAt, workspace } from "./support.ts"

const { file, kinds, sqlite } = databases()
const switchyard = Command.make("switchyard").pipe(Command.withSubcommands([check, runs]))

const cli = async (...args: Array<string>) => {
  const [out, notes] = [[] as Array<string>, [] as Array<string>]
  const screen = { print: (it) => out.push(it), note: (it) => notes.push(it), columns: () => {} } as Partial<Screen>
  const exit = await Command.runWith(switchyard, { version: "0" })(args).pipe(
    Effect.provideService(Screen, screen as Screen),
    Effect.provide(NodeServices.layer),
    Effect.runPromiseExit
  )
  const quit: any = Exit.isFailure(exit) ? Cause.squash(exit.cause) : { code: 0 }
  return { code: quit.code, out, notes: [...notes, quit.reason ?? ""].join("\n"), json: () => JSON.parse(out.join()) }
}

/** Writes a module that has these exports, and gives its path. */
const moduleOf = (exports: Record<string, unknown>) => {
  const path = `${file()}.mjs`
  Reflect.set(globalThis, Symbol.for(path), exports)
  writeFileSync(path, `export const { ${Object.keys(exports)} } = globalThis[Symbol.for(${JSON.stringify(path)})]`)
  return path
}

/** Starts a run for each number, and stops their runner once all of them wait or have ended. */
const inFlight = (db: string, workflow: any, numbers: Array<number>) => {
  const isAtRest = (id: string) => Effect.map(Durable.find(id), (run) => Option.getOrThrow(run).status !== "running")
  const started = Effect.forEach(numbers, (n) =>
    Effect.tap(Durable.start(workflow, { n }, { tags: { odd: `${n % 2 === 1}` } }), (id) => until(isAtRest(id)))
  )
  return runWith(runnerOn(db, { workflows: [workflow] }), started)
}

const failsAbove = (most: number, message: string) => (p: { readonly n: number }) => {
  if (p.n > most) throw new Error(`${message} ${p.n}`)
  return { fee: 1000 }
}

describe.each(kinds)("check --db on $name", (kind) => {
  test("it passes code that can go on, and groups the problems of code that cannot", async () => {
    const db = await kind.create()
    const ids = await inFlight(db, loan(1), [1, 2, 3, 4, 5])
    expect(await cli("check", moduleOf({ workflows: [loan(1)] }), "--db", db)).toMatchObject({
      code: 0,
      out: expect.arrayContaining(["Rehearsed 5 runs: no problem"])
    })

    const broken = moduleOf({ workflows: [loan(1, failsAbove(1, "no rate\u001b[2J for"))] })
    const { code, out } = await cli("check", broken, "--db", db)
    expect(code).toBe(1)
    expect(out.slice(-4)).toEqual([
      'problem: 4 runs of Loan, version 1, at "fee"',
      expect.stringContaining(
        'its replay now fails before "charge", which it had come to: Error: no rate\\u001b[2J for 5'
      ),
      `  such as ${ids[4]}, ${ids[3]}, ${ids[2]}`,
      "Rehearsed 5 runs: 4 with a problem"
    ])
    const printed = await cli("check", broken, "--db", db, "--json")
    expect(printed.code).toBe(1)
    expect(printed.json()).toMatchObject({
      ok: false,
      code: { ok: true },
      runs: 5,
      problems: 4,
      groups: [{ workflow: "Loan", version: 1, cause: "Unreadable", path: "fee", count: 4 }]
    })
  })

  test("it says which old versions can be dropped, and why the others cannot", async () => {
    const db = await kind.create()
    await inFlight(db, loan(1), [1])
    await inFlight(db, loan(2), [-2])
    for (const version of [3, 4, 5, 6, 7]) await inFlight(db, loan(version), [])
    const parentOf = (version: number, child: number) =>
      Workflow.make("Book", { version }).child("loan", loan(child) as any, () => ({ n: 1 }))
    const module = moduleOf({
      workflows: [loan(1), loan(2), loan(3), loan(7), loan(8), parentOf(1, 6), parentOf(2, 5)],
      schedules: [Durable.schedule("monthly", loan(4), { cron: "0 3 1 * *", request: () => ({ n: 9 }) })]
    })
    const { code, out } = await cli("check", module, "--db", db)
    expect(code).toBe(0)
    expect(out.filter((line) => /dropped|keep it/.test(line))).toEqual([
      "Book, version 1: can be dropped",
      "Loan, version 1: keep it: 1 unsettled run",
      "Loan, version 2: keep it: 1 failed or cancelled run that could be retried",
      "Loan, version 3: can be dropped",
      'Loan, version 4: keep it: the schedule "monthly" starts it',
      "Loan, version 5: keep it: version 2 of Book starts it as a child",
      "Loan, version 6: can be dropped",
      "Loan, version 7: keep it: no later version has been deployed yet, so runs of it may still start"
    ])
  })

  test("it leaves a database of the release before as it is, and warns of runs that it has no code for", async () => {
    const db = await storedIn(kind, 2)
    const { code, out } = await cli("check", moduleOf({ workflows: [loan(1)] }), "--db", db)
    expect(code).toBe(0)
    expect(out).toContainEqual(expect.stringMatching(/^warning: \d+ unsettled runs? of Stored, version 3: /))
    expect(await Effect.runPromise(kind.query(db, "SELECT * FROM switchyard_format"))).toBe("2")
  })
})

describe("check", () => {
  test("a dropped version is a problem for its unsettled runs, and a warning for its failed ones", async () => {
    const db = await sqlite.create()
    await inFlight(db, loan(1), [1, -1])
    const other = Workflow.make("Other")
    const module = moduleOf({ workflows: [loan(2), other] })
    expect((await cli("check", module, "--db", db, "--json")).json()).toMatchObject({
      groups: [{ cause: "Definition", count: 1 }],
      warnings: [expect.stringContaining("1 failed or cancelled run of Loan, version 1")]
    })
    const narrowed = await cli("check", module, "--db", db, "--json", "--workflow", "Other")
    expect(narrowed.json()).toMatchObject({ ok: true, runs: 0, warnings: [] })
  })

  test("the module's layer is built only if a pure step asks for a service", async () => {
    const db = await sqlite.create()
    await inFlight(db, loan(1), [1, 2])
    const asking = [loan(1, () => Rates.useSync(({ fee }) => ({ fee })))]
    const layer = Layer.effectDiscard(Effect.die("no secrets in a pipeline"))
    expect((await cli("check", moduleOf({ workflows: [loan(1)], layer }), "--db", db)).code).toBe(0)
    expect(await cli("check", moduleOf({ workflows: asking, layer: rates }), "--db", db)).toMatchObject({
      code: 0,
      out: expect.arrayContaining(["Rehearsed 2 runs: no problem"])
    })
    expect(await cli("check", moduleOf({ workflows: asking }), "--db", db)).toMatchObject({
      code: 2,
      notes: expect.stringContaining('needs the service "Rates"')
    })
  })

  test("a database that is not there is not made, and is no pass", async () => {
    const db = file()
    const ended = await cli("check", moduleOf({ workflows: [loan(1)] }), "--db", db)
    expect(ended).toMatchObject({ code: 2, notes: expect.stringContaining("There are no durable runs") })
    expect(existsSync(db)).toBe(false)
  })

  test("an error in the code fails it too, and --json needs no database", async () => {
    const db = await sqlite.create()
    const { run } = workspace()
    const ended = await run("check", moduleAt("versions.ts"), "--db", db, "--json")
    expect(ended.code).toBe(1)
    expect(ended.lines()).toMatchObject([{ ok: false, code: { ok: false }, runs: 0, problems: 0 }])
    expect((await cli("check", moduleAt("versions.ts"), "--json")).json()).toEqual({
      ok: false,
      code: ended.lines()[0].code
    })
  })
})

const versionsIn = async (db: string) =>
  Object.fromEntries((await runWith(clientOn(db), Durable.list())).map(({ key, version }) => [key, version]))

const month = { deadline: "30 days" } as const

describe.each(kinds)("runs upgrade on $name", (kind) => {
  test("it moves runs to the highest version, after which the old one can be dropped", async () => {
    const db = await kind.create()
    const [id] = await inFlight(db, loan(1), [1, 2, -3])
    const sent: Array<number> = []
    const next = loan(2).step("notice", ({ n }) => void sent.push(n))
    const module = moduleOf({ workflows: [next, loan(1)] })
    expect(await cli("runs", "upgrade", module, "--db", db, "--dry-run")).toMatchObject({
      code: 0,
      out: [
        "warning: No worker has had version 2 of Loan yet. A run that moves cannot go on until one has",
        "Loan to version 2: 3 runs would move, 0 would stay"
      ]
    })
    expect(await versionsIn(db)).toEqual({ 1: 1, 2: 1, "-3": 1 })

    const live = Effect.gen(function* () {
      const ended = yield* Effect.promise(() => cli("runs", "upgrade", module, "--db", db))
      expect(ended).toMatchObject({ code: 0, out: ["Loan to version 2: 3 runs moved, 0 stayed"] })
      yield* Signal.send(repay, id!, true)
      yield* Durable.result(next, id!)
    })
    await runWith(runnerOn(db, { workflows: [next, loan(1)] }), live)
    expect(sent).toEqual([1])
    expect((await cli("runs", "upgrade", module, "--db", db)).out).toEqual([
      "Loan to version 2: 0 runs moved, 0 stayed"
    ])
    expect((await cli("check", module, "--db", db)).out).toContain("Loan, version 1: can be dropped")
  })

  test("it groups the runs that stay, and exits with 1", async () => {
    const db = await kind.create()
    const ids = await inFlight(db, loan(1), [1, 2])
    const module = moduleOf({
      workflows: [
        begun(2)
          .step("notice", () => {})
          .waitFor("wait", repay, month)
      ]
    })
    const { code, out } = await cli("runs", "upgrade", module, "--db", db)
    expect(code).toBe(1)
    expect(out).toEqual([
      'stayed: 2 runs of Loan, version 1, at "notice"',
      expect.stringContaining("since"),
      `  ${ids[1]}, ${ids[0]}`,
      expect.stringContaining("No worker has had version 2"),
      "Loan to version 2: 0 runs moved, 2 stayed"
    ])
    expect((await cli("runs", "upgrade", module, "--db", db, "--json", "--dry-run")).json()).toMatchObject({
      ok: false,
      dryRun: true,
      workflows: [{ workflow: "Loan", to: 2, moved: 0, stayed: 2, groups: [{ path: "notice", count: 2 }] }]
    })
  })

  test("a dry run leaves a database of the release before as it is", async () => {
    const db = await storedIn(kind, 2)
    const module = moduleOf({ workflows: [Workflow.make("Stored", { version: 4 })] })
    const [found] = (await cli("runs", "upgrade", module, "--db", db, "--dry-run", "--json")).json().workflows
    expect(found.stayed).toBeGreaterThan(0)
    expect(await Effect.runPromise(kind.query(db, "SELECT * FROM switchyard_format"))).toBe("2")
  })
})

describe("runs upgrade", () => {
  test("filters choose the runs, and --to with --from takes them back", async () => {
    const db = await sqlite.create()
    await inFlight(db, loan(1), [1, 2, 3, 4, 5])
    const upgrade = (...args: Array<string>) =>
      cli("runs", "upgrade", moduleOf({ workflows: [loan(1), loan(2), loan(3)] }), "--db", db, ...args)
    await upgrade("--started-to", "1 hour")
    await upgrade("--key", "2", "--to", "2")
    await upgrade("--tag", "odd=true", "--limit", "2", "--started-from", "1 hour")
    expect(await versionsIn(db)).toEqual({ 1: 1, 2: 2, 3: 3, 4: 1, 5: 3 })
    expect((await upgrade("--to", "1")).out).toContainEqual(expect.stringContaining("To take them back, add --from 3"))
    await upgrade("--to", "1", "--from", "3")
    expect(await versionsIn(db)).toEqual({ 1: 1, 2: 2, 3: 1, 4: 1, 5: 1 })
  })

  test("a workflow or a version that the module lacks is refused, and so is a version of no one workflow", async () => {
    const db = await sqlite.create()
    const module = moduleOf({ workflows: [loan(1), loan(2), Workflow.make("Other")] })
    const refusal = async (...args: Array<string>) => {
      const { code, notes } = await cli("runs", "upgrade", module, "--db", db, ...args)
      return `${code} ${notes}`
    }
    expect(await refusal("--workflow", "Lone")).toMatch(/^2 --workflow must name one of .*"Loan", "Other"$/)
    expect(await refusal("--from", "1")).toMatch(/^2 --workflow must name/)
    expect(await refusal("--workflow", "Loan", "--to", "3")).toMatch(/^2 --to must be a version of "Loan" .*: 1, 2$/)
  })

  test("each run is counted once when a pure step of some asks for a service", async () => {
    const db = await sqlite.create()
    await inFlight(db, loan(1), [1, 2, 3])
    const next = loan(2, ({ n }) => (n === 2 ? Rates.useSync(({ fee }) => ({ fee })) : { fee: 1000 }))
    const module = moduleOf({ workflows: [next], layer: rates })
    for (const flags of [["--dry-run"], []]) {
      const { workflows } = (await cli("runs", "upgrade", module, "--db", db, "--json", ...flags)).json()
      expect(workflows).toMatchObject([{ moved: 3, stayed: 0 }])
    }
  })

  test("a dry run foretells what becomes of a definition that has changed under its number", async () => {
    const db = await sqlite.create()
    await inFlight(db, loan(1), [1])
    const module = moduleOf({ workflows: [loan(1).step("notice", () => {})] })
    const foretold = await cli("runs", "upgrade", module, "--db", db, "--dry-run")
    const done = await cli("runs", "upgrade", module, "--db", db)
    expect([foretold.code, foretold.notes]).toEqual([done.code, done.notes])
  })
})

test("findings take no more memory for more runs, rounds or messages", () => {
  const findings = new Findings()
  for (let n = 0; n < 1000; n++) {
    const message = n.toString(26).replace(/\d/g, (digit) => "QRSTUVWXYZ"[Number(digit)]!)
    findings.add({ run: `${n}`, workflow: "Loan", version: 1, path: `life[${n}]/fee`, message })
  }
  expect(findings.groups).toHaveLength(6)
  expect(findings.groups[0]).toMatchObject({ path: "life/fee", count: 995, mixed: true, examples: ["5", "6", "7"] })
})
