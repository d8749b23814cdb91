/** Loads the user's module, and builds its services. */
import * as Cause from "effect/Cause"
import * as Argument from "effect/cli/Argument"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import { existsSync } from "node:fs"
import { resolve } from "node:path"
import { pathToFileURL } from "node:url"
import { hasTypeId, isOwnError } from "../base/tags.ts"
import { type Schedule, ScheduleId } from "../durable/scheduleTypes.ts"
import { summary } from "../report/print.ts"
import type { InvalidTable } from "../tables/errors.ts"
import { type Plan, planOf, type Runnable } from "../workflow/front.ts"
import { cannotStart, type Quit } from "./exit.ts"
import { needsNode } from "./requirements.ts"

/** What a module exports. Nothing checks that `layer` has what the definition needs until a run asks for it. */
export interface Loaded {
  readonly path: string
  readonly definition: Runnable<unknown, unknown, unknown>
  readonly plan: Plan
  readonly layer: Layer.Layer<never, unknown>
}

const whyNotLoaded = (path: string, error: unknown): string => {
  const { code, message, stack } = (error ?? {}) as NodeJS.ErrnoException
  if (code === "ERR_UNKNOWN_FILE_EXTENSION" && /"\.[cm]?ts"/.test(message)) {
    return `${needsNode("A TypeScript module", "22.18")}. Install Node 24, or compile ${path} to JavaScript`
  }
  if (code === "ERR_UNKNOWN_FILE_EXTENSION") return `${path} is not a .ts or .js module, or imports a file that is not`
  // Only the stack says where, and Node's own frames say nothing.
  const where = stack?.includes(message) ? stack.replace(/\n\s+at .*\bnode:.*/g, "") : summary(error)
  return `Could not load ${path}: ${code?.startsWith?.("ERR_") && !(error instanceof SyntaxError) ? message : where}`
}

/** What a module exports, by name. */
export type Exported = Readonly<Record<string, unknown>>

/** Imports a module. */
export const importModule = (path: string): Effect.Effect<Exported, Quit> =>
  existsSync(path)
    ? Effect.tryPromise({
        try: (): Promise<Exported> => import(pathToFileURL(resolve(path)).href),
        catch: (error) => cannotStart(whyNotLoaded(path, error))
      })
    : cannotStart(`${path}: there is no such module; check the path`)

/** The Layer that a module exports. */
export const layerOf = (path: string, { layer = Layer.empty }: Exported): Effect.Effect<Loaded["layer"], Quit> =>
  Layer.isLayer(layer) ? Effect.succeed(layer as never) : cannotStart(`The "layer" export of ${path} must be a Layer`)

const defaultOf: (path: string, exported: Exported) => Effect.Effect<Loaded, Quit> = Effect.fnUntraced(
  function* (path, exported) {
    const plan = planOf(exported.default)
    if (plan === undefined) {
      const name = Object.keys(exported).find((name) => planOf(exported[name]) !== undefined)
      const hint = name === undefined ? "" : `: add "export default ${name}"`
      return yield* cannotStart(`${path} must have a workflow or a policy as its default export${hint}`)
    }
    return { path, plan, definition: exported.default as never, layer: yield* layerOf(path, exported) }
  }
)

/** Imports a module, and checks its exports. */
export const load = (path: string): Effect.Effect<Loaded, Quit> =>
  Effect.flatMap(importModule(path), (exported) => defaultOf(path, exported))

/** Any workflow or policy of a module. */
export type AnyWorkflow = Loaded["definition"]

/** What a module exports for a worker. */
export interface WorkModule extends Pick<Loaded, "path" | "layer"> {
  /** Its `workflows` export, and its default one. */
  readonly workflows: ReadonlyArray<AnyWorkflow>
  readonly schedules: ReadonlyArray<Schedule<AnyWorkflow>>
}

/** `<module>`, for the commands that take several workflows. */
export const workModule: Argument.Argument<string> = Argument.String("module").pipe(
  Argument.withDescription('A .ts or .js module that exports "workflows", "schedules", or a workflow as its default.')
)

const isWorkflow = (value: unknown): value is AnyWorkflow => planOf(value) !== undefined
const isSchedule = (value: unknown): value is Schedule<AnyWorkflow> => hasTypeId(value, ScheduleId)

const workOf: (path: string, exported: Exported) => Effect.Effect<WorkModule, Quit> = Effect.fnUntraced(
  function* (path, exported) {
    const { schedules = [], workflows: listed = [] } = exported
    if (!Array.isArray(listed) || !listed.every(isWorkflow)) {
      return yield* cannotStart(`The "workflows" export of ${path} must be an array of workflows and policies`)
    }
    if (!Array.isArray(schedules) || !schedules.every(isSchedule)) {
      return yield* cannotStart(`The "schedules" export of ${path} must be an array of what Durable.schedule gives`)
    }
    const byDefault = isWorkflow(exported.default) ? exported.default : undefined
    const workflows = [...new Set(byDefault ? [byDefault, ...listed] : listed)]
    if (workflows.length + schedules.length === 0) {
      return yield* cannotStart(`${path} must export "workflows", "schedules", or a workflow or policy as its default`)
    }
    return { path, workflows, schedules, layer: yield* layerOf(path, exported) }
  }
)

