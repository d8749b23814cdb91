/** Turns a scenario's parts into real workflows, whose every call goes through the ledger. */
import { Effect, Schema } from "effect"
import { Gate, Policy, Signal, Step, Workflow } from "effect-switchyard"
import {
  asFirstNamed,
  keyOf,
  type Ledger,
  type Payload,
  receiptField,
  receiptsIn,
  renaming,
  type Role
} from "./ledger.ts"
import { armName, armPath, type Body, type ChildPart, type Flow, lists, type Part, rounds } from "./scenario.ts"

// A workflow that is made from data has no types to follow.
type Builder = any

/** Where the parts of a body lie. Items and rounds are known only from the payload. */
interface Site {
  /** What the paths of its parts begin with, inside their run. */
  readonly path: (payload: Payload) => string
  readonly subject: (payload: Payload) => string
}

const top: Site = { path: () => "", subject: (payload) => payload.subject }

/** Admits all. A `require`, a reply, progress and a `holdIf` that holds nothing add rows, and must change no repair. */
const open = Policy.make("Open").input(Gate.rejectIf("never", () => false))

export const rootRequest: Payload = { at: "", subject: "" }

/** The field of a run's result that holds its id. */
export const runField = "run"

export const valueOf = (part: Part, values: Payload): number => ("by" in part ? values[part.by!] : 0) ?? 0

export const workflowName = (prefix: string, child = "root"): string => `${prefix} ${child}`

/** Which code of the root to build. Version 2 has the pure steps as they were rewritten. */
export interface Code {
  readonly version: 1 | 2
  readonly isRewritten: boolean
}

const State = Schema.Record(Schema.String, Schema.Json)

/** The parts of a body as a version has them. */
const partsOf = (body: Body, { version }: Code): Body =>
  body.flatMap((part): Body => {
    if (version === 1) return part.edit === "added" || part.edit === "addedSince" ? [] : [part]
    if (part.edit === "removed") return []
    if (part.kind !== "step" || part.edit !== "losesUndo") return [part]
    const { undo: _, ...rest } = part
    return [rest]
  })

