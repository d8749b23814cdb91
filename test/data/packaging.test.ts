import { expect, it } from "@effect/vitest"
import * as EffectModules from "effect"
import * as Ours from "effect-switchyard"
import { spawnSync } from "node:child_process"
import { resolve } from "node:path"
import { bundle } from "../support/bundle.ts"

const logging = (expression: string) =>
  bundle(
    `import { Order } from "effect"
     import { Failure, Parse, SortedSet } from "effect-switchyard"
     console.log(${expression})`,
    resolve(import.meta.dirname, "../../src/index.ts"),
    [/^effect(\/|$)/]
  )

it("shares no module name with Effect", () => {
  expect(Object.keys(Ours).filter((name) => name in EffectModules)).toEqual([])
})

it("bundles sorted-btree only into a program that uses SortedSet", async () => {
  expect(await logging(`Parse.int("1")`)).not.toContain("getPairOrNextHigher")
  const input = await logging("String(SortedSet.fromIterable([2, 1], Order.Number))")
  expect(input).toContain("getPairOrNextHigher")
  const node = spawnSync(process.execPath, ["--input-type=module"], { input, encoding: "utf8" })
  expect(node.stdout + node.stderr).toBe("SortedSet([1,2])\n")
})

it("bundles only the kinds of failure that a program uses", async () => {
  const tags = Ours.Failure.Failure.members.map((kind) => kind.identifier)
  const kindsIn = (code: string) => tags.filter((tag) => new RegExp(`\\b${tag}\\b`).test(code))
  expect(await logging("SortedSet.has")).not.toContain("occurredAt")
  expect(await logging("Failure.canRetry")).not.toContain("occurredAt")
  expect(kindsIn(await logging("Failure.IOFailure"))).toEqual(["IOFailure"])
  expect(kindsIn(await logging("Failure.Failure"))).toHaveLength(26)
})
