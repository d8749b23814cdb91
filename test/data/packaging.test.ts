import { expect, it } from "@effect/vitest"
import * as EffectModules from "effect"
import * as Ours from "effect-switchyard"
import { spawnSync } from "node:child_process"
import { resolve } from "node:path"
import { build } from "vite"

const bundle = async (program: string) => {
  const entry = resolve("program.js")
  const output = await build({
    configFile: false,
    logLevel: "silent",
    resolve: { alias: { "effect-switchyard": resolve("src/index.ts") } },
    plugins: [
      {
        name: "program",
        resolveId: (id) => (id === entry ? id : null),
        load: (id) => (id === entry ? program : null)
      }
    ],
    build: { write: false, minify: false, rolldownOptions: { input: entry, external: /^effect(\/|$)/ } }
  })
  return output.output[0].code
}

it("shares no module name with Effect", () => {
  expect(Object.keys(Ours).filter((name) => name in EffectModules)).toEqual([])
})

it("bundles sorted-btree only into a program that uses SortedSet", async () => {
  expect(await bundle(`import { Parse } from "effect-switchyard"; console.log(Parse.int("1"))`)).not.toContain("BTree")
  const input = await bundle(`
    import { Order } from "effect"
    import { SortedSet } from "effect-switchyard"
    console.log(String(SortedSet.fromIterable([2, 1], Order.Number)))`)
  expect(input).toContain("BTree")
  const node = spawnSync(process.execPath, ["--input-type=module"], { input, encoding: "utf8" })
  expect(node.stdout + node.stderr).toBe("SortedSet([1,2])\n")
})
