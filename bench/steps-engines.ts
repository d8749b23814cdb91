/** The same steps as a Medusa workflow and as a Mastra workflow, in memory, with their telemetry off. */
import { z } from "zod"

type Payload = Record<string, number>
type Run = (payload: Payload) => Promise<unknown>

process.env.MASTRA_TELEMETRY_DISABLED = "1"
process.env.MEDUSA_DISABLE_TELEMETRY = "true"

export const engines = async (
  id: string,
  steps: ReadonlyArray<(payload: Payload) => unknown>
): Promise<{ medusa: Run; mastra: Run }> => {
  const Medusa = await import("@medusajs/workflows-sdk")
  const Mastra = await import("@mastra/core/workflows")
  const merged = steps.map((step) => async (p: Payload) => ({ ...p, ...((await step(p)) as Payload) }))

  const medusaSteps = merged.map((step, i) =>
    Medusa.createStep(`step-${i}`, async (p: Payload) => new Medusa.StepResponse(await step(p)))
  )
  const medusa = Medusa.createWorkflow(
    id,
    (input: Payload) => new Medusa.WorkflowResponse(medusaSteps.reduce((p, step) => step(p), input))
  )

  const schemas = { inputSchema: z.any(), outputSchema: z.any() }
  let chain = Mastra.createWorkflow({ id, ...schemas })
  for (const [i, step] of merged.entries()) {
    chain = chain.then(Mastra.createStep({ id: `step-${i}`, ...schemas, execute: ({ inputData }) => step(inputData) }))
  }
  const mastra = chain.commit()

  return {
    medusa: async (input) => (await medusa().run({ input })).result,
    mastra: async (inputData) => ((await (await mastra.createRun()).start({ inputData })) as { result: unknown }).result
  }
}
