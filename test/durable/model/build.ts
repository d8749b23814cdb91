/** Turns a scenario's parts into real workflows, whose every call goes through the ledger. */
import { Effect, Schema } from "effect"
import { Gate, Policy, Signal, Step, Workflow } from "effect-switchyard"
import { keyOf, type Ledger, type Payload, receiptField, receiptsIn, type Role } from "./ledger.ts"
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

/** Makes the root's workflow. `prefix` begins its name, and those of its children. */
export const build = (root: Flow, prefix: string, ledger: Ledger): Workflow.Runnable<Payload, Payload, unknown> => {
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
      ...("failFast" in part && { failFast: true })
    }
  }

  const pure = (b: Builder, name: string, patch: (payload: Payload, current: Step.Current) => Payload) =>
    b.step(name, (payload: Payload) => Effect.map(Step.current, (current) => patch(payload, current)), { pure: true })

  const withFinally = (b: Builder, owner: { readonly finally?: true }, site: Site) =>
    owner.finally ? b.finally("end", caller("finally", undefined, site)) : b

  const flow = (own: Flow, part?: ChildPart): Builder => {
    const options = {
      progress: Schema.String,
      onDefect: own.holds ? "hold" : "fail",
      ...(part?.keyed && { key: keyOf })
    } as const
    const made = Workflow.make<Payload>(workflowName(prefix, part?.name), options)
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
    const value = (payload: Payload) => valueOf(part, payload)
    const options = optionsOf(part, site)
    const inside = (body: Body, arm = "") => {
      const inner = { ...site, path: (payload: Payload) => `${site.path(payload)}${name}/${arm}` }
      return (b: Builder) => addAll(b, body, inner)
    }
    // The next round writes over the results of this one's children and items, so their receipts are moved up.
    const repeated = (body: Body, subject: Site["subject"]) => (b: Builder) => {
      const marked = pure(b, "mark", (payload, { path }) => ({
        ...(part.kind === "loop" && receiptsIn(payload)),
        [`${name} path`]: path.slice(0, -"mark".length)
      }))
      return addAll(marked, body, { subject, path: (payload) => payload[`${name} path`] })
    }
    switch (part.kind) {
      case "step":
        return b.step(name, caller("run", part, site), options)
      case "pure":
        return pure(b, name, (payload) => ({ [name]: (value(payload) + 1) % 3 }))
      case "afterSuccess":
        return b.afterSuccess(name, caller("afterSuccess", part, site))
      case "exitIf":
        return b.exitIf(
          name,
          (payload: Payload) => value(payload) === 1,
          (payload: Payload) => ({ ...payload })
        )
      case "sleep":
        return b.progress(`${name} begins`, () => name).sleep(name, 1)
      case "timeout":
        return b.waitForAny(name, [Signal.make("unsent", Schema.Int)], { deadline: 1 })
      case "wait": {
        const signal = Signal.make(name, Schema.Int, { reply: Schema.Int })
        const waited = b.waitFor(name, signal, { deadline: "1000 days" }).reply(`${name} reply`, signal, () => 0)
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
        return b.child(name, flow(part, part), request, { ...options, into: `${name} result` })
      }
      case "group":
        return b.group(name, inside(part.body), options)
      case "nested":
        return b.step(
          name,
          withFinally(inside(part.body)(Workflow.make("Nested", { progress: Schema.String })), part, site),
          options
        )
      case "local":
        return b.local(name, () => ({ [name]: true }), inside(part.body))
      case "detach":
        return b.detach(name, inside(part.body))
      case "when": {
        const [then, otherwise] = part.arms.map((arm, index) => inside(arm, armPath(part, index)))
        return b.when(name, (payload: Payload) => value(payload) !== 0, then, otherwise)
      }
      case "match":
      case "parallel": {
        const { kind } = part
        const arms = part.arms.map((arm, index) => [armName(kind, index), inside(arm, armPath(part, index))])
        if (kind === "parallel") return b.parallel(name, Object.fromEntries(arms), options)
        return b.require(`${name} is open`, open).match(name, part.by ?? "nothing", Object.fromEntries(arms))
      }
      case "forEach": {
        const body = repeated(part.body, (payload) => `${site.subject(payload)}/${payload[name]}`)
        return b.forEach(name, (payload: Payload) => lists[value(payload)], body, {
          ...options,
          as: name,
          into: `${name} results`,
          select: (payload: Payload) => receiptsIn(payload),
          concurrency: part.concurrent ? 2 : 1
        })
      }
      case "loop": {
        const until = (payload: Payload, round: number) => round >= rounds[value(payload)]!
        return b.loop(name, repeated(part.body, site.subject), { until, max: Math.max(...rounds) })
      }
    }
  }

  const addAll = (builder: Builder, body: Body, site: Site): Builder =>
    body.reduce((b, part) => add(b, part, site), builder)

  return flow(root)
}
