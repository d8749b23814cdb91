/** The untyped side of `Steps`: the methods that a workflow and the body of a block share. */
import type * as Duration from "effect/Duration"
import * as Pipeable from "effect/Pipeable"
import { aFunction, knownOptions } from "../../base/settings.ts"
import { hasTypeId } from "../../base/tags.ts"
import { childNode } from "./childNode.ts"
import { lineageOf, renamed } from "./lineage.ts"
import * as Nodes from "./nodes.ts"
import type { AwaitedSignal, Code, Contract, Declared, Node, Traits } from "./plan.ts"
import { append, claim, type Names, none, type Siblings, toArray } from "./siblings.ts"
import { requireNode, tellNode } from "./talkNodes.ts"
import { refuseCheckpoint, traitsOf } from "./traits.ts"
import * as Waits from "./waitNodes.ts"

type Body = (builder: Builder) => unknown

/** Steps written so far, inside the thing called `label`. */
export interface Draft {
  readonly label: string
  readonly names: Names | undefined
  readonly steps: Siblings<Node>
  readonly traits: Traits
  readonly defaults: Nodes.Given
  readonly progress: Contract["progress"]
}

/** A draft with no steps. */
export const emptyDraft = (label: string, progress: Draft["progress"], defaults: Nodes.Given = {}): Draft => ({
  label,
  names: undefined,
  steps: none,
  traits: { undoable: false },
  defaults,
  progress
})

const BuilderId = "~effect-switchyard/Builder"

const isBuilder = (value: unknown): value is Builder => hasTypeId(value, BuilderId)

/** Each method returns a new builder. Their types are in `Steps`. */
export class Builder extends Pipeable.Class {
  readonly draft: Draft

  constructor(draft: Draft) {
    super()
    this.draft = draft
  }

  get [BuilderId](): string {
    return BuilderId
  }

  protected with(draft: Draft): Builder {
    return new Builder(draft)
  }

  private add(node: Node): Builder {
    const { defaults, label, names, progress, steps, traits } = this.draft
    return this.with({
      label,
      names: claim(names, node.name, label),
      steps: append(steps, node),
      traits: traitsOf([traits, node]),
      defaults,
      progress
    })
  }

  private inside(label: string, body: Body): ReadonlyArray<Node> {
    const built = aFunction<Body>(
      `The body of ${label}`,
      body
    )(new Builder(emptyDraft(label, this.draft.progress, this.draft.defaults)))
    if (isBuilder(built) && built.draft.label === label) return toArray(built.draft.steps)
    throw new RangeError(`The body of ${label} must return the builder that it was given, as in (b) => b.step(...)`)
  }

  private branches(branches: Record<string, Body>): Array<Node> {
    return Object.entries(branches).map(([name, body]) =>
      Nodes.groupNode(name, this.inside(Nodes.labelOf("branch", name), body))
    )
  }

  step(name: string | Nodes.Reusable, body?: unknown, options?: Nodes.Given): Builder {
    if (typeof name === "object" && name !== null) return this.step(name.name, name, body as Nodes.Given | undefined)
    return this.add(Nodes.stepNode(name, body, options, this.draft.defaults))
  }

  child(name: string, workflow: unknown, request: Code, options: Nodes.Given = {}): Builder {
    return this.add(childNode(name, workflow, request, options, this.draft.defaults))
  }

  steps(steps: Iterable<Nodes.Reusable>): Builder {
    return [...steps].reduce<Builder>((builder, step) => builder.step(step), this)
  }

  when(name: string, test: Code, then: Body, orElse?: Body, options?: Nodes.Given): Builder {
    const label = Nodes.labelOf("condition", name)
    const body = this.inside(label, then)
    const otherwise = orElse && this.inside(label, orElse)
    const node: Node = {
      _tag: "When",
      name,
      ...traitsOf([...body, ...(otherwise ?? [])]),
      test: aFunction(`The test of ${label}`, test),
      body,
      otherwise
    }
    return this.add(renamed(label, node, options))
  }

