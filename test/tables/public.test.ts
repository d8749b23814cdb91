/** Tables and data that others made. They are read from ../shared/data, and these tests are skipped without it. */
import { NodeServices } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { parseXml } from "@rgrove/parse-xml"
import { Effect, Layer, Schema, Stream } from "effect"
import { Policy } from "effect-switchyard"
import { Records } from "effect-switchyard/records"
import { DecisionTable } from "effect-switchyard/tables"
import { existsSync, readFileSync } from "node:fs"
import { answer, fileFaults, load, parse } from "./support.ts"

const data = "../shared/data"
const isAbsent = !existsSync(`${data}/tables`)
if (isAbsent) process.stderr.write(`Skipping the public decision tables: there is no ${data}/tables.\n`)

const { Boolean, Finite, Int, Literals, String, Struct } = Schema
const tableOf = (input, output, hit, name = "T") => DecisionTable.make(name, { input: Struct(input), output, hit })

describe.skipIf(isAbsent)("the DMN Technology Compatibility Kit", () => {
  const applicant = { Age: Finite, RiskCategory: Literals(["High", "Low", "Medium"]), isAffordable: Boolean }
  const Status = Literals(["Approved", "Declined"])
  const Approval = Struct({ Status, Rate: String })
  const models = {
    "0004-simpletable-U": tableOf(applicant, Status, "unique"),
    "0006-simpletable-P1": tableOf(applicant, Status, "priority"),
    "0010-multi-output-U": tableOf(applicant, Approval, "unique"),
    "0108-first-hitpolicy": tableOf(applicant, Approval, "first"),
    "0109-ruleOrder-hitpolicy": tableOf(applicant, Approval, "ruleOrder"),
    "0110-outputOrder-hitpolicy": tableOf(
      applicant,
      Struct({ "Approved/Declined": Status, Rate: String }),
      "outputOrder"
    ),
    "0114-min-collect-hitpolicy": tableOf({ NumOfYears: Finite }, Finite, "min"),
    "0116-count-collect-hitpolicy": tableOf({ NumOfYears: Finite }, Int, "count"),
    "0117-multi-any-hitpolicy": tableOf(applicant, Approval, "any")
  }
  const within = (element, name) => element.children.filter((child) => child.name === name)
  const fieldsOf = (elements) => Object.fromEntries(elements.map((it) => [it.attributes.name, valueOf(it)]))
  const valueOf = (element) => {
    const [[value], [list]] = [within(element, "value"), within(element, "list")]
    if (value) return value.attributes["xsi:type"] === "xsd:string" ? value.text : JSON.parse(value.text)
    return list ? within(list, "item").map(valueOf) : fieldsOf(within(element, "component"))
  }

  it("passes all 27 cases", async () => {
    let passed = 0
    for (const [name, table] of Object.entries(models)) {
      const rules = await load(table, readFileSync(`${data}/tables/dmn-tck/${name}.dmn`))
      const { root } = parseXml(readFileSync(`${data}/tables/dmn-tck/${name}-test-01.xml`, "utf8"))
      for (const test of within(root, "testCase")) {
        const [expected] = within(within(test, "resultNode")[0], "expected")
        expect(answer(rules, fieldsOf(within(test, "inputNode"))), `${name} ${test.attributes.id}`).toEqual(
          valueOf(expected)
        )
        passed++
      }
    }
    expect(passed).toBe(27)
  })
})

