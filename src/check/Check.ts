/**
 * Checks a workflow that was put together at run time, where the compiler cannot help. It follows the keys that steps
 * declare with `requires` and `provides`, which can name fields and resources alike. Nothing runs.
 */
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { knownOptions } from "../base/settings.ts"
import { ownError } from "../base/tags.ts"
import { printable } from "../data/printable.ts"
import { classify, type PartKind, type Variant } from "../report/kinds.ts"
import { pathOf, type Place, type Plan, planFor, type Runnable, type Slot, slotsOf } from "../workflow/front.ts"
import type { Finding } from "./finding.ts"
import { declaredAt, followKeys, providedBy } from "./keyFlow.ts"
import { findNoSchema } from "./noSchema.ts"
import { findUndoInLoops } from "./undoInLoop.ts"
import { findUnheard } from "./unheard.ts"

export type { Finding } from "./finding.ts"

/** One part of a workflow, as a rule sees it. */
export interface Part {
  /** With no index for an item or a round. */
  readonly path: string
  readonly name: string
  readonly kind: PartKind
  /** Marks a `when` that is a `match` or an `exitIf`, and a `step` that is an `afterSuccess`, a `reply`, a `progress` or a checkpoint. */
  readonly variant?: Variant
  readonly requires: ReadonlyArray<string>
  readonly provides: ReadonlyArray<string>
  /** The options of a step or a group, with the workflow's defaults filled in. */
  readonly options: Readonly<Record<string, unknown>>
}

/** A rule of your own. It gets every part, at any depth, in the order written. */
export type Rule = (parts: ReadonlyArray<Part>) => Iterable<Finding>

/** The options of a check. */
export interface Options {
  /** The keys that are there from the start, beside the fields of an input Schema. */
  readonly provided?: ReadonlyArray<string> | undefined
  /** They run after the built-in rules. */
  readonly rules?: ReadonlyArray<Rule> | undefined
}

/** What a check found. */
export interface Findings {
  readonly errors: ReadonlyArray<Finding>
  readonly warnings: ReadonlyArray<Finding>
}

/** A check found errors. */
export class CheckFailed extends ownError(Data.TaggedError("CheckFailed"))<{ readonly workflow: string } & Findings> {
  override get message(): string {
    const lines = [`${JSON.stringify(this.workflow)} failed its check:`, ...this.errors.map((it) => `- ${it.message}`)]
    return lines.map(printable).join("\n")
  }
}

const partsOf = (root: Plan, slots: ReadonlyArray<Slot>): Array<Part> => {
  const planAt = (place: Place | undefined): Plan => (place?.node?._tag === "Nested" ? place.node.plan : root)
  return slots.map((slot) => {
    const { kind, name, node, parent } = slot.place
    const declared = declaredAt(slot, planAt(parent))
    return {
      path: pathOf(slot.place),
      name,
      ...classify<PartKind>(kind),
      requires: declared.requires ?? [],
      provides: providedBy(slot.place, declared),
      options: node && "options" in node ? { ...node.options } : {}
    }
  })
}

const assertKeys = (what: string, keys: unknown): void => {
  if (Array.isArray(keys) && keys.every((key) => typeof key === "string")) return
  throw new RangeError(`${what} must be an array of strings`)
}

/** Gives the errors and warnings of a workflow or policy. */
export const run = (runnable: Runnable<never, unknown, unknown, unknown>, options: Options = {}): Findings => {
  knownOptions("A check", options, ["provided", "rules"])
  const { provided = [], rules = [] } = options
  assertKeys("A check's provided", provided)
  const plan = planFor("A check", runnable)
  const slots = slotsOf(plan)
  const parts = partsOf(plan, slots)
  for (const { options, path } of parts) {
    for (const name of ["requires", "provides"]) assertKeys(`${JSON.stringify(path)}: ${name}`, options[name] ?? [])
  }
  const findings = [
    ...followKeys(plan, provided),
    ...findUnheard(plan, slots),
    ...findUndoInLoops(slots),
    ...findNoSchema(plan, slots),
    ...rules.flatMap((rule) => [...rule(parts)])
  ]
  return {
    errors: findings.filter(({ severity }) => severity !== "warning"),
    warnings: findings.filter(({ severity }) => severity === "warning")
  }
}

/** Fails if a check finds errors, and otherwise gives its warnings. */
export const assert = (
  runnable: Runnable<never, unknown, unknown, unknown>,
  options?: Options
): Effect.Effect<ReadonlyArray<Finding>, CheckFailed> =>
  Effect.suspend(() => {
    const findings = run(runnable, options)
    if (findings.errors.length === 0) return Effect.succeed(findings.warnings)
    return Effect.fail(new CheckFailed({ workflow: runnable.name, ...findings }))
  })
