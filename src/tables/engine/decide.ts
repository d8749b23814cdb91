/** Decides one input. */
import * as BigDecimal from "effect/BigDecimal"
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import * as SchemaIssue from "effect/SchemaIssue"
import type { Ruling } from "../../policy/decision.ts"
import { shorten } from "../../records/errors.ts"
import { Conflict, NoMatch, type Undecided } from "../errors.ts"
import { exactly, type Literal } from "../schema/domain.ts"
import type { Field } from "../schema/fields.ts"
import { digitsOf, floatOf } from "../schema/spans.ts"
import { caseOf, hidden } from "../words.ts"
import { type Answer, answerOf, outputOf } from "./answer.ts"
import { spellLiteral } from "./axis.ts"
import { spellDate } from "./orderedScale.ts"
import { numbersOf, type Row, type Table } from "./table.ts"

/** The value that an input has for a field, in words. */
export const spellValue = (field: Field, input: unknown): string => {
  if (field.secret) return hidden
  const value = field.read(input)
  if (value === undefined) return "missing"
  if (BigDecimal.isBigDecimal(value)) return Math.abs(value.scale) > 60 ? BigDecimal.format(value) : digitsOf(value)
  if (typeof value === "object") return spellDate(floatOf(exactly(value)!))
  return spellLiteral(typeof value === "string" ? shorten(value, 60) : (value as Literal))
}

/** An input in words, by the columns of a table. */
export const spellInput = ({ conditions }: Table, input: unknown): string =>
  caseOf(conditions.map(({ field, heading }) => `${heading} ${spellValue(field, input)}`))

/** The ways to ask a table. */
export interface Decider {
  /** The atom of an input in each column. The array is used again for the next input. */
  readonly locate: (input: unknown) => Int32Array | Schema.SchemaError
  /** The rows that match, in their order of rank. */
  readonly matching: (atoms: Int32Array) => Array<Row>
  readonly decide: (input: unknown) => Result.Result<unknown, Undecided>
  /** Like `decide`, with the rows. */
  readonly rule: (input: unknown) => Ruling
}

const unordered = ({ path }: Field): Schema.SchemaError =>
  new Schema.SchemaError(
    new SchemaIssue.Pointer(path, new SchemaIssue.InvalidValue({ message: "Expected a value that can be compared" }))
  )

/** Makes a table's decider. */
export const deciderOf = (table: Table): Decider => {
  const { contract, digest, firstSettles, index, rows, space } = table
  const { name, refuse } = contract
  const locators = space.axes.map((axis) => axis.locate)
  const atoms = new Int32Array(locators.length)

  const locate: Decider["locate"] = (input) => {
    const refusal = refuse(input)
    if (refusal !== undefined) return refusal
    for (let column = 0; column < locators.length; column++) {
      const atom = locators[column]!(input)
      if (atom < 0) return unordered(space.axes[column]!.field)
      atoms[column] = atom
    }
    return atoms
  }

  const matching: Decider["matching"] = (atoms) => {
    const found: Array<Row> = []
    for (let row = index.next(atoms, 0); row >= 0; row = index.next(atoms, row + 1)) found.push(rows[row]!)
    return found
  }

  // Under `any` the first row settles the answer, but all that match are recorded.
  const answerAt = (atoms: Int32Array): Answer => {
    if (!firstSettles || contract.hit === "any") return answerOf(table, matching(atoms))
    const row = index.next(atoms, 0)
    return answerOf(table, row < 0 ? [] : [rows[row]!])
  }

  const resultOf = (answer: Answer, input: unknown): Result.Result<unknown, Undecided> => {
    const { outcome } = answer
    if (outcome === "NoMatch") return Result.fail(new NoMatch({ table: name, digest, input: spellInput(table, input) }))
    if (outcome === "Conflict") return Result.fail(new Conflict({ table: name, digest, rows: numbersOf(answer.rows) }))
    return "key" in outcome ? Result.succeed(outcome.value) : Result.fail(outcome)
  }

  const successes = rows.map(({ output }) => (output.isShared ? Result.succeed(output.value) : undefined))

  const decide: Decider["decide"] = (input) => {
    const located = locate(input)
    if (located !== atoms) return Result.fail(located as Schema.SchemaError)
    if (!firstSettles) return resultOf(answerAt(atoms), input)
    const row = index.next(atoms, 0)
    return row >= 0 ? (successes[row] ?? Result.succeed(rows[row]!.output.value)) : resultOf(answerOf(table, []), input)
  }

  const rule: Decider["rule"] = (input) => {
    const located = locate(input)
    const answer: Answer = located instanceof Int32Array ? answerAt(located) : { rows: [], outcome: located }
    const result = resultOf(answer, input)
    const { key, text } = outputOf(answer) ?? { key: "", text: "no answer" }
    return { decision: { table: name, digest, rows: numbersOf(answer.rows) }, result, key, text }
  }

  return { locate, matching, decide, rule }
}
