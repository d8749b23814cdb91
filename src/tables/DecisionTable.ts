/**
 * Decision tables. An engineer writes the contract: an input, an output and a hit policy. An analyst owns the rows.
 *
 * A condition is a set of values, and an output is a constant. There is no expression language, so a table can be
 * checked for gaps and set against another. The rows are a service: a what-if is another Layer.
 */
import type { BigDecimal } from "effect/BigDecimal"
import * as Context from "effect/Context"
import type { DateTime } from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Schema from "effect/Schema"
import { aName, knownOptions, optionalFunction } from "../base/settings.ts"
import { uniqueKey } from "../base/shared.ts"
import type { Verdict } from "../policy/answer.ts"
import { TableId } from "../policy/decision.ts"
import type { Gate } from "../policy/Gate.ts"
import { asGate } from "../policy/gateNode.ts"
import { type Nestable, StepId } from "../workflow/front.ts"
import { gateNodeOf, type GateOptions, stepOf } from "./asked.ts"
import { type Cell as ReadCell, isBlank } from "./cells/cell.ts"
import { type Columns, contractOf, type Hit, type ListHit, type Terms } from "./contract.ts"
import { type Changes, diff as diffTables, whyIncomparable } from "./engine/diff.ts"
import type { InvalidTable, Undecided } from "./errors.ts"
import { limits } from "./limits.ts"
import type { Options } from "./load/draft.ts"
import { draftOf, headerWindow, tooManyRows } from "./load/grid.ts"
import { checkOptions, columnsFor, load, orInvalid } from "./load/load.ts"
import { type Defined, definedIn, type Holder, loadedIn, type Rules, rulesOf } from "./rules.ts"

export type { Decision } from "../policy/decision.ts"
export type { GateOptions } from "./asked.ts"
export type { Hit } from "./contract.ts"
export type { Finding, Findings, Masked } from "./engine/check.ts"
export type { Change, Changes } from "./engine/diff.ts"
export type { Explanation, NearMiss } from "./engine/explain.ts"
export { Conflict, type Fault, InvalidTable, NoMatch, type Undecided } from "./errors.ts"
export type { Options } from "./load/draft.ts"
export type { Rules } from "./rules.ts"

/** The service that holds the rows of the table called `Name`. `DecisionTable.layer` and `TableFile.layer` provide it. */
export interface Rows<Name extends string> {
  readonly "~effect-switchyard/DecisionTable/Rows": Name
}

/**
 * A table that takes an `Input`, has an `Output` in each row, and gives an `Answer`: one output, or an array of them.
 * As a step it adds `Patch` to the payload.
 */
export interface DecisionTable<Name extends string, Input, Output, Answer = Output, Patch = Answer> extends Nestable<
  Input,
  Patch,
  Undecided,
  Rows<Name>
> {
  readonly [TableId]: { readonly types?: () => Output }
  readonly name: Name
  readonly hit: Hit
  /** The rules that its Layer holds at the moment. */
  readonly rules: Effect.Effect<Rules<Input, Answer>, never, Rows<Name>>
}

type AnswerOf<H, Output> = H extends ListHit ? ReadonlyArray<Output> : Output

type PatchOf<Answer, Into extends string> = [Into] extends [never]
  ? [Answer] extends [ReadonlyArray<unknown> | string | number | bigint | boolean | Date | BigDecimal | DateTime]
    ? "To be a step, this table needs an into option"
    : { [K in keyof Answer]: {} extends Pick<Answer, K> ? Answer[K] | undefined : Answer[K] }
  : { readonly [K in Into]: Answer }

/** Makes a table's contract. It throws a RangeError for one that makes no sense. */
export const make = <
  const Name extends string,
  Input extends Schema.Constraint,
  Output extends Schema.Constraint,
  H extends Hit,
  const Into extends string = never
>(
  name: Name,
  terms: {
    /** A Struct or a Class. Its literals, whole numbers, bounds and optional fields are what a check goes by. */
    readonly input: Input
    /** What one row gives: a Struct, a Class or a lone value. */
    readonly output: Output
    readonly hit: H
    /** For each heading that is not a field's name: the dotted path of its field, or `null` for a column of notes. */
    readonly columns?: Columns | undefined
    /** The field of the payload that gets the answer. Without it, a step adds the output's own fields. */
    readonly into?: Into | undefined
  }
): DecisionTable<
  Name,
  Input["Type"],
  Output["Type"],
  AnswerOf<H, Output["Type"]>,
  PatchOf<AnswerOf<H, Output["Type"]>, NoInfer<Into>>