describe.skipIf(isAbsent)("tables as other tools saved them", () => {
  const file = (name) => readFileSync(`${data}/tables/others/${name}`)
  const gapsOf = (rules) => rules.check().gaps.map(({ message }) => message)

  it("reads both of Camunda's dinner decisions", async () => {
    const season = Literals(["Spring", "Summer", "Fall", "Winter"])
    const dish = await load(tableOf({ season, guestCount: Int }, String, "unique", "Dish"), file("dinnerDecisions.dmn"))
    expect([4, 5, 9].map((guestCount) => answer(dish, { season: "Spring", guestCount }))).toEqual([
      "Dry Aged Gourmet Steak",
      "Steak",
      "Stew"
    ])
    expect(gapsOf(dish)).toEqual([])
    const table = tableOf({ desiredDish: String, guestsWithChildren: Boolean }, String, "collect")
    const drinks = await load(table, file("dinnerDecisions.dmn"), { decision: "beverages" })
    expect(answer(drinks, { desiredDish: "Stew", guestsWithChildren: true })).toEqual([
      "Guiness",
      "Apple Juice",
      "Water"
    ])
  })

  it("reads Kogito's prequalification and its price adjustments", async () => {
    const creditScore = Int.check(Schema.isBetween({ minimum: 300, maximum: 850 }))
    const table = tableOf({ ltv: Finite, dti: Finite, creditScore }, Literals(["Approved", "Declined"]), "priority")
    const qualified = await load(table, file("Prequalification.dmn"), { decision: "Qualification" })
    expect([699, 700].map((creditScore) => answer(qualified, { ltv: 0.8, dti: 0.45, creditScore }))).toEqual([
      "Declined",
      "Approved"
    ])
    const llpa = await load(tableOf({ ltv: Finite, creditScore }, Finite, "any", "LLPA"), file("Prequalification.dmn"))
    expect([0.7, 0.71].map((ltv) => answer(llpa, { ltv, creditScore: 660 }))).toEqual([1, 2.25])
    expect(gapsOf(llpa)).toEqual([])
    expect((await fileFaults(table, file("Prequalification.dmn"), { decision: "DTI" }))[0]).toContain(
      "is a FEEL expression"
    )
  })

  it("reads Kogito's traffic fines, once the computed input has a field", async () => {
    const table = tableOf(
      { violation: Struct({ type: String }), excess: Finite },
      Struct({ amount: Int, points: Int }),
      "unique"
    )
    const excess = "Violation.Actual Speed - Violation.Speed Limit"
    expect(await fileFaults(table, file("TrafficViolation.dmn"))).toEqual([
      expect.stringContaining(`"${excess}" is a FEEL expression`)
    ])
    const fines = await load(table, file("TrafficViolation.dmn"), { columns: { [excess]: "excess" } })
    expect(answer(fines, { violation: { type: "speed" }, excess: 30 })).toEqual({ amount: 1000, points: 7 })
    expect(gapsOf(fines)).toContain(
      "No row covers Violation.Type other than driving under the influence, parking and speed"
    )
  })

  it("reads the workbooks of Excel and LibreOffice, and refuses the one with a script", async () => {
    const table = tableOf({ input1: String, input2: Finite }, Struct({ output1: String }), "unique")
    const [full, short] = [await load(table, file("camunda-test1.xlsx")), await load(table, file("camunda-test4.xlsx"))]
    expect([10, 11].map((input2) => answer(full, { input1: "bar", input2 }).output1)).toEqual(["bar", "barbar"])
    expect([10, 11].map((input2) => answer(short, { input1: "foo", input2 }))).toEqual([
      "NoMatch",
      { output1: "foofoo" }
    ])
    const scripted = tableOf({ exp1: String, inputLabel2: Int }, Struct({ exp2: String, exp3: String }), "first")
    expect(await fileFaults(scripted, file("camunda-test6.xlsx"))).toEqual([
      expect.stringMatching(/^C4: .* is a script in "javascript"/)
    ])
    const mended = await load(scripted, file("camunda-test6.xlsx"), { columns: { InputLabel2: "inputLabel2" } })
    expect(answer(mended, { exp1: "FooFoo", inputLabel2: 2 })).toEqual({ exp2: "BarBar", exp3: "Bar" })
  })
})

it.skipIf(isAbsent)("agrees with plain arithmetic on a what-if over the German Credit data", async () => {
  const input = Struct({ checking: Literals(["A11", "A12", "A13", "A14"]), months: Int, amount: Int, age: Int })
  const verdict = Literals(["Continue", "Reject"])
  const eligibility = DecisionTable.make("Eligibility", { input, output: Struct({ verdict }), hit: "first" })
  const pricing = DecisionTable.make("Pricing", { input, output: Struct({ apr: Finite }), hit: "unique" })
  const policy = Policy.make("Credit", { input }).input(DecisionTable.gate(eligibility)).process(pricing)
  const layerOf = (age, months, amount, apr) => [
    DecisionTable.layer(
      eligibility,
      parse(
        eligibility,
        `
      checking  | months      | amount      | age      | verdict
      -         | -           | -           | < ${age} | Reject
      A11, A12  | > ${months} | -           | -        | Reject
      not(A14)  | -           | > ${amount} | -        | Reject
      otherwise |             |             |          | Continue`
      )
    ),
    DecisionTable.layer(
      pricing,
      parse(pricing, `months | amount | apr \n <= 12 | - | 7.9% \n 13+ | < $5,000 | 9.9% \n 13+ | 5000+ | ${apr}%`)
    )
  ]
  const [before, after] = [
    [21, 36, 10_000, 11.9],
    [23, 42, 12_000, 12.5]
  ] as const
  const records = Stream.mapEffect(Records.fromFile(`${data}/german-credit.csv`, input), ({ result }) =>
    Effect.fromResult(result)
  )
  const comparison = await Policy.compare(policy, policy, records, {
    before: Layer.mergeAll(...layerOf(...before)),
    after: Layer.mergeAll(...layerOf(...after))
  }).pipe(Effect.provide(NodeServices.layer), Effect.runPromise)

  const lines = readFileSync(`${data}/german-credit.csv`, "utf8").trim().split("\n").slice(1)
  const aprs = lines.map((line) => {
    const cells = line.split(",")
    const [checking, months, amount, age] = [cells[0], Number(cells[1]), Number(cells[4]), Number(cells[12])]
    return [before, after].map(([leastAge, mostMonths, mostAmount, apr]) => {
      const isRefused =
        age < leastAge || (checking < "A13" && months > mostMonths) || (checking !== "A14" && amount > mostAmount)
      return isRefused ? undefined : months <= 12 ? 7.9 : amount < 5000 ? 9.9 : apr
    })
  })
  const count = (test) => aprs.filter(([was, is]) => test(was, is)).length
  const flips = { newlyRejected: count((was, is) => was && !is), newlyAdmitted: count((was, is) => !was && is) }
  expect(comparison).toMatchObject({ total: 1000, changed: count((was, is) => was !== is), newlyFailed: 0, ...flips })
  expect(comparison.byGate).toMatchObject([
    { gate: "Eligibility", before: count((was) => !was), after: count((_, is) => !is), ...flips }
  ])
  expect(comparison.byRow.filter(({ table }) => table === "Pricing")).toMatchObject([
    { count: count((was, is) => was && is && was !== is) }
  ])
  expect([comparison.changed, flips]).toMatchInlineSnapshot(`
    [
      171,
      {
        "newlyAdmitted": 15,
        "newlyRejected": 39,
      },
    ]
  `)
})