/** Whether a module exports anything that can run. */
export const hasWorkflows = (exported: Exported): boolean =>
  isWorkflow(exported.default) || "workflows" in exported || "schedules" in exported

/** Imports a module that may have several workflows and schedules, and checks its exports. */
export const loadWork = (path: string): Effect.Effect<WorkModule, Quit> =>
  Effect.flatMap(importModule(path), (exported) => workOf(path, exported))

/** Imports a module, and gives its workflows of a name. Without one, it gives its default export, or else all. */
export const loadWorkflows: (
  path: string,
  name: string | undefined
) => Effect.Effect<ReadonlyArray<AnyWorkflow>, Quit> = Effect.fnUntraced(function* (path, name) {
  const exported = yield* importModule(path)
  const isForWorker = "workflows" in exported || "schedules" in exported
  if (name === undefined && (isWorkflow(exported.default) || !isForWorker)) {
    return [(yield* defaultOf(path, exported)).definition]
  }
  const { schedules, workflows } = yield* workOf(path, exported)
  const all = [...new Set([...workflows, ...schedules.map(({ workflow }) => workflow)])]
  const named = all.filter((workflow) => name === undefined || workflow.name === name)
  return named.length > 0 ? named : yield* mustNameOne(path, all)
})

const mustNameOne = (path: string, workflows: ReadonlyArray<AnyWorkflow>): Quit => {
  const names = new Set(workflows.map(({ name }) => JSON.stringify(name)))
  return cannotStart(`--workflow must name one of those in ${path}: ${[...names].join(", ")}`)
}

/** The version of a workflow. */
export const versionOf = (workflow: AnyWorkflow): number => planOf(workflow)!.contract.version ?? 1

/** Like `loadWorkflows`, for a command that takes one. Of several versions it gives the highest. */
export const loadWorkflow: (path: string, name: string | undefined) => Effect.Effect<AnyWorkflow, Quit> =
  Effect.fnUntraced(function* (path, name) {
    const workflows = yield* loadWorkflows(path, name)
    const latest = workflows.toSorted((a, b) => versionOf(b) - versionOf(a))[0]!
    return workflows.every((other) => other.name === latest.name) ? latest : yield* mustNameOne(path, workflows)
  })

/** The Schema that reads the module's records. */
export const inputOf = ({ path, plan }: Loaded): Effect.Effect<Schema.Codec<unknown, unknown>, Quit> =>
  plan.contract.input
    ? Effect.succeed(plan.contract.input as Schema.Codec<unknown, unknown>)
    : cannotStart(
        `${path} needs an input Schema to read records with: ` +
          `${plan.admission ? "Policy" : "Workflow"}.make(${JSON.stringify(plan.name)}, { input })`
      )

/** What to say of a table whose rows a module does not provide. */
export const noRowsFor = (path: string, table: string): string =>
  `${path} has no rows for the table ${JSON.stringify(table)}: put its TableFile.layer in the Layer that the module exports as "layer"`

/** What to say if a cause is the lack of a service. It goes by the message, which is all that a stored run keeps. */
export const missingService = ({ path }: Pick<Loaded, "path">, cause: Cause.Cause<unknown>): string | undefined => {
  const defect = Cause.hasFails(cause) ? undefined : Cause.squash(cause)
  const key = defect instanceof Error ? /^Service not found: (.+)/.exec(defect.message)?.[1] : undefined
  if (key === undefined) return undefined
  const table = /^effect-switchyard\/DecisionTable\/(.*)#\d+/.exec(key)?.[1]
  if (table !== undefined) return noRowsFor(path, table)
  return key === "effect-switchyard/Signal/Receiver"
    ? `${path} waits for a signal: run it with --db, and send the signal with "switchyard runs signal"`
    : `${path} needs the service ${JSON.stringify(key)}: provide it in the Layer that the module exports as "layer"`
}

/** The end of a command whose module's Layer has failed. */
export const layerFailed = (loaded: Pick<Loaded, "path">, cause: Cause.Cause<unknown>): Quit => {
  const error = Cause.squash(cause)
  // A table's faults are many lines, and all of them are needed.
  if (isOwnError<InvalidTable>(error, "InvalidTable")) return cannotStart(error.message)
  return cannotStart(missingService(loaded, cause) ?? `The layer of ${loaded.path} failed: ${summary(error)}`)
}

/** Builds the module's Layer, for as long as the scope lasts. */
export const servicesOf = (
  loaded: Pick<Loaded, "path" | "layer">
): Effect.Effect<Context.Context<never>, Quit, Scope.Scope> =>
  Effect.catchCause(Layer.build(loaded.layer), (cause) => layerFailed(loaded, cause))
