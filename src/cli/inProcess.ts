/** Runs records in this process. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import * as Background from "../workflow/Background.ts"
import type { Plan } from "../workflow/plan.ts"
import { runPlan } from "../workflow/run.ts"
import { append } from "../workflow/siblings.ts"
import type { Worker } from "./batch.ts"

interface Witness {
  exit: Exit.Exit<unknown, unknown> | undefined
}

const Witness = Context.Service<Witness>("effect-switchyard/cli/Witness")

// An interrupted fiber ends with the interruption alone, even if its run stands or an undo failed. A finally step is
// told the truth.
const witnessed = (plan: Plan): Plan => {
  const code = (_: unknown, exit: unknown) => Witness.useSync((it) => void (it.exit = exit as Witness["exit"]))
  return plan.undoable ? { ...plan, finalizers: append(plan.finalizers, { name: "switchyard", code }) } : plan
}

/** Makes the worker. It brings a `Background` if the module's services have none. */
export const inProcess = (plan: Plan, services: Context.Context<never>): Effect.Effect<Worker, never, Scope.Scope> =>
  Effect.gen(function* () {
    const hasOwn = Option.isSome(Context.getOption(services, Background.Background))
    const added = hasOwn ? undefined : yield* Layer.build(Background.layer())
    const context = Context.merge(yield* Effect.context<never>(), added ? Context.merge(services, added) : services)
    const watched = witnessed(plan)
    return {
      job: (request, record) => {
        const witness: Witness = { exit: undefined }
        const run = Effect.annotateLogs(runPlan(watched, request), { record }) as Effect.Effect<
          unknown,
          unknown,
          Witness
        >
        return { task: Effect.setContext(run, Context.add(context, Witness, witness)), ending: () => witness.exit }
      },
      // The module's own Background drains as its Layer closes, up to the deadline that the module chose.
      drain: added ? Context.get(added, Background.Background).idle : Effect.void,
      interrupted: (inFlight) => (inFlight === 0 ? "" : `${inFlight === 1 ? "It was" : "They were"} undone.`)
    }
  })
