/** Makes plan nodes from what users write, and refuses nonsense where it is written. */
import { identity } from "effect/Function"
import * as Schema from "effect/Schema"
import { aFunction, knownOptions, optionalFunction, wholeNumber } from "../../base/settings.ts"
import { compile, type Fallback, optionNames } from "../../resilience/compile.ts"
import { lineageOf } from "./lineage.ts"
import type * as Plan from "./plan.ts"
import { planOf } from "./plan.ts"
import { forkedTraitsOf, refuseCheckpoint, traitsOf } from "./traits.ts"

/** Options as they come from the typed surface. */
export type Given = Readonly<Record<string, unknown>>

/** The key under which a reusable step holds its function and options. */
export const StepId = "~effect-switchyard/Step"

/** A reusable step, without its types. */
export interface Reusable {
  readonly name: string
  readonly [StepId]: { readonly code: Plan.Code; readonly options: Given }
}

/** The options that a workflow can give all its steps. */
export const defaultNames: ReadonlyArray<string> = [...optionNames, "continueOnFailure"]
const nestedNames = [...defaultNames, "requires", "provides", "since", "was"]
const groupNames = [...nestedNames, "recover", "output"]
const afterSuccessNames = [...optionNames.filter((name) => name !== "fallback"), "requires", "since", "was"]
const stepNames = [...nestedNames, "undo", "onCancel", "uninterruptible", "output", "pure", "transaction", "holdIf"]

/** A name as a message quotes it. */
export const labelOf = (kind: string, name: string): string => `the ${kind} ${JSON.stringify(name)}`

/** Refuses a hedge around work that must not happen twice. */
export const checkHedge = (what: string, options: Given, { hasOutbox, transacts, undoable }: Plan.Traits): void => {
  if (!options.hedge || !(undoable || transacts)) return
  const other = (hasOutbox && "an afterSuccess step") || (undoable ? "an undo" : "a transaction step")
  throw new RangeError(`${what} cannot have both hedge and ${other}: two copies could finish, and both take effect`)
}

const handlingOf = (what: string, options: Given, traits: Plan.Traits): Plan.Handling | undefined => {
  const compiled = compile(what, options)
  checkHedge(what, options, traits)
  const orElse = optionalFunction<Fallback["orElse"]>(`${what}: recover`, options.recover)
  const continueOnFailure = options.continueOnFailure === true
  const holdIf = optionalFunction(`${what}: holdIf`, options.holdIf)
  return continueOnFailure || orElse || holdIf || compiled.backoff || compiled.fallback || compiled.limit
    ? { ...compiled, recover: orElse && { orElse }, continueOnFailure, holdIf }
    : undefined
}

const nestedNode = (name: string, plan: Plan.Plan, options: Given): Plan.NestedNode => {
  const what = labelOf("step", name)
  knownOptions(`${what}, a nested workflow or policy,`, options, nestedNames)
  if (plan.hasCheckpoint) {
    throw new RangeError(
      `${what} nests a workflow that has a checkpoint, which its undo could not get past: use .child`
    )
  }
  return {
    _tag: "Nested",
    name,
    ...lineageOf(what, options),
    ...traitsOf([plan]),
    // Its exits end only itself.
    exits: false,
    plan,
    handling: handlingOf(what, options, plan),
    declared: options,
    options
  }
}

/** A step made of a function, a reusable step, a workflow or a policy. */
export const stepNode = (name: string, body: unknown, given: Given | undefined, defaults: Given): Plan.Node => {
  const plan = planOf(body)
  if (plan) return nestedNode(name, plan, { ...defaults, ...given })
  const what = labelOf("step", name)
  const reusable = (body as Partial<Reusable> | null | undefined)?.[StepId]
  const options = { ...defaults, ...reusable?.options, ...given }
  knownOptions(what, options, stepNames)
  const undo = optionalFunction(`${what}: undo`, options.undo)
  if (options.pure && undo) throw new RangeError(`${what} cannot be pure and have an undo`)
  const transaction = options.transaction === true
  if (!transaction && options.transaction) throw new RangeError(`${what}: transaction must be true or false`)
  if (transaction && (options.pure || options.hedge)) {
    throw new RangeError(
      `${what} cannot have both transaction and ${options.pure ? "pure" : "hedge"}: it must run once`
    )
  }
  const handling = handlingOf(what, options, { undoable: undo !== undefined })
  const uninterruptible = options.uninterruptible === true
  return {
    _tag: "Step",
    name,
    ...lineageOf(what, options),
    undoable: undo !== undefined,
    transacts: transaction,
    code: reusable?.code ?? aFunction(what, body),
    direct: !uninterruptible && !transaction && handling?.limit === undefined,
    undo,
    onCancel: optionalFunction(`${what}: onCancel`, options.onCancel),
    uninterruptible,
    transaction,
    handling,
    declared: options,
    options
  }
}

