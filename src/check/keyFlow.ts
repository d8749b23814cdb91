/** Follows the declared keys through a plan, in the order that it runs. */
import type * as Schema from "effect/Schema"
import * as SchemaAST from "effect/SchemaAST"
import { descend, type Descent } from "../base/recursion.ts"
import { type Declared, inside, pathOf, type Place, type Plan, rootSlot, type Slot } from "../workflow/front.ts"
import { type Finding, quote } from "./finding.ts"

interface Source {
  /** `undefined` for the request and the caller. */
  readonly by: Place | undefined
  /** Why it may be absent. */
  readonly unless?: string | undefined
}

type Keys = Map<string, Source>

/** What one sequence of steps has provided so far. */
interface Scope {
  readonly parent: Scope | undefined
  readonly keys: Keys
}

const named = (place: Place | undefined): string => (place?.parent ? quote(pathOf(place)) : "the request")

const find = (scope: Scope | undefined, key: string): Source | undefined => {
  let conditional: Source | undefined
  for (; scope; scope = scope.parent) {
    const source = scope.keys.get(key)
    if (source && !source.unless) return source
    conditional ??= source
  }
  return conditional
}

const mergeKeys = (keys: Keys, into: Keys, unless?: string): void => {
  for (const [key, source] of keys) {
    const known = into.get(key)
    if (!known || known.unless) into.set(key, unless && !source.unless ? { by: source.by, unless } : source)
  }
}

/** All the keys that can be seen from a scope. */
const visibleIn = (scope: Scope | undefined): Keys => {
  const keys: Keys = new Map()
  for (; scope; scope = scope.parent) mergeKeys(scope.keys, keys)
  return keys
}

const hasCheckpoint = ({ place }: Slot): boolean => place.node?.hasCheckpoint === true

const fieldsOf = (ast: SchemaAST.AST): Array<readonly [name: string, optional: boolean]> => {
  if (ast._tag === "Objects") {
    return ast.propertySignatures.map(({ name, type }) => [String(name), SchemaAST.isOptional(type)])
  }
  // A class is a declaration over the struct of its fields, and is encoded as that struct.
  const struct = ast._tag === "Declaration" && ast.encoding?.[0].to._tag === "Objects" && ast.typeParameters[0]
  if (struct) return fieldsOf(struct)
  if (ast._tag === "Suspend") return fieldsOf(ast.thunk())
  if (ast._tag !== "Union") return []
  const members = ast.types.map((member) => new Map(fieldsOf(member)))
  const names = new Set(members.flatMap((member) => [...member.keys()]))
  return Array.from(names, (name) => [name, members.some((member) => member.get(name) !== false)])
}

const keysOf = (ast: SchemaAST.AST | undefined, by: Place): Keys => {
  const fields = ast ? fieldsOf(ast) : []
  return new Map(fields.map(([key, optional]) => [key, { by, unless: optional ? "the field is optional" : undefined }]))
}

/** What is declared at a slot. `plan` is the one that holds it. */
export const declaredAt = ({ place }: Slot, plan: Plan | undefined): Declared =>
  (place.kind === "init" ? plan?.init?.declared : place.node && "declared" in place.node && place.node.declared) || {}

/** The keys that something declares as its own: those in `provides`, and those that it has an `output` Schema for. */
export const providedBy = ({ kind, node }: Place, { output, provides = [] }: Declared): Array<string> => [
  ...new Set([
    ...provides,
    // A group's `output` describes the patch of its `recover`, not what the group always provides.
    ...Object.keys((kind !== "group" && output) || {}),
    ...(node?._tag === "Wait" && node.signal ? [node.signal.name] : []),
    ...(node?._tag === "Wait" && node.anyOf ? [node.name] : []),
    ...(node?._tag === "ForEach" && node.into !== undefined ? [node.into] : []),
    ...(node?._tag === "Step" && node.child?.into !== undefined ? [node.child.into] : [])
  ])
]

const ancestors = (place: Place): Array<Place> => {
  const chain: Array<Place> = []
  for (let at: Place | undefined = place; at; at = at.parent) chain.push(at)
  return chain
}

