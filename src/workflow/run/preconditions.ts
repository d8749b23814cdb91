/** Validations and guards: tests of the request, before there is a payload. */
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import { type Task, toTask } from "../../base/task.ts"
import { type Place, placeIn, rootOf } from "../plan/place.ts"
import type { Code, Plan, Precondition, Rejection } from "../plan/plan.ts"
import { toArray } from "../plan/siblings.ts"
import { ValidationFailed } from "./errors.ts"
import { invoke, type Line, lineIn, onLine, part } from "./line.ts"
import { badReturn, type Fields } from "./patch.ts"
import { asRejection, isRejected, rejectorOf } from "./rejection.ts"
import { discard } from "./undo.ts"

// A predicate, or an error returned as a plain value, would let every request through.
const refuse = (value: unknown, place: Place): never => {
  throw badReturn(place, value, "fail with Effect.fail or Result.fail to refuse the request, or return nothing")
}

const refusedBy = (policy: Plan, rejection: Rejection): Task =>
  Effect.fail(policy.admission!.refuse(policy.name, rejection))

const explainsRejection = (value: unknown): boolean => {
  const { admitted, policy, rejectedBy } = Object(value) as Fields
  return admitted === false && typeof policy === "string" && typeof rejectedBy === "string"
}

// A policy's rejection is a success of its run, or of its `explain`, and must not be taken for a pass.
const unlessRejected = (value: unknown, place: Place): Task => {
  if (explainsRejection(value)) {
    throw badReturn(place, value, "an explanation refuses nothing. Give the policy itself: .guard(name, policy)")
  }
  if (!isRejected(value)) return Effect.succeed(value)
  const policy = rejectorOf(value)
  if (policy) return refusedBy(policy, value)
  throw badReturn(place, value, "it is a copy of a policy's rejection. Give the policy itself: .guard(name, policy)")
}

const admit = (line: Line, place: Place, policy: Plan): Task =>
  Effect.flatMap(policy.decode?.(line.payload) ?? Effect.succeed(line.payload), (item) => {
    const inner = lineIn(line, place, item)
    const { decide, gates } = policy.admission!
    return Effect.flatMap(
      onLine(inner, () => toTask(decide(toArray(gates), inner as never))),
      (decision) =>
        decision === undefined ? Effect.void : refusedBy(policy, asRejection(decision as Rejection | string))
    )
  })

/** Asks a policy's gates about the line's payload, and fails if they reject it. */
export const askGates = (line: Line, place: Place, policy: Plan): Task =>
  part(
    line,
    place,
    Effect.suspend(() => admit(line, place, policy))
  )

const test = (line: Line, place: Place, code: Code): Task => {
  const checked: Code = (request) => {
    const outcome = code(request)
    if (outcome === undefined) return undefined
    if (!Effect.isEffect(outcome) && !Result.isResult(outcome)) return refuse(outcome, place)
    return Effect.flatMap(toTask(outcome), (value) => unlessRejected(value, place))
  }
  const accept = (value: unknown): undefined => (value === false ? refuse(value, place) : discard(value, place))
  return part(line, place, invoke(line, place, "run", checked, line.payload, accept))
}

const check = (line: Line, kind: "validation" | "guard", precondition: Precondition): Task => {
  const place = placeIn(line.place, kind, precondition.name)
  if (precondition.policy !== undefined) return askGates(line, place, precondition.policy)
  if (precondition.members === undefined) return test(line, place, precondition.code)
  const each = Effect.forEach(precondition.members, ({ code, name }) =>
    Effect.match(test(line, placeIn(place, kind, name), code), {
      onSuccess: () => [],
      onFailure: (error) => [{ name, error }]
    })
  )
  const all = Effect.flatMap(each, (found) => {
    const failures = found.flat()
    return failures.length === 0
      ? Effect.void
      : Effect.fail(new ValidationFailed({ workflow: rootOf(place), failures }))
  })
  return part(line, place, all)
}

/** Runs a plan's validations and then its guards on the line's request, up to the first failure. */
export const runPreconditions = (plan: Plan, line: Line): Task =>
  Effect.flatMap(
    Effect.forEach(toArray(plan.validations), (each) => check(line, "validation", each), { discard: true }),
    () => Effect.forEach(toArray(plan.guards), (each) => check(line, "guard", each), { discard: true })
  )
