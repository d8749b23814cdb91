/** Schedules that no runner has, and runs in a circle, as the page and the command show them. */
import { afterAll, beforeAll, describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { join } from "node:path"
import { workspace } from "../cli/support.ts"
import { runnerOn, runWith } from "../durable/databases.ts"
import { scratch, until } from "../durable/support.ts"
import { hasChromium, launchChromium } from "../support/chromium.ts"
import { open } from "./support.ts"

const file = scratch()
const report = Workflow.make("Report")
const yearly = (name: string) => Durable.schedule(name, report, { cron: "0 3 1 1 *" })

const limited = { concurrency: { limit: 1 } }
const outer = Workflow.make("Job", { ...limited, version: 2 }).child("inner", Workflow.make("Job", limited), () => {})
const stuck = Effect.tap(Durable.start(outer, undefined), (id) =>
  until(Effect.map(Durable.find(id), (run) => run._tag === "Some" && run.value.circle !== undefined))
)

/** A worker that has the schedule "kept", on a database that also has one that was taken out of the code. */
const openWithout = async (db: string, name: string) => {
  await runWith(runnerOn(db, { workflows: [], schedules: [yearly(name)] }), Effect.void)
  const stage = open(db, { workflows: [outer], schedules: [yearly("kept")] })
  return { stage, id: await stage.run(stuck) }
}

it("the command lists a schedule that no runner has, removes only that, and shows a circle", async () => {
  const { cwd, run } = workspace()
  const { id, stage } = await openWithout(join(cwd, "runs.db"), "former")
  const cli = (...args: Array<string>) => run(...args, "--db", "runs.db")
  try {
    const [listed, refused, shown] = await Promise.all([
      cli("schedules", "list"),
      cli("schedules", "remove", "kept"),
      cli("runs", "show", id)
    ])
    expect(listed.stdout).toMatch(/former .* no runner +No live runner has this schedule.*\nkept .*T03:00:00Z\n/)
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('A live runner has the schedule "kept"') })
    expect(shown.stdout).toMatch(new RegExp(`stuck in a circle.*Circle +${id}, \\w+\\. Cancel one`, "s"))
    expect((await cli("schedules", "trigger", "former")).stdout).toContain("waits until one starts")
    expect(await cli("schedules", "remove", "former")).toMatchObject({ code: 0, stdout: 'Removed "former"\n' })
    expect(await stage.run(Durable.schedules)).toMatchObject([{ name: "kept" }])
  } finally {
    await stage.close()
  }
})

describe("the inspector", () => {
  const former = "former <img src=x>"
  let scene: Awaited<ReturnType<typeof openWithout>>
  beforeAll(async () => {
    scene = await openWithout(file(), former)
  })
  afterAll(() => scene.stage.close())

  it("refuses to remove a schedule that a runner has, and any when it is read-only", async () => {
    const [operator, reader] = [await scene.stage.serve(), await scene.stage.serve({ readOnly: true })]
    expect(await operator.post("schedule", { name: "kept", action: "remove" })).toMatchObject({ status: 409 })
    expect(await reader.post("schedule", { name: former, action: "remove" })).toMatchObject({ status: 403 })
    expect(await scene.stage.run(Durable.schedules)).toHaveLength(2)
  })

  it.skipIf(!hasChromium)("shows a pending trigger, removes the schedule, and links the runs of a circle", async () => {
    const [browser, { link }] = await Promise.all([launchChromium(), scene.stage.serve()])
    try {
      const page = await browser.newPage()
      const button = (name: string) => page.getByRole("button", { name, exact: true })
      await scene.stage.run(Durable.triggerSchedule(former))
      await page.goto(link)
      const row = page.getByRole("listitem").filter({ hasText: former })
      await row.getByText("No runner has it").waitFor()
      expect(await row.textContent()).toContain("starts as soon as a runner takes it")
      expect(await button("Remove: kept").count()).toBe(0)
      await button(`Remove: ${former}`).click()
      await button("Remove the schedule").click()
      await row.waitFor({ state: "detached" })

      await page.goto(`${new URL(link).origin}/#/run?id=${scene.id}`)
      const notice = page.locator(".notice").filter({ hasText: "Stuck in a circle" })
      await notice.waitFor()
      expect(await notice.getByRole("link").count()).toBe(2)
    } finally {
      await browser.close()
    }
  })
})