const unmet = (place: Place, key: string, providers: ReadonlyArray<Place>): Finding => {
  const above = new Set(ancestors(place))
  const others = providers.filter((provider) => !above.has(provider))
  const sibling = others.find((other) => ancestors(other).find((at) => above.has(at))?.kind === "parallel")
  const why = sibling
    ? `only ${named(sibling)} provides, in a branch that runs beside it: move that before the parallel block`
    : others[0]
      ? `nothing before it provides: ${named(others[0])} does, but later or out of its sight`
      : "nothing provides"
  const message = `${named(place)} requires ${quote(key)}, which ${why}`
  return { severity: "error", rule: sibling ? "sibling" : "missing", path: pathOf(place), key, message }
}

const droppedBy = (checkpoint: Place, place: Place, key: string): Finding => {
  const remedy = "add it to that Schema, or if it is a resource, have a later step provide it"
  const message = `${named(place)} requires ${quote(key)}, which the checkpoint ${named(checkpoint)} drops: ${remedy}`
  return { severity: "error", rule: "missing", path: pathOf(place), key, message }
}

/** Why the keys of a part may be absent, whatever is inside it. */
const whyPassedOver = (place: Place): string | undefined => {
  const { node } = place
  if (node && "handling" in node && node.handling?.continueOnFailure) return `the run goes on if ${named(place)} fails`
  return node?.since === undefined ? undefined : `a run that is upgraded to version ${node.since} may be past it`
}

