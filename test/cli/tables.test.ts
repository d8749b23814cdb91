import { describe, expect, it } from "@effect/vitest"
import axe from "axe-core"
import { existsSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { hasChromium, launchChromium } from "../support/chromium.ts"
import { moduleAt, root, workspace } from "./support.ts"

const [lending, card] = [moduleAt("lending.ts"), moduleAt("tables.ts")]
const [proposed, applicants] = ["pricing-proposed.csv", "applicants.csv"].map((name) =>
  join(root, "examples/lending", name)
)
const records = readFileSync(applicants, "utf8")
  .trim()
  .split("\n")
  .slice(1)
  .map((line) => line.split(","))
  .map(([, age, score, employment, amount, term]) => ({
    age: +age,
    score: +score,
    employment,
    amount: +amount,
    term: +term
  }))
const admitted = records.filter(
  ({ age, amount, employment, score, term }) =>
    age >= 18 &&
    score >= 580 &&
    employment !== "unemployed" &&
    amount <= (score < 660 ? 15_000 : 40_000) &&
    (age < 75 || term <= 24)
)
const count = (test) => admitted.filter(test).length

describe("check", () => {
  it("passes the lending example's tables", async () => {
    const { code, stdout } = await workspace().run("check", lending)
    expect([code, stdout.replace(/ \(table \w{16}\)/g, "")]).toEqual([
      0,
      "Quote: 0 errors, 0 warnings\nEligibility: 0 errors, 0 warnings\nPricing: 0 errors, 0 warnings\n"
    ])
  })

  it("fails on a gap unless gaps are allowed, and warns of a dead row", async () => {
    const { run, write } = workspace()
    write("limit.csv", "ratio,band\n< 30%,gold\n> 0.5,none\n0.1-0.2,silver\n")
    const [strict, lenient] = await Promise.all([run("check", card), run("check", card, "--allow-gaps")])
    expect(strict.stdout).toContain(
      "error: No row covers ratio 0.3 to 0.5 (beside rows 2 and 3)\nwarning: Row 4 can never win, as row 2 covers it\n"
    )
    expect([strict.code, lenient.code, lenient.stdout]).toEqual([1, 0, expect.stringContaining("0 errors, 2 warnings")])
  })

  it("lists every fault of a file, and so does a command that needs the table", async () => {
    const { run, write } = workspace()
    write("limit.csv", `ratio,band\n${"<< 1\u001b,gold\n".repeat(9)}`)
    const [checked, ran] = await Promise.all([
      run("check", card),
      run("run", card, write("in.csv", "name,income,debt\na,1,1\n"))
    ])
    expect([checked.code, checked.stdout.match(/^error: A\d+: ratio "<< 1\\u001b"/gm)!.length]).toEqual([1, 9])
    expect([ran.code, ran.stderr]).toEqual([2, expect.stringContaining("- A10: ratio")])
  })
})

it("explains each record by a table's rows", async () => {
  const { run, write } = workspace()
  write("limit.csv", "ratio,band\n< 30%,gold\n> 0.5,none\n")
  const args = ["explain", card, write("in.csv", "name,income,ratio\na,1,0.1\nb,1,0.4\nc,1,x\n"), "--table", "limit"]
  const [text, json] = await Promise.all([run(...args), run(...args, "--json")])
  expect(text.stdout).toContain(
    "record 1, line 2\nLimit: band gold, by row 2\n  not row 3: ratio is 0.1, and A3 says > 0.5\n"
  )
  expect([text.code, text.stderr]).toEqual([1, 'record 3 is invalid: line 4, ratio: "x" is not a number\n'])
  expect(json.lines()).toMatchObject([
    { status: "succeeded", result: { band: "gold" }, rows: [2] },
    { status: "failed", error: { _tag: "NoMatch" }, nearMisses: [{ cell: "A2" }, { cell: "A3" }] },
    { status: "invalid" }
  ])
})

describe("compare", () => {
  it("tries a proposed table through the policy, and counts as plain arithmetic does", async () => {
    const { run } = workspace()
    const [text, json] = await Promise.all(
      [[], ["--json"]].map((flags) => run("compare", lending, proposed, applicants, ...flags))
    )
    const counts = [
      count(({ score, term }) => score >= 750 && term >= 36),
      count(({ score, term }) => score >= 720 && score < 750 && term === 36),
      count(({ amount, score, term }) => score >= 660 && score < 700 && term >= 36 && amount > 10_000),
      count(({ score, term }) => score >= 700 && score < 720 && term === 36)
    ]
    const [found] = json.lines()
    expect(found).toMatchObject({
      asked: "Quote",
      total: 200,
      changed: counts.reduce((a, b) => a + b),
      newlyFailed: counts[3]
    })
    expect(found.byRow.map((it) => it.count)).toEqual(counts)
    expect(found.byRow[3].examples[0]).toMatchObject({ line: 3, item: { id: "A-1002", score: 719 } })
    expect(found.tables).toMatchObject([
      { name: "Pricing", rows: { changed: [5, 8, 11], added: [7], removed: [] }, gaps: [{}], complete: true }
    ])
    expect(text.code).toBe(0)
    expect(text.stdout).toContain(
      "To look at in the proposed rules:\n    No row covers Score 700 to 719 with Term 36\n"
    )
    expect(text.stdout).toContain(
      `${counts[3]} Pricing: APR 8.9%, Fee $50 (row 7) becomes no answer (no row)\n        line 3: score 719`
    )
  })

  it("tries a second module, by gate", async () => {
    const { code, stdout } = await workspace().run("compare", lending, moduleAt("stricter.ts"), applicants)
    expect([code, stdout]).toEqual([
      0,
      expect.stringContaining(`long: ${count(({ term }) => term > 36)} newly rejected, 0 newly admitted`)
    ])
    expect(stdout).toContain("The table Pricing has the same rules on both sides.")
  })

  it("asks a table alone where other steps come first, and names the records that it cannot read", async () => {
    const { pipe, write } = workspace()
    write("limit.csv", "ratio,band\n< 0.3,gold\n< 0.2,dead\notherwise,none\n")
    const next = write("next.csv", 'ratio;band\n< 0.2;dead\n< 0.3;gold\n"< 1,500";thin\notherwise;none\n')
    const { code, stderr, stdout } = await pipe(
      "name,income,ratio\na,5,0.1\nb,5,x\nc,5,0.25\nd,5,20\n",
      "compare",
      card,
      next,
      "-"
    )
    expect([code, stderr]).toEqual([1, 'standard input, line 3, ratio: "x" is not a number\n'])
    expect(stdout).toMatch(
      /: row 4 added; row \d moved\n[^]*Limit on standard input: 2 of 3 records[^]*1 record could not be read/
    )
  })

  it("reads the records with each module's own Schema", async () => {
    const header = "id,age,score,employment,amount,term,defaults"
    const input = [
      header,
      ...Array.from({ length: 900 }, (_, i) => `A,30,700,employed,1000,12,${["0", "2", "x"][i % 3]}`)
    ].join("\n")
    const [found] = (await workspace().pipe(input, "compare", lending, moduleAt("wider.ts"), "-", "--json")).lines()
    expect(found).toMatchObject({
      total: 900,
      newlyRejected: 300,
      newlyFailed: 300,
      byGate: [{ examples: [{ line: 3, item: { defaults: 2 } }, {}, {}] }]
    })
  })

  it("tries a table on what its step was given in stored runs, with secrets hidden", async () => {
    const { run, write } = workspace()
    write("limit.csv", "income,ratio,band\n-,< 0.3,gold\n-,-,none\n")
    await run(
      "run",
      card,
      write("in.csv", "name,income,debt\na,43210,4321\nb,43210,8642\nc,43210,43210\n"),
      "--db",
      "runs.db"
    )
    const args = ["compare", card, write("next.csv", "income,ratio,band\n-,< 0.15,gold\n-,-,none\n"), "--db", "runs.db"]
    const [all, none] = await Promise.all([run(...args), run(...args, "--to", "1 day")])
    expect(all.stdout).toMatch(
      /Limit on the stored runs of Card: 1 of 3 runs[^]*\n +run \w+: income <redacted>, ratio 0.2\n/
    )
    expect([all.code, none.stdout]).toEqual([0, expect.stringContaining("0 of 0 runs change")])
  })

  it("tries a gate's table, and a second module, on the stored runs of a policy", async () => {
    const { run, write } = workspace()
    await run("run", lending, applicants, "--db", "runs.db", "--concurrency", "16")
    const stricter = write(
      "next.csv",
      readFileSync(join(root, "examples/lending/eligibility.csv"), "utf8").replace("< 580", "< 620")
    )
    const found = await Promise.all(
      [stricter, moduleAt("stricter.ts")].map((next) => run("compare", lending, next, "--db", "runs.db", "--json"))
    )
    expect(found.map(({ lines }) => lines()[0])).toMatchObject([
      { total: 200, newlyRejected: count(({ score }) => score < 620), newlyAdmitted: 0 },
      { total: 200, newlyRejected: count(({ term }) => term > 36), newlyAdmitted: 0 }
    ])
  })

  it("asks which guard of stored runs is meant, and tries its policy on the payload that it had", async () => {
    const { run, write } = workspace()
    const guarded = moduleAt("guarded.ts")
    await run(
      "run",
      guarded,
      write("in.csv", "id,age,score,employment,amount,term\nA,30,650,employed,1000,12\n"),
      "--db",
      "runs.db"
    )
    const args = [
      "compare",
      guarded,
      write("next.csv", "score,verdict,reason\n< 620,Reject,low\n"),
      "--db",
      "runs.db",
      "--json"
    ]
    const [unsure, ...tried] = await Promise.all(
      [[], ["--step", "claimed"], ["--step", "checked"]].map((more) => run(...args, ...more))
    )
    expect([unsure.code, unsure.stderr]).toEqual([2, expect.stringContaining('--workflow "Loan" --step "checked"')])
    expect(tried.map(({ lines }) => lines()[0])).toMatchObject([
      { total: 1, newlyRejected: 0 },
      { total: 1, newlyRejected: 1 }
    ])
  })

  it("says why it cannot start, and writes nothing", async () => {
    const { cwd, run, write } = workspace()
    const failures = await Promise.all([
      run("compare", lending, write("new.csv", "scroe,apr,fee\n1,2,3\n"), "--html", "page.html"),
      run("compare", lending, write("x.csv", "score,y\n1,2\n")),
      run("compare", lending, "none.csv"),
      run("compare", lending, proposed, "x.csv", "--html", "./x.csv")
    ])
    expect(failures.map(({ code, stderr }) => [code, stderr])).toEqual(
      [
        'did you mean "score"?',
        'with --table "Eligibility" or "Pricing"',
        "there is no such file",
        "ends in .html"
      ].map((text) => [2, expect.stringContaining(text)])
    )
    expect(existsSync(join(cwd, "page.html"))).toBe(false)
  })

  it.skipIf(!hasChromium)("writes one page, in which users' text stays text and a secret stays hidden", async () => {
    const { cwd, run, write } = workspace()
    const markup = "</td></title></svg><img src=x onerror=alert(1)>&amp;"
    write("limit.csv", "name,income,ratio,band\n-,> 98765,-,gold\n-,-,< 0.5,silver\n-,-,-,none\n")
    const next = write("<b>next.csv", `name,income,ratio,band\n-,> 87654,-,gold\n-,-,< 0.5,${markup}\n`)
    const cases = write("in.csv", `name,income,ratio\n${markup},43210,0.1\nb,90909,0.9\nc,43210,0.9\n`)
    const [text, json] = await Promise.all([
      run("compare", card, next, cases, "--html", "page.html"),
      run("compare", card, next, cases, "--json")
    ])
    expect(text.stdout + json.stdout + readFileSync(join(cwd, "page.html"), "utf8")).not.toMatch(
      /9876[56]|8765[45]|43210|90909/
    )

    const browser = await launchChromium()
    try {
      const page = await (await browser.newContext({ bypassCSP: true })).newPage()
      const requests: Array<string> = []
      page.on("request", (request) => requests.push(request.url()))
      await page.goto(`file://${cwd}/page.html`)
      expect([requests.length, await page.locator("img, script, h1 b").count()]).toEqual([1, 0])
      expect(await page.locator("mark").allTextContents()).toEqual(["<redacted>", "silver", "<redacted>", markup])
      expect(await page.locator("tr.removed").innerText()).toMatch(/^4 removed/)
      expect(await page.locator("svg path title").allTextContents()).toEqual([
        `1: band silver → band "${markup}"`,
        "1: band none → band gold",
        "1: band none → failed: NoMatch"
      ])
      expect(await page.innerText("body")).toContain("No row covers income <redacted> with ratio 0.5 or more")
      await page.evaluate(axe.source)
      for (const colorScheme of ["light", "dark"] as const) {
        await page.emulateMedia({ colorScheme })
        const { violations } = await page.evaluate(() => (window as any).axe.run({ resultTypes: ["violations"] }))
        expect(violations.map(({ id }) => id)).toEqual([])
      }
    } finally {
      await browser.close()
    }
  })
})
