/** What a durable run needs to know of a plan: its Schemas, its signals, its outline, and whether it can replay. */
import * as Schema from "effect/Schema"
import {
  type Declared,
  type GateNode,
  gatePlace,
  type Handling,
  type Node,
  pathOf,
  type Place,
  placeIn,
  placeOf,
  type Plan,
  signalsOf,
  toArray,
  withoutIndexes
} from "../../workflow/front.ts"
import { DefinitionRefused } from "../errors.ts"
import {
  type Description,
  encodeOutline,
  Outline,
  outputUse,
  type Shape,
  signalUse,
  type StoredOutline
} from "../journal/outline.ts"
import { givesOutcome, packedCodec, packedSchema } from "./policyOutcomes.ts"
import type { Json } from "./values.ts"

/** A Schema in its JSON form. The run's context has any services that it needs. */
export type Codec = Schema.Codec<unknown, Json>

/** A plan, read for durable runs. */
export interface Definition {
  readonly plan: Plan
  readonly name: string
  readonly version: number
  /** A stored run is replayed only by a definition with the same outline. */
  readonly outline: Outline
  /** Whether its plan was made from a stored outline, and so has none of the user's code. */
  readonly isSkeleton?: true
  /** Every Schema of a value, by its stored id. */
  readonly codecs: ReadonlyMap<string, Codec>
  /** The same, as they were given. */
  readonly schemas: ReadonlyMap<string, Schema.Constraint>
  readonly errors: ReadonlyMap<string, Codec>
  readonly signals: ReadonlyArray<string>
  /** The workflows that its `child` steps start. */
  readonly children: ReadonlyArray<Plan>
  /** Whether a run may have work left after its end. */
  readonly outlasts: boolean
  /** The path of its first transaction step, if it has one. */
  readonly transaction: string | undefined
  readonly refusal: DefinitionRefused | undefined
}

const jsonCodec = (schema: Schema.Constraint): Codec => Schema.toCodecJson(schema as Schema.Top) as never

/** The stored id of a Schema. It is that of its own use, since two uses that share a Schema today may not tomorrow. */
export const schemaId = (place: Place, use: string): string => `${withoutIndexes(pathOf(place))}/#${use}`

/** The stored id of the Schema of a run's progress. */
export const progressId: string = "/#progress"

const limits = ["timeout", "hedge", "breaker", "rateLimit", "bulkhead"] as const

const handlingFlags = (handling: Handling | undefined): Description["flags"] => ({
  retry: handling?.backoff,
  fallback: handling?.fallback,
  recover: handling?.recover,
  continueOnFailure: handling?.continueOnFailure,
  holdIf: handling?.holdIf
})

const workflowShape = ({ admission }: Plan): Shape => ({ kind: admission ? "policy" : "workflow" })

