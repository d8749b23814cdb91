/**
 * Gates decide whether a policy takes an item. With Reject < Continue < Accept, `and` is the minimum and `or` the
 * maximum. A gate that fails or throws is an error, never a rejection.
 */
import type * as Effect from "effect/Effect"
import { dual } from "effect/Function"
import type * as Result from "effect/Result"
import { aFunction, aName, knownOptions, optionalFunction } from "../base/settings.ts"
import type { GateNode } from "../workflow/front.ts"
import { type InRun, labelOf } from "../workflow/policyFront.ts"
import { asGate, type GateId, gateOf, type Hint, type Typed } from "./gateNode.ts"
import type { Verdict } from "./answer.ts"

export type { Verdict } from "./answer.ts"

/** A named test of an `Item`, which can fail with `E` and needs `R`. */
export interface Gate<in Item, out E = never, out R = never> extends Typed<Item, E, R> {}

/** The errors of a gate, or of a union of gates. */
export type Error<G> = G extends Gate<never, infer E, unknown> ? E : never

/** The services of a gate, or of a union of gates. */
export type Services<G> = G extends Gate<never, unknown, infer R> ? R : never

/** The options of a gate that can reject. */
export interface Options<in Item> {
  /** Why it rejects: a text, or a function that makes one from the item. Past 1,000 characters it is cut. */
  readonly reason?: string | ((item: Item) => string) | undefined
}

type ItemOf<G> = [G] extends [Gate<infer Item, unknown, unknown>] ? Item : never
type Gives<A, E, R> = A | Result.Result<A, E> | Effect.Effect<A, E, R>

const leaf = (
  name: string,
  test: unknown,
  passes: unknown,
  read: (value: unknown) => Verdict | undefined,
  options: Options<never> = {}
): never => {
  aName("A gate", name)
  const label = labelOf("gate", name)
  knownOptions(label, options, ["reason"])
  const text = options.reason
  const reason =
    typeof text === "string" ? () => text : optionalFunction(`${label}: reason, unless it is a string,`, text)
  return asGate({ _tag: "Test", name, code: aFunction(label, test), passes, read, reason })
}

const asVerdict = (value: unknown): Verdict | undefined =>
  value === "Continue" || value === "Accept" || value === "Reject" ? value : undefined

/** Makes a gate from a function that gives a verdict: plainly, as a `Result` or as an `Effect`. */
export const make = <Item, E = never, R = never>(
  name: string,
  verdict: (item: Item) => Gives<Verdict, E, R>,
  options?: Options<Item>
): Gate<Item, E, Exclude<R, InRun>> => leaf(name, verdict, "Continue", asVerdict, options)

type FromTest = <Item, E = never, R = never>(
  name: string,
  test: (item: Item) => Gives<boolean, E, R>,
  options?: Options<Item>
) => Gate<Item, E, Exclude<R, InRun>>

const fromTest = (name: string, test: unknown, yes: Verdict, no: Verdict, options?: Options<never>): never =>
  leaf(name, test, yes === "Continue", (value) => (value === true ? yes : value === false ? no : undefined), options)

/** Rejects an item that passes the test, and otherwise continues. */
export const rejectIf: FromTest = (name, test, options) => fromTest(name, test, "Reject", "Continue", options)

/** Rejects an item that fails the test, and otherwise continues. */
export const rejectUnless: FromTest = (name, test, options) => fromTest(name, test, "Continue", "Reject", options)

/** Admits an item that passes the test without asking the later gates, and otherwise continues. */
export const acceptIf = <Item, E = never, R = never>(
  name: string,
  test: (item: Item) => Gives<boolean, E, R>
): Gate<Item, E, Exclude<R, InRun>> => fromTest(name, test, "Accept", "Continue")

const longestName = 200

const operator = (tag: Exclude<GateNode["_tag"], "Test">, gates: Iterable<unknown>): never => {
  const operands = Array.from(gates, (gate) => gateOf(`Gate.${tag}`, gate))
  const name = `${tag}(${operands.map((operand) => operand.name).join(", ")})`
  return asGate({ _tag: tag, name: name.length > longestName ? `${name.slice(0, longestName - 2)}…)` : name, operands })
}

interface Binary {
  <B, E2, R2>(right: Gate<B, E2, R2>): <A, E, R>(left: Gate<A, E, R>) => Gate<A & B, E | E2, R | R2>
  <Item, E, R, E2, R2>(left: Gate<Item, E, R>, right: Gate<Item, E2, R2>): Gate<Item, E | E2, R | R2>
  <A, E, R, B, E2, R2>(left: Gate<A, E, R>, right: Gate<B, E2, R2>): Gate<A & B, E | E2, R | R2>
}

/** The lower of two verdicts. A rejection on the left skips the right, and is named for the side that rejected. */
export const and: Binary = dual(2, (left: unknown, right: unknown) => operator("and", [left, right]))

/** The higher of two verdicts. An Accept on the left skips the right. */
export const or: Binary = dual(2, (left: unknown, right: unknown) => operator("or", [left, right]))

/** Reject if the two verdicts are equal, and otherwise the higher. */
export const xor: Binary = dual(2, (left: unknown, right: unknown) => operator("xor", [left, right]))

/** Continue for Reject, and Reject for the other two. It never accepts. */
export const not = <Item, E, R>(gate: Gate<Item, E, R>): Gate<Item, E, R> => operator("not", [gate])

type OfMany = <Gates extends ReadonlyArray<{ readonly [GateId]: unknown }>, Item = unknown>(
  gates: Gates | ReadonlyArray<Hint<NoInfer<Item>>>
) => Gate<Item & NoInfer<ItemOf<Gates[number]>>, Error<Gates[number]>, Services<Gates[number]>>

/** Asks all the gates at once and waits for them all. Accept beats Reject, and Reject beats Continue. */
export const parallel: OfMany = (gates) => operator("parallel", gates)

/** Asks every gate in turn, even after a rejection, and lists each one that rejects. Its verdict is the lowest. */
export const all: OfMany = (gates) => operator("all", gates)
