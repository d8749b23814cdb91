/** A checkpoint: the payload becomes a typed state, and nothing before it can be undone any more. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { Declaration } from "effect/SchemaAST"
import type { Task } from "../../base/task.ts"
import { describePlace, type Place } from "../plan/place.ts"
import type { CheckpointNode } from "../plan/plan.ts"
import { aroundCall, type Line } from "./line.ts"
import { outboxOf, runOutbox } from "./outbox.ts"

type Fit = (payload: unknown) => Task

const fits = new WeakMap<object, Fit>()

const isClass = (state: Schema.Constraint): boolean => "fields" in state && state.ast._tag === "Declaration"

const membersOf = (state: Schema.Constraint): ReadonlyArray<Schema.Constraint> =>
  "members" in state && state.ast._tag === "Union" ? (state.members as ReadonlyArray<Schema.Constraint>) : []

const checkOf = (state: Schema.Constraint): Fit =>
  Schema.decodeUnknownEffect(Schema.toType(state), { errors: "all" }) as Fit

// A class takes only its own instances, so it is given the payload's fields to make one.
const makeFit = (state: Schema.Constraint): Fit => {
  if (isClass(state)) {
    const Class = state as unknown as new (fields: unknown) => unknown
    const fit = checkOf(Schema.make<Schema.Top>((state.ast as Declaration).typeParameters[0]!))
    return (payload) => Effect.map(fit(payload), (fields) => new Class(fields))
  }
  const check = checkOf(state)
  if (!membersOf(state).some(isClass)) return check
  const members = membersOf(state).map(makeFit)
  return (payload) =>
    Effect.matchEffect(Effect.firstSuccessOf(members.map((fit) => fit(payload))), {
      onSuccess: check,
      onFailure: () => check(payload)
    })
}

/** The state that a payload makes at a checkpoint: the Schema's fields, and no others. */
const stateOf = ({ state }: CheckpointNode, payload: unknown, place: Place): Task => {
  if (!fits.has(state)) fits.set(state, makeFit(state))
  return Effect.catch(fits.get(state)!(payload), (error) =>
    Effect.die(
      new TypeError(`The payload does not fit the checkpoint ${describePlace(place)}. ${(error as Error).message}`)
    )
  )
}

/** Passes a checkpoint. Nothing around it has a trail of its own, so its line's trail is the run's. */
export const runCheckpoint = (node: CheckpointNode, line: Line, place: Place): Task => {
  const { payload } = line
  const fitted = aroundCall(
    line,
    { place, role: "run", attempt: 1, payload },
    Effect.suspend(() => stateOf(node, payload, place))
  )
  return Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(restore(fitted), (state) => {
      const outbox = outboxOf(line)
      line.payload = state
      line.trail.entries.length = 0
      const released = line.run.seam?.journal?.checkpoint(place, outbox, line.run.questions)
      return released ?? (outbox.length === 0 ? Effect.void : runOutbox(line, outbox))
    })
  )
}