  match(name: string, field: string, bodies: Record<string, Body>, options?: Nodes.Given): Builder {
    const label = Nodes.labelOf("match", name)
    const arms = this.branches(bodies ?? {})
    if (typeof field !== "string" || arms.length === 0) {
      throw new RangeError(`${label} needs the name of a field, and at least one arm`)
    }
    return this.add(renamed(label, { _tag: "Match", name, ...traitsOf(arms), field, arms }, options))
  }

  exitIf(name: string, test: Code, result: Code, options?: Nodes.Given): Builder {
    const label = Nodes.labelOf("exit", name)
    aFunction(`The test of ${label}`, test)
    aFunction(`The result of ${label}`, result)
    return this.add(renamed(label, { _tag: "Exit", name, undoable: false, exits: true, test, result }, options))
  }

  group(name: string, body: Body, options?: Nodes.Given): Builder {
    return this.add(Nodes.groupNode(name, this.inside(Nodes.labelOf("group", name), body), options))
  }

  local(name: string, state: Code, steps: Body, declared: Declared = {}): Builder {
    const label = Nodes.labelOf("local block", name)
    knownOptions(label, declared, ["output", "provides", "was"])
    aFunction(`The state of ${label}`, state)
    const body = this.inside(label, steps)
    const traits = traitsOf(body)
    refuseCheckpoint(label, traits, "which goes back to the fields from before it")
    return this.add({ _tag: "Local", name, ...lineageOf(label, { ...declared }), ...traits, state, body, declared })
  }

  parallel(name: string, branches: Record<string, Body>, options?: Nodes.Given): Builder {
    return this.add(Nodes.parallelNode(name, this.branches(branches), options))
  }

  forEach(name: string, items: Code, body: Body, options: Nodes.Given = {}): Builder {
    return this.add(Nodes.forEachNode(name, items, this.inside(Nodes.labelOf("forEach", name), body), options))
  }

  loop(name: string, body: Body, options: Nodes.Given = {}): Builder {
    return this.add(Nodes.loopNode(name, this.inside(Nodes.labelOf("loop", name), body), options))
  }

  checkpoint(name: string, state: unknown, options?: Nodes.Given): Builder {
    const label = Nodes.labelOf("checkpoint", name)
    return this.add(renamed(label, Nodes.checkpointNode(label, name, state), options))
  }

  detach(name: string, body: Body, options?: Nodes.Given): Builder {
    const label = Nodes.labelOf("detach", name)
    return this.add(renamed(label, Nodes.detachNode(name, this.inside(label, body)), options))
  }

  afterSuccess(name: string, code: Code, options: Nodes.Given = {}): Builder {
    return this.add(Nodes.afterSuccessNode(name, code, options, this.draft.defaults))
  }

  sleep(name: string, time: Duration.Input | Code, options?: Nodes.Given): Builder {
    return this.add(renamed(Nodes.labelOf("sleep", name), Waits.sleepNode(name, time), options))
  }

  sleepUntil(name: string, moment: unknown, options?: Nodes.Given): Builder {
    return this.add(renamed(Nodes.labelOf("sleep", name), Waits.sleepUntilNode(name, moment), options))
  }

  waitFor(name: string, signal: AwaitedSignal, options: Waits.WaitOptions): Builder {
    return this.add(Waits.waitNode(name, signal, options))
  }

  waitForAny(name: string, signals: ReadonlyArray<AwaitedSignal>, options: Waits.WaitOptions): Builder {
    return this.add(Waits.waitForAnyNode(name, signals, options))
  }

  reply(name: string, signal: AwaitedSignal, answer: Code): Builder {
    return this.add(tellNode(name, answer, signal.reply, signal))
  }

  progress(name: string, make: Code): Builder {
    return this.add(tellNode(name, make, this.draft.progress))
  }

  require(name: string, policy: unknown): Builder {
    return this.add(requireNode(name, policy))
  }
}
