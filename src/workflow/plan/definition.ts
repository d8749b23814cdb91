/** What workflows and policies have in common: a contract, an empty plan to start from, and `run`. */
import type * as Effect from "effect/Effect"
import type { Pipeable } from "effect/Pipeable"
import type * as Schema from "effect/Schema"
import { aFunction, aName, knownOptions, wholeNumber } from "../../base/settings.ts"
import { makePermits } from "./concurrency.ts"
import { makeDecoder } from "./input.ts"
import type { Concurrency, Contract, Plan, PlanId } from "./plan.ts"
import { none } from "./siblings.ts"

/** A workflow or a policy, by what a caller sees of it. Annotate parameters and exports with this. */
export interface Runnable<in Request, out A, out E = never, out R = never> extends Pipeable {
  readonly [PlanId]: unknown
  readonly name: string
  /** Runs it in this process. */
  readonly run: (request: Request) => Effect.Effect<A, E, R>
}

/** What a durable run needs to know of a workflow or policy. An in-process run keeps only to `concurrency`. */
export interface Options<in Request> {
  /** How its result is stored, where that is not plain JSON. */
  readonly success?: Schema.Constraint
  /** Its errors. */
  readonly error?: Schema.Constraint
  /** What makes two requests the same run. */
  readonly key?: (request: Request) => string | number
  /** A whole number. Raise it whenever the steps change. */
  readonly version?: number
  /** How many of its runs may be under way at once: durably across all runners, and otherwise in this process. */
  readonly concurrency?: Concurrency<Request>
  /** With `"hold"`, a defect undoes nothing: the run waits for its code to be mended and for `Durable.resume`. */
  readonly onDefect?: "fail" | "hold"
}

/** A plan with nothing in it. */
export const emptyPlan = (name: string, label: string, contract: Contract): Plan => {
  aName("A workflow or policy", name)
  knownOptions(label, contract, ["input", "success", "error", "key", "version", "concurrency", "onDefect", "progress"])
  if (contract.version !== undefined) wholeNumber(`${label}: version`, contract.version, 0)
  if (contract.key !== undefined) aFunction(`${label}: key`, contract.key)
  const { concurrency, onDefect = "fail" } = contract
  if (onDefect !== "fail" && onDefect !== "hold") {
    throw new RangeError(`${label}: onDefect must be "fail" or "hold", not ${JSON.stringify(onDefect)}`)
  }
  return {
    name,
    contract,
    decode: contract.input && makeDecoder(contract.input),
    inPlace: concurrency === undefined ? undefined : makePermits(`${label}: concurrency`, concurrency),
    validations: none,
    guards: none,
    admission: undefined,
    init: undefined,
    steps: none,
    outputs: none,
    returning: undefined,
    finalizers: none,
    undoable: false
  }
}