const read = (root: Plan): Definition => {
  const { name } = root
  const version = root.contract.version ?? 1
  const descriptions: Array<Description> = []
  const codecs = new Map<string, Codec>()
  const schemas = new Map<string, Schema.Constraint>()
  const errors = new Map<string, Codec>()
  const signals = new Set<string>()
  const children = new Set<Plan>()
  let outlasts = false
  let transaction: string | undefined
  let refusal: DefinitionRefused | undefined

  const schema = (place: Place, use: string, given: Schema.Constraint | undefined): void => {
    if (given === undefined) return
    codecs.set(schemaId(place, use), jsonCodec(given))
    schemas.set(schemaId(place, use), given)
  }
  const describe = (
    place: Place,
    shape: Shape,
    flags: Description["flags"] = {},
    { output = {} }: Declared = {}
  ): Place => {
    const outputs = Object.keys(output).sort()
    for (const field of outputs) schema(place, outputUse(field), output[field])
    descriptions.push({ path: pathOf(place), shape, flags, outputs, lineage: place.node })
    return place
  }

  const gates = (parent: Place, list: ReadonlyArray<GateNode>): void =>
    list.forEach((gate, position) => {
      const place = describe(gatePlace(parent, gate, position), { kind: "gate" })
      if (gate._tag !== "Test") gates(place, gate.operands)
    })

  const plan = (place: Place, it: Plan): Place => {
    const { error, input, success } = it.contract
    schema(place, "input", input)
    schema(place, "success", success)
    if (it === root) schema(place, "progress", it.contract.progress)
    describe(place, workflowShape(it), { input, success, error })
    if (error) errors.set(pathOf(place), jsonCodec(error))
    for (const [kind, list] of [["validation", it.validations] as const, ["guard", it.guards] as const]) {
      for (const { members = [], name, policy } of toArray(list)) {
        const at = describe(placeIn(place, kind, name), { kind }, { policy })
        if (policy) gates(at, toArray(policy.admission!.gates))
        for (const member of members) describe(placeIn(at, kind, member.name), { kind })
      }
    }
    if (it.admission) gates(place, toArray(it.admission.gates))
    if (it.init) describe(placeIn(place, "init", ""), { kind: "init" }, {}, it.init.declared)
    nodes(place, [...toArray(it.steps), ...toArray(it.outputs)])
    if (it.returning) describe(placeIn(place, "returning", ""), { kind: "returning" })
    for (const each of toArray(it.finalizers)) describe(placeIn(place, "finally", each.name), { kind: "finally" })
    return place
  }

  // A child is a definition of its own, and may change without this one. Only its errors are stored here too.
  const child = (place: Place, it: Plan): void => {
    children.add(it)
    for (const [id, codec] of definitionOf(it).errors) errors.set(`${pathOf(place)}/#child/${id}`, codec)
  }

  // Every case gives a place, so the compiler refuses a kind of node that has no case.
  const node = (place: Place, it: Node): Place => {
    if ((it._tag === "Group" || it._tag === "Nested" || (it._tag === "Step" && it.child)) && it.handling?.limit) {
      const option = limits.find((each) => it.options[each])
      const path = pathOf(place)
      const message =
        `${JSON.stringify(name)} cannot run durably: ${JSON.stringify(path)} has a ${option} around several steps, ` +
        `which a replay could not repeat. Give it to the steps inside, or set ${option}: false there`
      refusal ??= new DefinitionRefused({ reason: "NotReplayable", workflow: name, version, path, message })
    }
    switch (it._tag) {
      case "Step": {
        if (it.transaction) transaction ??= pathOf(place)
        if (it.child) child(place, it.child.plan)
        if (givesOutcome(it.child)) {
          schemas.set(schemaId(place, "outcome"), packedSchema(it.child))
          codecs.set(schemaId(place, "outcome"), packedCodec(it.child))
        }
        const hooks = { undo: it.undo, onCancel: it.onCancel, pure: it.declared.pure, transaction: it.transaction }
        const flags = { ...hooks, ...handlingFlags(it.handling) }
        return describe(place, { kind: "step", child: it.child?.plan.name }, flags, it.declared)
      }
      case "Nested":
        return plan(describe(place, workflowShape(it.plan), handlingFlags(it.handling)), it.plan)
      case "Group":
        return nodes(describe(place, { kind: "group" }, handlingFlags(it.handling), it.declared), it.body)
      case "When":
        nodes(describe(place, { kind: "when" }), it.body)
        return it.otherwise ? nodes(describe(placeIn(place, "else", ""), { kind: "else" }), it.otherwise) : place
      case "Match":
        return nodes(describe(place, { kind: "match", field: it.field }), it.arms)
      case "Exit":
        return describe(place, { kind: "exit" })
      case "AfterSuccess":
        outlasts = true
        return describe(place, { kind: "afterSuccess" }, handlingFlags(it.handling))
      case "Local":
        return nodes(describe(place, { kind: "local" }, {}, it.declared), it.body)
      case "Parallel":
        return nodes(describe(place, { kind: "parallel" }, { failFast: it.failFast }), it.branches)
      case "ForEach": {
        const { as, concurrency, failFast, into } = it
        return nodes(describe(place, { kind: "forEach", as, into, concurrency }, { failFast }), it.body)
      }
      case "Loop":
        return nodes(describe(place, { kind: "loop", max: it.max }), it.body)
      case "Checkpoint":
        schema(place, "state", it.state)
        return describe(place, { kind: "checkpoint" })
      case "Detach":
        outlasts = true
        return nodes(describe(place, { kind: "detach" }), it.body)
      case "Tell":
        if (it.signal) schema(place, "reply", it.schema)
        return describe(place, it.signal ? { kind: "reply", signal: it.signal.name } : { kind: "progress" })
      case "Require":
        gates(describe(place, { kind: "guard" }, { policy: true, require: true }), toArray(it.policy.admission!.gates))
        return place
      case "Wait": {
        for (const signal of signalsOf(it)) schema(place, signalUse(signal.name), signal.schema)
        const names = signalsOf(it).map((signal) => signal.name)
        for (const each of names) signals.add(each)
        const shape: Shape = names.length === 0 ? { kind: "sleep" } : { kind: "wait", signals: names }
        return describe(place, shape, { until: it.isMoment, any: it.anyOf })
      }
    }
  }
  const nodes = (parent: Place, list: ReadonlyArray<Node>): Place => {
    for (const it of list) node(placeOf(parent, it), it)
    return parent
  }

  plan(placeIn(undefined, root.admission ? "policy" : "workflow", name), root)
  return {
    plan: root,
    name,
    version,
    outline: new Outline(encodeOutline(descriptions)),
    codecs,
    schemas,
    errors,
    signals: [...signals],
    children: [...children],
    outlasts,
    transaction,
    refusal
  }
}

const known = new WeakMap<Plan, Definition>()

/** Reads a plan, once. */
export const definitionOf = (plan: Plan): Definition => {
  if (!known.has(plan)) known.set(plan, read(plan))
  return known.get(plan)!
}

/** The error for a definition that differs from the one that unfinished runs of its version began under. */
export const changed = (definition: Definition, stored: StoredOutline): DefinitionRefused => {
  const { name, version } = definition
  const outline = definition.outline.stored
  let i = 0
  while (i < outline.length && outline[i]![0] === stored[i]?.[0] && outline[i]![1] === stored[i]![1]) i++
  const shown = (row: StoredOutline[number] | undefined): string =>
    row ? `${JSON.stringify(row[0])} (${row[1]})` : "nothing"
  const message =
    `Version ${version} of ${JSON.stringify(name)} has changed while runs of it are unfinished: it had ` +
    `${shown(stored[i])} where it now has ${shown(outline[i])}. Give the new definition a higher version, and keep ` +
    `the old one registered until its runs have ended`
  const path = (outline[i] ?? stored[i])?.[0]
  return new DefinitionRefused({ reason: "Changed", workflow: name, version, path, message })
}