/** Makes the root's workflow. `prefix` begins its name, and those of its children. */
export const build = (
  root: Flow,
  code: Code,
  prefix: string,
  ledger: Ledger
): Workflow.Runnable<Payload, Payload, unknown> => {
  const isRenamed = (part: Part): boolean => code.version === 2 && part.edit === "renamed"

  const caller = (role: Role, part: Part | undefined, site: Site) => (payload: Payload) =>
    ledger.call({ role, part, subject: site.subject(payload) }, payload)

  const optionsOf = (part: Part, site: Site) => {
    const fallback = (_: unknown, payload: Payload) => caller("fallback", part, site)(payload)
    return {
      ...("undo" in part && { undo: caller("undo", part, site) }),
      ...("onCancel" in part && { onCancel: caller("cancel", part, site) }),
      ...("fallback" in part && { [part.kind === "group" ? "recover" : "fallback"]: fallback }),
      ...("retry" in part && { retry: { attempts: 2 } }),
      ...(part.kind === "step" && ("retry" in part || "fallback" in part) && { holdIf: () => false }),
      ...("continueOnFailure" in part && { continueOnFailure: true }),
      ...("transaction" in part && { transaction: true }),
      ...("uninterruptible" in part && { uninterruptible: true }),
      ...("failFast" in part && { failFast: true }),
      ...(part.edit === "addedSince" && { since: 2 }),
      ...(isRenamed(part) && { was: part.name })
    }
  }

  const pure = (b: Builder, name: string, patch: (payload: Payload, current: Step.Current) => Payload, options = {}) =>
    b.step(name, (payload: Payload) => Effect.map(Step.current, (current) => patch(payload, current)), {
      ...options,
      pure: true
    })

  const withFinally = (b: Builder, owner: { readonly finally?: true }, site: Site) =>
    owner.finally ? b.finally("end", caller("finally", undefined, site)) : b

  const flow = (own: Flow, part?: ChildPart): Builder => {
    const options = {
      version: part ? 1 : code.version,
      progress: Schema.String,
      onDefect: own.holds ? "hold" : "fail",
      ...(part?.keyed && { key: keyOf })
    } as const
    const made = Workflow.make(workflowName(prefix, part?.name), options)
    const begun = pure(made, "begin", (payload, current) => {
      const { n, place } = ledger.note(
        current.runId,
        { role: "begin", part, subject: payload.subject },
        payload,
        current
      )
      return { [runField]: current.runId, [receiptField(place)]: n }
    })
    return withFinally(addAll(begun, own.body, top), own, top)
  }

  const add = (b: Builder, part: Part, site: Site): Builder => {
    const { name } = part
    const label = isRenamed(part) ? name + renaming : name
    const rewriting = code.isRewritten && part.edit === "rewritten" && { [`${name} rewritten`]: true }
    const pass = (payload: Payload, current: Step.Current): Payload => {
      ledger.note(
        `${current.runId} ${asFirstNamed(current.path)}`,
        { role: "checkpoint", part, subject: "" },
        payload,
        current
      )
      return {}
    }
    const value = (payload: Payload) => valueOf(part, payload)
    const options = optionsOf(part, site)
    const inside = (body: Body, arm = "") => {
      const inner = { ...site, path: (payload: Payload) => `${site.path(payload)}${name}/${arm}` }
      return (b: Builder) => addAll(b, body, inner)
    }
    // The next round writes over the results of this one's children and items, so their receipts are moved up.
    const repeated = (body: Body, subject: Site["subject"]) => (b: Builder) => {
      const marked = pure(b, "mark", (payload, current) => ({
        ...("checkpoint" in part && pass(payload, current)),
        ...(part.kind === "loop" && receiptsIn(payload)),
        [`${name} path`]: asFirstNamed(current.path).slice(0, -"mark".length)
      }))
      return addAll(marked, body, { subject, path: (payload) => payload[`${name} path`] })
    }
    switch (part.kind) {
      case "step":
        return b.step(label, caller("run", part, site), options)
      case "pure":
        return pure(b, label, (payload) => ({ [name]: (value(payload) + 1) % 3, ...rewriting }), options)
      case "checkpoint":
        return pure(b.checkpoint(label, State, options), `${name} passed`, (payload, current) =>
          pass(payload, { ...current, path: name })
        )
      case "afterSuccess":
        return b.afterSuccess(label, caller("afterSuccess", part, site), options)
      case "exitIf":
        return b.exitIf(
          label,
          (payload: Payload) => value(payload) === 1,
          (payload: Payload) => ({ ...payload }),
          options
        )
      case "sleep":
        return b.progress(`${name} begins`, () => name).sleep(label, 1, options)
      case "timeout":
        return b.waitForAny(label, [Signal.make("unsent", Schema.Int)], { ...options, deadline: 1 })
      case "wait": {
        const signal = Signal.make(name, Schema.Int, { reply: Schema.Int })
        const waited = b
          .waitFor(label, signal, { ...options, deadline: "1000 days" })
          .reply(`${name} reply`, signal, () => 0)
        return pure(waited, `${name} taken`, (payload, current) => {
          const at = { ...current, path: site.path(payload) + name }
          const taker = { role: "take", part, subject: site.subject(payload) } as const
          const { n, place } = ledger.note(`${payload[name]} ${at.path} ${taker.subject}`, taker, payload, at)
          return { [receiptField(place)]: n }
        })
      }
      case "child": {
        const request = (payload: Payload) => {
          const given = value(payload)
          const at = `${payload.at}${site.path(payload)}${name}/`
          const made = { at, subject: `${site.subject(payload)}/${given}`, given }
          ledger.request(payload, made, part.keyed === true)
          return made
        }
        return b.child(label, flow(part, part), request, { ...options, into: `${name} result` })
      }
      case "group":
        return b.group(label, inside(part.body), options)
      case "nested":
        return b.step(
          label,
          withFinally(inside(part.body)(Workflow.make("Nested", { progress: Schema.String })), part, site),
          options
        )
      case "local":
        return b.local(label, () => ({ [name]: true }), inside(part.body), options)
      case "detach":
        return b.detach(label, inside(part.body), options)
      case "when": {
        const [then, otherwise] = part.arms.map((arm, index) => inside(arm, armPath(part, index)))
        return b.when(label, (payload: Payload) => value(payload) !== 0, then, otherwise, options)
      }
      case "match":
      case "parallel": {
        const { kind } = part
        const arms = part.arms.map((arm, index) => [armName(kind, index), inside(arm, armPath(part, index))])
        if (kind === "parallel") return b.parallel(label, Object.fromEntries(arms), options)
        return b.require(`${name} is open`, open).match(label, part.by ?? "nothing", Object.fromEntries(arms), options)
      }
      case "forEach": {
        const body = repeated(part.body, (payload) => `${site.subject(payload)}/${payload[name]}`)
        return b.forEach(label, (payload: Payload) => lists[value(payload)], body, {
          ...options,
          as: name,
          into: `${name} results`,
          select: (payload: Payload) => receiptsIn(payload),
          concurrency: part.concurrent ? 2 : 1
        })
      }
      case "loop": {
        const until = (payload: Payload, round: number) => round >= rounds[value(payload)]!
        return b.loop(label, repeated(part.body, site.subject), {
          ...options,
          until,
          max: Math.max(...rounds),
          ...(part.checkpoint && { checkpoint: State })
        })
      }
    }
  }

  const addAll = (builder: Builder, body: Body, site: Site): Builder =>
    partsOf(body, code).reduce((b, part) => add(b, part, site), builder)

  return flow(root)
}
