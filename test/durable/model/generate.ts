/** Makes the scenario of a seed. The odds favour work that stands behind a decision, in a run that then fails. */
import { below, chanceOf } from "../faults/chance.ts"
import {
  type Body,
  type Fault,
  handlesFailure,
  type Part,
  partsIn,
  type Scenario,
  type Source,
  type Turn
} from "./scenario.ts"

interface Scope {
  readonly depth: number
  /** The steps whose values the payload has here. */
  readonly sources: Array<Source>
  readonly mayExit: boolean
  readonly isInChild?: boolean
}

/** How likely a part is to be a block, at each depth. */
const nesting = [0.75, 0.5, 0.35, 0]
const leafOdds = { step: 12, pure: 1, exitIf: 1.3, wait: 1.3, sleep: 0.3, timeout: 0.3, afterSuccess: 0.7, detach: 0.5 }
const blockOdds = { child: 7, group: 3, nested: 1, local: 0.3, when: 2, match: 2, parallel: 1.5, forEach: 2, loop: 1.5 }

export const generate = (seed: number): Scenario => {
  const chance = chanceOf(`model ${seed}`)
  const oneOf = <A>(all: ReadonlyArray<A>): A => all[below(chance, all.length)]!
  const weighted = <K extends string>(odds: Record<K, number>): K => {
    const entries = Object.entries<number>(odds)
    let left = chance() * entries.reduce((sum, [, weight]) => sum + weight, 0)
    return entries.find(([, weight]) => (left -= weight) < 0)![0] as K
  }
  const flags = <K extends string>(odds: Record<K, number>) =>
    Object.fromEntries(
      Object.entries<number>(odds).flatMap(([flag, likely]) => (chance() < likely ? [[flag, true]] : []))
    ) as { [Flag in K]?: true }

  const mostParts = 4 + below(chance, 11)
  let count = 0

  const step = (name: string, { sources }: Scope): Part => {
    const kind = chance() < 0.5 ? { transaction: true as const } : flags({ uninterruptible: 0.4, onCancel: 0.2 })
    const options = flags({ undo: 0.3, retry: 0.1, fallback: 0.12, continueOnFailure: 0.03 })
    if (!options.continueOnFailure) sources.push(name)
    return { kind: "step", name, ...kind, ...options }
  }

  const part = (scope: Scope): Part => {
    const isBlock = count < mostParts && chance() < nesting[scope.depth]!
    const kind = isBlock ? weighted(blockOdds) : weighted(leafOdds)
    const id = ++count
    const name = `${kind}${id}`
    const by = scope.sources.length === 0 ? {} : { by: chance() < 0.6 ? scope.sources[0]! : oneOf(scope.sources) }
    const inner = (more: Partial<Scope> = {}) =>
      body({ ...scope, sources: [...scope.sources], depth: scope.depth + 1, ...more }, 1 + below(chance, 3))
    switch (kind) {
      case "step":
        return step(name, scope)
      case "pure":
        scope.sources.push(name)
        return { kind, name, ...by }
      case "exitIf":
        return scope.mayExit ? { kind, name, ...by } : step(`step${id}`, scope)
      case "wait":
      case "sleep":
      case "timeout":
      case "afterSuccess":
        return { kind, name }
      case "detach":
        return { kind, name, body: [{ kind: "step", name: `step${++count}`, ...flags({ transaction: 0.3 }) }] }
      case "child": {
        const options = flags({
          undo: 0.35,
          keyed: scope.isInChild ? 0.5 : 0.2,
          retry: 0.15,
          fallback: 0.12,
          holds: 0.2,
          finally: 0.2
        })
        const given = chance() < 0.65 ? by : {}
        const sources = "by" in given ? ["given"] : []
        return { kind, name, ...given, ...options, body: inner({ sources, mayExit: true, isInChild: true }) }
      }
      case "group":
        return { kind, name, ...flags({ retry: 0.6, fallback: 0.35 }), body: inner() }
      case "nested":
        return { kind, name, ...flags({ retry: 0.3, finally: 0.6 }), body: inner({ mayExit: true }) }
      case "local":
        return { kind, name, body: inner() }
      case "when":
        return { kind, name, ...by, arms: [inner(), chance() < 0.5 ? inner() : []] }
      case "match":
        return { kind, name, ...by, arms: [inner(), inner()] }
      case "parallel":
        return { kind, name, ...flags({ failFast: 0.3 }), arms: [inner({ mayExit: false }), inner({ mayExit: false })] }
      case "forEach":
        return { kind, name, ...by, ...flags({ concurrent: 0.4, failFast: 0.2 }), body: inner({ mayExit: false }) }
      case "loop":
        return { kind, name, ...by, body: inner() }
    }
  }
  const body = (scope: Scope, length: number): Body => Array.from({ length }, () => part(scope))

  // Most workflows begin with a step that is undone, so that a retry goes back past their decisions.
  const first: Body = chance() < 0.8 ? [{ kind: "step", name: "first", undo: true }] : []
  const middle = body({ depth: 0, sources: first.map(({ name }) => name), mayExit: true }, 1 + below(chance, 3))
  const root = {
    ...flags({ holds: 0.3, finally: 0.25 }),
    body: [...first, ...middle, { kind: "step", name: "last" } as const]
  }

  const parts = partsIn(root.body)
  const detached = new Set(parts.flatMap((part) => (part.kind === "detach" ? part.body : [])))
  const steps = parts.filter((part) => part.kind === "step" && !detached.has(part))
  const fault = (part: Part, role: Fault["role"]): Fault => {
    const mayHang = part.kind === "step" && !part.transaction && role === "run"
    const how = weighted({ fail: 6, die: role === "undo" ? 0 : role === "run" ? 2 : 12, hang: mayHang ? 2 : 0 })
    return { part: part.name, role, how, after: chance() < 0.25 ? 1 : 0, times: chance() < 0.4 ? 1 : 9 }
  }
  const sometimes = (likely: number, among: Body, role: Fault["role"]): Array<Fault> =>
    among.length > 0 && chance() < likely ? [fault(oneOf(among), role)] : []
  const having = (option: string) => parts.filter((part) => option in part)
  const inHandled = partsIn(parts.filter((part) => handlesFailure(part) || part.kind === "child"))
  const handled = steps.filter((part) => inHandled.includes(part))
  const outbox = parts.filter(({ kind }) => kind === "afterSuccess")

  const faults = (isFirst: boolean): Array<Fault> => {
    const fallbacks = sometimes(0.3, having("fallback"), "fallback")
    const replaced = partsIn(parts.filter(({ name }) => name === fallbacks[0]?.part))
    const causes = steps.filter((part) => replaced.includes(part))
    return [
      ...fallbacks,
      ...sometimes(1, causes, "run").map((cause): Fault => ({ ...cause, how: "fail", after: 0, times: 9 })),
      ...sometimes(isFirst ? 0.5 : 0.3, isFirst ? steps.slice(first.length, -1) : steps, "run"),
      ...sometimes(0.3, handled, "run"),
      ...sometimes(isFirst ? 1 : 0.3, steps.slice(-1), "run").map((last) => ({ ...last, after: 0 })),
      ...sometimes(0.12, having("undo"), "undo"),
      ...sometimes(0.3, outbox, "run")
    ]
  }

  const read = steps.filter(({ name }) => parts.some((part) => "by" in part && part.by === name))
  const children = parts.filter(({ kind }) => kind === "child").map(({ name }) => name)
  let dials: Turn["dials"] = {}
  const turn = (index: number): Turn => {
    const turned = read.filter(() => index === 0 || chance() < 0.6)
    const next = (name: string) => (name in dials ? dials[name]! + 1 + below(chance, 2) : below(chance, 3)) % 3
    dials = { ...dials, ...Object.fromEntries(turned.map(({ name }) => [name, next(name)])) }
    if (index === 0) return { dials, faults: faults(true), wish: "mend" }
    const wish = weighted({ mend: 6, cancel: 2, abandon: 1.5, retryChild: children.length > 0 ? 1 : 0 })
    const prune = chance() < 0.12 ? { prune: oneOf([...children, ...children, "all"]) } : {}
    return { dials, faults: faults(false), wish, ...flags({ restart: 0.15 }), ...prune }
  }
  return { root, turns: Array.from({ length: 2 + below(chance, 3) }, (_, index) => turn(index)) }
}
