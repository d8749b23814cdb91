/** A definition made from a stored outline. It has every part of the real one, and none of its code. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as Policy from "../../policy/Policy.ts"
import {
  append,
  type Code,
  emptyPlan,
  type GateNode,
  type Handling,
  type Node,
  none,
  type Plan,
  planOf,
  type Precondition,
  type WaitNode
} from "../../workflow/front.ts"
import type { Outline, Part } from "../journal/outline.ts"
import type { Definition } from "../replay/definition.ts"

/** Stands for what a `merge` function gave, or a `select` for one item. Neither is stored. */
export const unrecorded: unique symbol = Symbol()

/** The journal answers every call, or else the seam that is attached. */
const code: Code = () => undefined

const mergeOfAnyField = new Proxy<Record<PropertyKey, () => unknown>>(
  {},
  { get: () => () => unrecorded, getOwnPropertyDescriptor: () => ({ configurable: true }) }
)

const listOf = <A>(items: ReadonlyArray<A>) =>
  items.reduce((list, item) => append(list, item), none as ReturnType<typeof append<A>>)

const ofKind = ({ inside }: Part, kind: Part["kind"]): Array<Part> => inside.filter((part) => part.kind === kind)

// A retry's decisions are journaled, so its schedule is not needed.
const handlingOf = ({ flags }: Part): Handling | undefined => {
  const handling: Handling = {
    backoff: flags.has("retry") ? Effect.succeed(() => Effect.succeed(0)) : undefined,
    fallback: flags.has("fallback") ? { orElse: code } : undefined,
    recover: flags.has("recover") ? { orElse: code } : undefined,
    continueOnFailure: flags.has("continueOnFailure"),
    holdIf: flags.has("holdIf") ? code : undefined,
    limit: undefined
  }
  return Object.values(handling).some(Boolean) ? handling : undefined
}

const gateOf = ({ inside, name }: Part): GateNode =>
  inside.length === 0
    ? { _tag: "Test", name, code, passes: "Continue", read: () => "Continue" }
    : ({ _tag: name, name, operands: inside.map(gateOf) } as GateNode)

const policyOf = (part: Part): Plan => {
  const plan = planOf(Policy.make("Skeleton"))!
  return { ...plan, admission: { ...plan.admission!, gates: listOf(ofKind(part, "gate").map(gateOf)) } }
}

const preconditionOf = (part: Part): Precondition => {
  const { flags, inside, name } = part
  if (flags.has("policy")) return { name, policy: policyOf(part) }
  return inside.length === 0 ? { name, code } : { name, members: inside.map((member) => ({ name: member.name, code })) }
}

const waitOf = ({ flags, name }: Part, names: ReadonlyArray<string>): WaitNode => {
  const signals = names.map((signal) => ({ name: signal, schema: Schema.Unknown, receive: () => Effect.undefined }))
  const wait = { _tag: "Wait", name, undoable: false, duration: code, isMoment: flags.has("until") } as const
  return flags.has("any") ? { ...wait, signal: undefined, anyOf: signals } : { ...wait, signal: signals[0] }
}

/** The node of a part, or none for a part that its workflow or its `when` holds in another way. */
const nodesOf = (part: Part): Array<Node> => {
  const { flags, name } = part
  const base = { name, undoable: true, handling: handlingOf(part), declared: { pure: flags.has("pure") }, options: {} }
  const body = (of: Part = part): Array<Node> => of.inside.flatMap(nodesOf)
  const hook = (flag: "undo" | "onCancel"): Code | undefined => (flags.has(flag) ? code : undefined)
  switch (part.kind) {
    case "step":
      return [
        {
          ...base,
          _tag: "Step",
          code,
          direct: false,
          undo: hook("undo"),
          onCancel: hook("onCancel"),
          uninterruptible: false
        }
      ]
    case "workflow":
    case "policy":
      return [{ ...base, _tag: "Nested", plan: planFrom(part) }]
    case "group":
      return [{ ...base, _tag: "Group", body: body() }]
    case "when":
      return [{ ...base, _tag: "When", test: code, body: body(), otherwise: ofKind(part, "else").map(body)[0] }]
    case "match":
      return [{ ...base, _tag: "Match", field: part.field, arms: body() }]
    case "exit":
      return [{ ...base, _tag: "Exit", test: code, result: code }]
    case "afterSuccess":
      return [{ ...base, _tag: "AfterSuccess", code }]
    case "local":
      return [{ ...base, _tag: "Local", state: code, body: body() }]
    case "parallel":
      return [{ ...base, _tag: "Parallel", branches: body(), failFast: flags.has("failFast"), merge: mergeOfAnyField }]
    case "forEach": {
      const { as, concurrency, into } = part
      const select = (): unknown => unrecorded
      return [
        {
          ...base,
          _tag: "ForEach",
          items: code,
          body: body(),
          as,
          into,
          select,
          concurrency,
          failFast: flags.has("failFast")
        }
      ]
    }
    case "loop":
      return [{ ...base, _tag: "Loop", body: body(), until: code, max: part.max }]
    case "checkpoint":
      return [{ ...base, _tag: "Checkpoint", state: Schema.Unknown }]
    case "detach":
      return [{ ...base, _tag: "Detach", body: body() }]
    case "sleep":
      return [waitOf(part, [])]
    case "wait":
      return [waitOf(part, part.signals)]
    case "reply":
    case "progress": {
      const signal = part.kind === "reply" ? waitOf(part, [part.signal]).signal : undefined
      return [{ ...base, _tag: "Tell", code, schema: Schema.Unknown, signal }]
    }
    case "guard":
      return flags.has("require") ? [{ ...base, _tag: "Require", policy: policyOf(part) }] : []
    case "else":
    case "validation":
    case "gate":
    case "init":
    case "returning":
    case "finally":
      return []
  }
}

const planFrom = (part: Part): Plan => ({
  ...(part.kind === "policy" ? policyOf(part) : emptyPlan("Skeleton", "A skeleton", {})),
  validations: listOf(ofKind(part, "validation").map(preconditionOf)),
  guards: listOf(
    ofKind(part, "guard")
      .filter(({ flags }) => !flags.has("require"))
      .map(preconditionOf)
  ),
  init: ofKind(part, "init").length === 0 ? undefined : { code, declared: {} },
  steps: listOf(part.inside.flatMap(nodesOf)),
  returning: ofKind(part, "returning").length === 0 ? undefined : code,
  finalizers: listOf(ofKind(part, "finally").map(({ name }) => ({ name, code }))),
  undoable: true,
  hasOutbox: true
})

const skeletons = new WeakMap<Outline, Definition>()

/** The skeleton of an outline. Its children and its transactions are plain steps. */
export const skeletonOf = (outline: Outline): Definition => {
  if (!skeletons.has(outline)) {
    const outlasts = [...outline.parts.values()].some(({ kind }) => kind === "afterSuccess" || kind === "detach")
    const nothing = { codecs: new Map(), schemas: new Map(), errors: new Map(), signals: [], children: [] }
    const plan = planFrom(outline.root)
    const unset = { transaction: undefined, refusal: undefined }
    skeletons.set(outline, {
      ...nothing,
      ...unset,
      plan,
      name: plan.name,
      version: 0,
      outline,
      outlasts,
      isSkeleton: true
    })
  }
  return skeletons.get(outline)!
}