/** The findings of the rules about keys, in the order written. */
export const followKeys = (root: Plan, given: ReadonlyArray<string>): Array<Finding> => {
  // Why a key is missing can only be told once every provider is known.
  const findings: Array<() => Finding> = []
  const providers = new Map<string, Array<Place>>()
  const drops = new Map<string, Place>()
  const missed = new Set<string>()
  // The steps before a loop's checkpoint are followed twice, the second time only for keys that are missing.
  let isLaterRound = false
  const warn = (rule: string, place: Place, key: string, what: string): void => {
    if (isLaterRound) return
    findings.push(() => ({ severity: "warning", rule, path: pathOf(place), key, message: `${named(place)} ${what}` }))
  }
  const warnOfDuplicate = (place: Place, key: string, first: Source): void =>
    warn("duplicate", place, key, `provides ${quote(key)}, and so does ${named(first.by)}`)

  const miss = (place: Place, key: string): void => {
    const id = JSON.stringify([pathOf(place), key])
    if (missed.has(id)) return
    missed.add(id)
    const dropper = drops.get(key)
    findings.push(() => (dropper ? droppedBy(dropper, place, key) : unmet(place, key, providers.get(key) ?? [])))
  }

  const require = (place: Place, key: string, scope: Scope): void => {
    const source = find(scope, key)
    if (source === undefined) miss(place, key)
    else if (source.unless) {
      warn(
        "conditional",
        place,
        key,
        `requires ${quote(key)}, which ${named(source.by)} may not provide: ${source.unless}`
      )
    }
  }

  const provide = (place: Place, key: string, into: Keys): void => {
    if (!providers.has(key)) providers.set(key, [])
    providers.get(key)!.push(place)
    into.set(key, { by: place })
  }

  // Gives the keys that the steps provide. The steps can also read `fields`, which are not passed on.
  // Whatever holds a checkpoint gives all the keys that there are after it.
  function* sequence(slots: ReadonlyArray<Slot>, outer: Scope, fields?: Keys, plan?: Plan): Descent<Keys> {
    let scope: Scope = { parent: fields ? { parent: outer, keys: fields } : outer, keys: new Map() }
    for (const slot of slots) {
      const keys = yield part(slot, scope, declaredAt(slot, plan))
      // What `init` makes takes the request's place.
      if (slot.place.kind === "init" && keys.size > 0) fields?.clear()
      if (hasCheckpoint(slot)) scope = { parent: undefined, keys }
      else mergeKeys(keys, scope.keys)
    }
    return scope.keys
  }

  // Where one way through a choice has a checkpoint, the other ways too must give all the keys that there are.
  function* way(choice: Slot, slots: ReadonlyArray<Slot>, scope: Scope): Descent<Keys> {
    const keys = yield sequence(slots, scope)
    return hasCheckpoint(choice) && !slots.some(hasCheckpoint) ? visibleIn({ parent: scope, keys }) : keys
  }

  const checkpoint = (place: Place, { ast }: Schema.Constraint, scope: Scope): Keys => {
    const keys = keysOf(ast, place)
    const before = visibleIn(scope)
    if (ast._tag === "Objects" && ast.indexSignatures.length > 0) mergeKeys(before, keys)
    for (const key of before.keys()) if (!keys.has(key)) drops.set(key, place)
    return keys
  }

  function* contents(slot: Slot, scope: Scope, declared: Declared): Descent<Keys> {
    const { place, plan } = slot
    const { node } = place
    if (node?._tag === "Checkpoint") return checkpoint(place, node.state, scope)
    const slots = inside(slot)
    const keys: Keys = new Map()
    if (plan) {
      const made = yield sequence(slots, scope, keysOf(plan.contract.input?.ast, place), plan)
      const early = plan.exits ? `${named(place)} may exit early` : undefined
      const lossy = plan.returning ? `${named(place)} hands on only what its returning gives` : early
      mergeKeys(made, keys, plan.admission ? `${named(place)} may reject the item` : lossy)
    } else if (node?._tag === "When") {
      const otherwise = node.otherwise ? inside(slots.pop()!) : []
      const [yes, no] = [yield way(slot, slots, scope), yield way(slot, otherwise, scope)]
      for (const [key, source] of yes) if (no.has(key)) keys.set(key, source.unless ? source : no.get(key)!)
      for (const side of [yes, no]) mergeKeys(side, keys, `it depends on the condition ${named(place)}`)
    } else if (node?._tag === "Match") {
      const arms: Array<Keys> = []
      for (const arm of slots) arms.push(yield way(slot, [arm], scope))
      for (const [key, source] of arms[0]!) {
        if (arms.every((arm) => arm.has(key) && !arm.get(key)!.unless)) keys.set(key, source)
      }
      for (const arm of arms) mergeKeys(arm, keys, `it depends on the match ${named(place)}`)
    } else if (node?._tag === "Parallel") {
      for (const branch of slots) {
        const made = yield part(branch, scope, declaredAt(branch, undefined))
        for (const [key, { by }] of made) {
          if (keys.has(key) && !Object.hasOwn(node.merge, key)) warnOfDuplicate(by!, key, keys.get(key)!)
        }
        mergeKeys(made, keys)
      }
    } else if (node?._tag === "ForEach") {
      const fields: Keys = new Map([node.as, "index"].map((key) => [key, { by: place }]))
      mergeKeys(
        yield sequence(slots, scope, fields),
        keys,
        `${named(place)} may have no items, and keeps none of their fields`
      )
    } else if (node?._tag === "Local") {
      const fields: Keys = new Map()
      for (const key of providedBy(place, declared)) provide(place, key, fields)
      for (const [key, source] of yield sequence(slots, scope, fields)) if (!fields.has(key)) keys.set(key, source)
    } else if (node?._tag === "Loop" && node.hasCheckpoint && node.max > 1) {
      mergeKeys(yield sequence(slots, scope), keys)
      isLaterRound = true
      yield sequence(slots.slice(0, slots.findIndex(hasCheckpoint)), { parent: undefined, keys })
      isLaterRound = false
    } else {
      const made = yield sequence(slots, scope)
      const recovers = node?._tag === "Group" && (node.handling?.recover ?? node.handling?.fallback)
      if (node?._tag !== "Detach")
        mergeKeys(made, keys, recovers ? `${named(place)} may recover without it` : undefined)
    }
    return keys
  }

  function* part(slot: Slot, scope: Scope, declared: Declared): Descent<Keys> {
    const { place } = slot
    const { requires = [] } = declared
    for (const key of new Set(requires)) require(place, key, scope)
    const keys = yield contents(slot, scope, declared)
    for (const key of place.kind === "local" ? [] : providedBy(place, declared)) {
      // To require a key and provide it is to update it, and a block may repeat what its steps declare.
      const first = requires.includes(key) || keys.has(key) || place.kind === "init" ? undefined : find(scope, key)
      // So is a second `waitForAny` of one name, as after a reminder, and a write to the state of a checkpoint.
      const waitsAgain = [place, first?.by].every((at) => at?.node?._tag === "Wait" && at.node.anyOf)
      if (first && !waitsAgain && first.by?.kind !== "checkpoint") warnOfDuplicate(place, key, first)
      provide(place, key, keys)
    }
    const unless = whyPassedOver(place)
    if (unless === undefined) return keys
    const conditional: Keys = new Map()
    mergeKeys(keys, conditional, unless)
    return conditional
  }

  descend(part(rootSlot(root), { parent: undefined, keys: new Map(given.map((key) => [key, { by: undefined }])) }, {}))
  return findings.map((finding) => finding())
}
