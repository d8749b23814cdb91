/** The page in a real browser. Every name and value holds markup, which has to stay text. */
import { afterAll, afterEach, beforeAll, describe, expect, it } from "@effect/vitest"
import axe from "axe-core"
import { Effect } from "effect"
import { Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { Inspector } from "effect-switchyard/inspector"
import { DatabaseSync } from "node:sqlite"
import type { Browser, Page } from "playwright-core"
import { scratch } from "../durable/support.ts"
import { hasChromium, launchChromium } from "../support/chromium.ts"
import { sceneOf, secret } from "./scene.ts"
import { open } from "./support.ts"

const n = (text: string) => `${text}<img src=x onerror=alert(1)></script>"'&amp;`
const db = scratch()()

const long = Workflow.make("Long")
  .step("plan", () => ({ size: 1000 }), { pure: true })
  .forEach(
    "rows",
    () => Array.from({ length: 1000 }, (_, i) => i),
    (b) =>
      b.step("load", ({ item }) => (item === 617 ? Effect.fail("row 617 is bad") : Effect.void), {
        continueOnFailure: true
      }),
    { concurrency: 100 }
  )

describe.skipIf(!hasChromium)("in Chromium", () => {
  const scene = sceneOf(n)
  const complaints: Array<string> = []
  let stage: ReturnType<typeof open>
  let ids: Effect.Success<typeof scene.start>
  let link: string
  let browser: Browser
  let page: Page

  beforeAll(async () => {
    stage = open(db, { ...scene.options, workflows: [...scene.options.workflows, long] })
    ;[browser, ids, { link }] = await Promise.all([launchChromium(), stage.run(scene.start), stage.serve()])
    page = await browser.newPage({ viewport: { width: 1280, height: 900 }, timezoneId: "Asia/Tokyo" })
    page.setDefaultTimeout(60_000)
    page.on("pageerror", (error) => complaints.push(String(error)))
    page.on("dialog", (dialog) => complaints.push(`a ${dialog.type()} opened`))
    page.on("console", (message) => /Security Policy|Trusted/i.test(message.text()) && complaints.push(message.text()))
    page.on("request", (request) => {
      if (!/^http:\/\/127\.0\.0\.1:\d+\/(admin\/runs\/?)?(api\/|$)/.test(request.url()))
        complaints.push(`it loaded ${request.url()}`)
    })
    await page.addInitScript(axe.source)
    await page.goto(link)
  })
  afterAll(async () => {
    await browser?.close()
    await stage?.close()
  })
  afterEach(() => expect(complaints.splice(0)).toEqual([]))

  const go = (route: string, on = link) => page.goto(`${new URL(on).origin}/#${route}`)
  const button = (name: string) => page.getByRole("button", { name, exact: true })
  const sees = (text: string, within = "main") => page.locator(within).getByText(text).first().waitFor()
  const stateIs = (state: string) =>
    page.getByRole("status", { name: "State" }).getByText(state, { exact: true }).waitFor()
  const previewed = async (action: string) => {
    await button(action).click()
    await page.locator("dialog .buttons button:last-child:enabled").waitFor()
    return page
      .locator("dialog .steps")
      .evaluateAll((sections) =>
        sections.map((it) => Array.from(it.querySelectorAll("h3, code"), (part) => part.textContent))
      )
  }
  const pathOf = (...names: Array<string>) => names.map((name) => n(name).replace("/", "\\/")).join("/")

  /** Checks the view as it stands: light and wide, and then dark at 400 px. */
  const expectSound = async () => {
    expect(await page.locator("img, #app script").count()).toBe(0)
    expect(await page.content()).not.toContain(secret)
    for (const [colorScheme, width] of [["dark", 400] as const, ["light", 1280] as const]) {
      await Promise.all([page.emulateMedia({ colorScheme }), page.setViewportSize({ width, height: 900 })])
      const { violations } = await page.evaluate(
        () => (window as any).axe.run({ resultTypes: ["violations"] }) as axe.AxeResults
      )
      const serious = violations.filter(({ impact }) => impact === "serious" || impact === "critical")
      expect(serious.map(({ id, nodes }) => `${id}: ${nodes[0]!.html} ${nodes[0]!.failureSummary}`)).toEqual([])
      expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(width)
    }
  }

  it("takes the token out of the address, and leads with what needs a person", async () => {
    await sees(n("The broker is down"), '[aria-label="Failed outbox steps"]')
    await sees(n("inv-2044"), '[aria-label="Failed rollbacks"]')
    await sees("1 queued")
    expect(page.url()).not.toContain("token")
    await expectSound()
    await button(`Pause: ${n("nightly export")}`).click()
    await button("Pause the schedule").click()
    await sees("Paused")
  })

  it("keeps the filter in the address", async () => {
    const rows = () => page.locator("tbody .key").allTextContents()
    await page.getByRole("link", { name: "Runs", exact: true }).click()
    await sees(n("inv-2041"))
    await expectSound()
    await page.getByLabel("Workflow").selectOption(n("Renew"))
    await page.getByLabel("State").selectOption("Failed")
    await page.getByLabel("Started from").fill("2020-01-01T09:00")
    await page.getByLabel("Tag").fill(`${n("customer").replaceAll("=", "\\=")}=${n("c-871")}`)
    await page.keyboard.press("Enter")
    await page.waitForURL(/tag=.*from=2020-01-01T00%3A00/)
    await page.reload()
    await expect.poll(rows, { timeout: 60_000 }).toEqual([n("inv-2043")])
    expect(await page.getByLabel("Workflow").inputValue()).toBe(n("Renew"))
    expect(await page.getByLabel("Started from").inputValue()).toBe("2020-01-01T09:00")
    await page.getByLabel("Key or id").fill("nobody")
    await button("Filter").click()
    await sees("No run passes these filters")
    await page.getByRole("link", { name: "Clear all" }).click()
    await page.getByRole("link", { name: n("c-102") }).click()
    await expect.poll(rows, { timeout: 60_000 }).toEqual([n("inv-2041")])
  })

  it("shows a gate's verdict with its reason, and links a parent and its child", async () => {
    await go(`/run?id=${ids.rejected}`)
    await sees(n("17 is under 18"), ".drawing")
    await sees(n("17 is under 18"), ".notice")
    await go(`/run?id=${ids.parent}`)
    await page
      .getByRole("region", { name: "Child runs" })
      .getByRole("link", { name: n("Collect") })
      .click()
    await sees(n("debit"), ".drawing")
    await page.getByRole("link", { name: n("inv-2042") }).click()
    await sees(n("inv-2042"), "h1")
  })

  it("offers no action when it is read-only, and says when it is not let in or its server has gone", async () => {
    const readOnly = await stage.serve({ readOnly: true })
    await go("/", readOnly.link)
    await sees("You are not let in")
    await page.goto(readOnly.link)
    await page.getByRole("link", { name: n("inv-2047") }).click()
    await stateIs("Held")
    await sees("Read-only", ".top")
    expect(await button("Resume").count()).toBe(0)
    await readOnly.stop()
    await sees("What you see may be out of date")
    await expectSound()
    await go("/run?id=nope")
    await sees("Not found")
  })

  it("finds a held run, reads its data, resumes it from the keyboard and sees it end", async () => {
    await go("/")
    await page.getByRole("region", { name: "Held runs" }).getByRole("link").press("Enter")
    await sees(n("Cannot read properties of undefined (reading 'vat')"), ".notice")
    const input = JSON.parse((await page.getByRole("group", { name: "Input" }).textContent())!)
    expect(input).toMatchObject({ customer: n("c-017"), card: "<redacted>", [n("receipt")]: n("rc_81f3") })
    expect(await page.locator(".box.skipped .name").allTextContents()).toEqual(
      ["collect", "approval", "send receipt", "publish"].map(n)
    )
    await expectSound()

    await page.locator(".timeline button[tabindex='0']").focus()
    for (const key of ["Home", "ArrowDown", "ArrowDown", "ArrowDown", "Enter"]) await page.keyboard.press(key)
    await sees(n("The gateway timed out"), ".attempts")

    scene.world.isMended = true
    scene.world.calls.length = 0
    expect(await previewed("Resume")).toEqual([
      ["Runs again", pathOf("record", "books", "invoice")],
      ["Then runs, if its way leads there", pathOf("send receipt"), pathOf("publish")]
    ])
    await expectSound()
    await page.keyboard.press("Tab")
    await page.keyboard.press("Enter")
    await stateIs("Succeeded")
    await sees("before the resume", ".timeline")
    expect(scene.world.calls).toEqual(["send"])
  })

  it("retries a failed undo and then the run, and a double click sends each once", async () => {
    await go(`/run?id=${ids.notUndone}`)
    await sees("The refund was refused<img", "#details")
    expect(await previewed("Retry undo")).toEqual([["Is undone, in this order", pathOf("pay", "card", "charge")]])
    await button("Retry the undos").dblclick()
    await stateIs("Failed")
    expect((await previewed("Retry"))[0]).toContain(pathOf("reserve seats"))
    await button("Retry the run").click()
    await stateIs("Succeeded")
    const { repairs } = await stage.run(Durable.history(ids.notUndone))
    expect(repairs!.map(({ action }) => action)).toEqual(["retryUndo", "retry"])
  })

  it("says what a cancel would undo, does nothing on Escape, and sends a signal", async () => {
    await go(`/run?id=${ids.waiting}`)
    expect(await previewed("Cancel")).toContainEqual([
      "Is undone, in this order",
      pathOf("pay", "card", "charge"),
      pathOf("reserve seats")
    ])
    await page.keyboard.press("Escape")
    await previewed("Signal")
    await page.getByLabel("Value, as JSON").fill("yes")
    await button("Send the signal").click()
    await sees("The value is not JSON", "dialog")
    await page.getByLabel("Value, as JSON").fill(JSON.stringify(n("yes")))
    await button("Send the signal").click()
    await stateIs("Succeeded")
  })

  it("abandons a held run, and cancels a queued one", async () => {
    scene.world.isMended = false
    await go(`/run?id=${await stage.run(scene.renewal("inv-2048", "c-018", { fault: "bug" }))}`)
    await previewed("Cancel")
    await sees("The step that holds it is not called again", "dialog")
    await button("Go back").click()
    expect((await previewed("Abandon")).map(([title]) => title)).toEqual([
      expect.stringContaining("check by hand"),
      "Is undone, in this order"
    ])
    await button("Abandon the run").click()
    await stateIs("Cancelled")
    await sees("outcome unknown", ".drawing")
    await go(`/run?id=${ids.queued}`)
    await sees("Queued for a place under its limit")
    await previewed("Cancel")
    await button("Cancel the run").click()
    await stateIs("Cancelled")
  })

  it("works under a user's prefix and cookie, where it resumes a failed outbox step", async () => {
    const origin = await stage.mount(
      Inspector.layer({ prefix: "/admin/runs", authorize: ({ cookies }) => (cookies.staff ? "operate" : "none") })
    )
    await page.context().addCookies([{ name: "staff", value: "yes", url: origin }])
    await page.goto(`${origin}/admin/runs`)
    await page.getByRole("region", { name: "Failed outbox steps" }).getByRole("link").click()
    await previewed("Abandon")
    await sees("It keeps its outcome", "dialog")
    await button("Go back").click()
    scene.world.isMended = true
    expect(await previewed("Resume")).toEqual([["Runs again", pathOf("publish")]])
    await button("Resume the run").click()
    await sees(n("publish"), ".box.done")
  })

  it("says where it stopped counting, and counts on when asked", async () => {
    using sqlite = new DatabaseSync(db, { timeout: 5000 })
    sqlite.exec(`WITH RECURSIVE numbers (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM numbers WHERE i < 10002)
      INSERT INTO switchyard_runs (id, workflow, definition, version, shard, bytes, started_at, ended_at, done, state)
      SELECT 'old-' || i, 'Long', '', 1, 1, 0, i, i, 1, 'cancelled' FROM numbers`)
    await go("/")
    await sees("10,000+")
    await button("Count them all").click()
    await sees("10,002")
  })

  it("folds a long run, but for the step that failed", async () => {
    await go(`/run?id=${await stage.run(Effect.tap(Durable.start(long, undefined), (id) => Durable.result(long, id)))}`)
    await sees("1 of 1,000 failed", ".drawing")
    await sees("pure · not recorded", ".drawing")
    expect(await page.locator(".timeline li").count()).toBeLessThan(50)
    await page.locator(".timeline").getByRole("button", { name: "load failed" }).click()
    await sees("row 617 is bad", "#details")
    await page.getByLabel("Find a step").fill("[999]/")
    await sees("rows[999]/load", ".timeline")
  })
})
