/** The rows of a table, ready to decide, and the service that holds them. */
import type * as Context from "effect/Context"
import type * as Result from "effect/Result"
import type * as Schema from "effect/Schema"
import { type Ruler, RulesId, TableId } from "../policy/decision.ts"
import type { Contract } from "./contract.ts"
import { check, type Findings } from "./engine/check.ts"
import { deciderOf } from "./engine/decide.ts"
import { explain, type Explanation } from "./engine/explain.ts"
import type { Table } from "./engine/table.ts"
import type { Undecided } from "./errors.ts"
import type { Options } from "./load/draft.ts"

/** One version of a table's rows. It never changes. */
export interface Rules<Input, Answer> {
  readonly [RulesId]: { readonly types?: (input: Input) => Answer }
  /** The name of its table. */
  readonly table: string
  /** Changes when a row changes its meaning or its number, and not with notes, spelling or the file's format. */
  readonly digest: string
  /** Checks an input against the Schema, and answers it. */
  readonly decide: (input: Input) => Result.Result<Answer, Undecided>
  /** Gives the rows that won, and the cell at which each near miss failed. */
  readonly explain: (input: Input) => Explanation<Answer>
  /** Finds the inputs that no row covers, the rows that overlap, and those that can never win. */
  readonly check: () => Findings<Input>
}

/** What rules hold under `RulesId`. */
export interface Loaded extends Ruler {
  readonly table: Table
}

/** The rules of a loaded table. */
export const rulesOf = (table: Table): Rules<unknown, unknown> => {
  const decider = deciderOf(table)
  const loaded: Loaded = { table, rule: decider.rule }
  return Object.assign(Object.create({ [RulesId]: loaded }), {
    table: table.contract.name,
    digest: table.digest,
    decide: decider.decide,
    explain: (input: unknown) => explain(table, decider, input),
    check: () => check(table)
  })
}

/** What is inside the rules that were given to `what`. */
export const loadedIn = (what: string, rules: unknown): Loaded => {
  const loaded = (rules as { readonly [RulesId]?: Loaded } | null | undefined)?.[RulesId]
  if (loaded !== undefined) return loaded
  throw new RangeError(`${what} takes the rules that DecisionTable.parse or TableFile.read gives`)
}

/** A table's service. A reload puts new rules in its place. */
export interface Holder {
  current: Rules<unknown, unknown>
  /** How its file is read, so that a proposed file can be read in the same way. */
  readonly options?: Options
}

/** What a table, and the code of its step and its gate, hold under `TableId`. */
export interface Defined {
  readonly name: string
  readonly contract: Contract
  readonly input: Schema.Constraint
  readonly key: Context.Service<never, Holder>
  /** The table as its user has it. */
  readonly self: unknown
}

/** What is inside a value, if it is a table. */
export const definedOf = (table: unknown): Defined | undefined =>
  (table as { readonly [TableId]?: Defined } | null | undefined)?.[TableId]

/** What is inside the table that was given to `what`. */
export const definedIn = (what: string, table: unknown): Defined => {
  const defined = definedOf(table)
  if (defined !== undefined) return defined
  throw new RangeError(`${what} takes a table that DecisionTable.make has made`)
}