/** A step for the outbox. Of the workflow's defaults it takes those that do not hide a failure. */
export const afterSuccessNode = (name: string, code: unknown, given: Given, defaults: Given): Plan.Node => {
  const what = labelOf("afterSuccess step", name)
  knownOptions(what, given, afterSuccessNames)
  const inherited = Object.entries(defaults).filter(([option]) => afterSuccessNames.includes(option))
  const options = { ...Object.fromEntries(inherited), ...given }
  return {
    _tag: "AfterSuccess",
    name,
    ...lineageOf(what, options),
    // It waits on the trail, from which a rollback has to take it.
    undoable: true,
    hasOutbox: true,
    code: aFunction(what, code),
    handling: handlingOf(what, options, { undoable: false }),
    declared: options,
    options
  }
}

/** Detached work. */
export const detachNode = (name: string, body: ReadonlyArray<Plan.Node>): Plan.Node => {
  const what = labelOf("detach", name)
  const { awaits, hasOutbox } = forkedTraitsOf(what, body)
  if (hasOutbox) throw new RangeError(`An afterSuccess cannot be inside ${what}, which may outlast the run: use a step`)
  return { _tag: "Detach", name, undoable: false, awaits, body }
}

/** A group. */
export const groupNode = (name: string, body: ReadonlyArray<Plan.Node>, options: Given = {}): Plan.GroupNode => {
  const what = labelOf("group", name)
  knownOptions(what, options, groupNames)
  const traits = traitsOf(body)
  const handling = handlingOf(what, options, traits)
  if (handling) refuseCheckpoint(what, traits, "whose options could take the run back to before it")
  if (options.since !== undefined) refuseCheckpoint(what, traits, "which an upgraded run may pass over")
  return {
    _tag: "Group",
    name,
    ...lineageOf(what, options),
    ...traits,
    body,
    handling,
    declared: options,
    options
  }
}

/** A parallel block. */
export const parallelNode = (name: string, branches: ReadonlyArray<Plan.Node>, options: Given = {}): Plan.Node => {
  const what = labelOf("parallel block", name)
  knownOptions(what, options, ["failFast", "merge", "was"])
  if (branches.some((branch) => branch.name === "")) throw new RangeError(`Every branch of ${what} needs a name`)
  const merge = (options.merge ?? {}) as Plan.ParallelNode["merge"]
  if (typeof merge !== "object") throw new RangeError(`${what}: merge must hold a function for each contested field`)
  for (const [field, decide] of Object.entries(merge)) aFunction(`${what}: merge.${field}`, decide)
  return {
    _tag: "Parallel",
    name,
    ...lineageOf(what, options),
    ...forkedTraitsOf(what, branches),
    branches,
    failFast: options.failFast === true,
    merge
  }
}

/** A `forEach` block. */
export const forEachNode = (
  name: string,
  items: unknown,
  body: ReadonlyArray<Plan.Node>,
  options: Given
): Plan.Node => {
  const what = labelOf("forEach", name)
  knownOptions(what, options, ["as", "into", "select", "concurrency", "failFast", "was"])
  if (options.as === "index") throw new RangeError(`${what}: as cannot be "index", which holds the item's number`)
  if (options.select && options.into === undefined) throw new RangeError(`${what}: select needs into, to name a field`)
  const concurrency = options.concurrency ?? 1
  return {
    _tag: "ForEach",
    name,
    ...lineageOf(what, options),
    ...forkedTraitsOf(what, body),
    items: aFunction(`${what}: items`, items),
    body,
    as: (options.as as string | undefined) ?? "item",
    into: options.into as string | undefined,
    select: options.select === undefined ? identity : aFunction(`${what}: select`, options.select),
    concurrency: concurrency === "unbounded" ? Infinity : wholeNumber(`${what}: concurrency`, concurrency),
    failFast: options.failFast === true
  }
}

/** A checkpoint. */
export const checkpointNode = (what: string, name: string, state: unknown): Plan.Node => {
  if (!Schema.isSchema(state)) throw new RangeError(`${what} needs a Schema for its state`)
  return { _tag: "Checkpoint", name, undoable: false, hasCheckpoint: true, state: state }
}

/** A loop. */
export const loopNode = (name: string, steps: ReadonlyArray<Plan.Node>, options: Given): Plan.Node => {
  const what = labelOf("loop", name)
  knownOptions(what, options, ["until", "max", "checkpoint", "was"])
  const until = aFunction<Plan.LoopNode["until"]>(`${what}: until`, options.until)
  const { checkpoint } = options
  const body = checkpoint === undefined ? steps : [checkpointNode(`${what}: checkpoint`, "", checkpoint), ...steps]
  const max =
    checkpoint !== undefined && options.max === undefined ? Infinity : wholeNumber(`${what}: max`, options.max)
  return { _tag: "Loop", name, ...lineageOf(what, options), ...traitsOf(body), body, until, max }
}