> => {
  const contract = contractOf(name, terms)
  // Two contracts may share a name, as two versions of a workflow do. Neither may be given the other's rows.
  const key = Context.Service<never, Holder>(`effect-switchyard/DecisionTable/${name}${uniqueKey()}`)
  const self = { name, hit: contract.hit, rules: Effect.map(key, ({ current }) => current) }
  const defined: Defined = { name, contract, key, self, input: terms.input }
  const hidden = { [TableId]: { value: defined }, [StepId]: { get: () => stepOf(defined, terms as Terms) } }
  return Object.defineProperties(self, hidden) as never
}

/** A cell that `parse` takes. `null` and `undefined` are blank. */
export type Cell = string | number | bigint | boolean | Date | null | undefined

const cellOf = (cell: Cell): ReadCell => {
  if (!(cell instanceof Date))
    return { text: String(cell ?? ""), kind: typeof cell === "number" ? "number" : undefined }
  const iso: string | null = cell.toJSON()
  return { text: iso?.replace("T00:00:00.000Z", "") ?? String(cell), kind: "date" }
}

/** Loads rules from a header and the rows below it. They are numbered as in a spreadsheet, so the header is row 1. */
export const parse = <Input, Answer>(
  table: DecisionTable<string, Input, unknown, Answer, unknown>,
  rows: ReadonlyArray<ReadonlyArray<Cell>>,
  options: Options = {}
): Effect.Effect<Rules<Input, Answer>, InvalidTable> => {
  const { contract } = definedIn("DecisionTable.parse", table)
  checkOptions("DecisionTable.parse", contract, options)
  const draft = orInvalid(contract, undefined, () => {
    if (rows.length > limits.rows + headerWindow) throw tooManyRows()
    const numbered = rows.map((cells, i) => ({ number: i + 1, cells: cells.map(cellOf) }))
    const filled = numbered.filter(({ cells }) => !cells.every(isBlank))
    return draftOf(contract, columnsFor(contract, options), { source: undefined, rows: filled, usualMark: "." })
  })
  return Effect.map(
    Effect.flatMap(draft, (draft) => load(contract, draft, options)),
    rulesOf
  ) as never
}

/** Provides a table's rows: rules, or an Effect that loads them, such as from your own database. */
export const layer = <Name extends string, Input, Answer, E = never, R = never>(
  table: DecisionTable<Name, Input, unknown, Answer, unknown>,
  rules: Rules<NoInfer<Input>, NoInfer<Answer>> | Effect.Effect<Rules<NoInfer<Input>, NoInfer<Answer>>, E, R>
): Layer.Layer<Rows<Name>, E, R> => {
  const { contract, key, name } = definedIn("DecisionTable.layer", table)
  const hold = (current: unknown): Holder => {
    const { contract: theirs } = loadedIn("DecisionTable.layer", current).table
    if (theirs === contract) return { current: current as Holder["current"] }
    const whose = theirs.name === name ? "another table of that name" : JSON.stringify(theirs.name)
    throw new RangeError(`DecisionTable.layer: the rules for ${JSON.stringify(name)} were loaded for ${whose}`)
  }
  return (
    Effect.isEffect(rules) ? Layer.effect(key, Effect.map(rules, hold)) : Layer.succeed(key, hold(rules))
  ) as never
}

type WithVerdict<Output> = [Output] extends [Verdict | { readonly verdict: Verdict }]
  ? [options?: GateOptions<Output>]
  : [options: GateOptions<Output> & { readonly verdict: (output: Output) => Verdict }]

/**
 * A table as a gate. Where several rows answer, one that rejects outweighs one that accepts, and the reasons of all
 * that reject are given. An input that the table cannot answer is an error, and never a rejection.
 */
export const gate = <Name extends string, Input, Output, Answer>(
  table: DecisionTable<Name, Input, Output, Answer, unknown>,
  ...[options]: WithVerdict<NoInfer<Output>>
): Gate<Input, Undecided, Rows<Name>> => {
  const defined = definedIn("DecisionTable.gate", table)
  const given = (options ?? {}) as GateOptions<unknown>
  knownOptions("DecisionTable.gate", given, ["name", "verdict", "reason"])
  aName("A gate", given.name ?? defined.name)
  optionalFunction("DecisionTable.gate: verdict", given.verdict)
  optionalFunction("DecisionTable.gate: reason", given.reason)
  return asGate(gateNodeOf(defined, given))
}

/** Gives each region of inputs whose answer changes from one version of a table's rules to another. */
export const diff = <Input, Answer>(
  before: Rules<Input, Answer>,
  after: Rules<Input, Answer>
): Changes<Input, Answer> => {
  const [a, b] = [loadedIn("DecisionTable.diff", before).table, loadedIn("DecisionTable.diff", after).table]
  const obstacle = whyIncomparable(a, b)
  if (obstacle !== undefined) throw new RangeError(`DecisionTable.diff cannot compare these rules: ${obstacle}`)
  return diffTables(a, b) as never
}
