import { rolldown } from "rolldown"

/** Bundles and minifies a program for the browser. `root` is the file that "effect-switchyard" stands for. */
export const bundle = async (program: string, root: string, external: Array<RegExp> = []): Promise<string> => {
  const entry = `${import.meta.dirname}/program.js`
  const build = await rolldown({
    input: entry,
    platform: "browser",
    external,
    resolve: { alias: { "effect-switchyard": root } },
    plugins: [
      { name: "program", resolveId: (id) => (id === entry ? id : null), load: (id) => (id === entry ? program : null) }
    ]
  })
  const { output } = await build.generate({ format: "esm", minify: true })
  await build.close()
  return output[0].code
}

/** A program that uses only `Workflow`. It sets `globalThis.outcome` to what its run and its undo did. */
export const workflowProgram = `
  import * as Effect from "effect/Effect"
  import { Workflow } from "effect-switchyard"
  const undone = []
  const workflow = Workflow.make("W")
    .parallel("both", {
      a: (b) => b.step("s", (p) => ({ a: p.n + 1 }), { undo: (p) => undone.push(p.a) }),
      b: (b) => b.step("s", () => Effect.sleep(1))
    })
    .step("last", (p) => Effect.fail("stopped at " + p.a))
  globalThis.outcome = Effect.runPromise(Effect.flip(workflow.run({ n: 1 }))).then((error) => error + ", undid " + undone)`
