/** The untyped side of a table's contract: what its rows are loaded against. */
import * as Schema from "effect/Schema"
import * as SchemaAST from "effect/SchemaAST"
import { aName, knownOptions } from "../base/settings.ts"
import { type Field, fieldsIn, type Part, partsOf } from "./schema/fields.ts"
import { quickTest } from "./schema/fits.ts"
import { type FromJson, fromJsonOf } from "./schema/values.ts"

const hits = [
  "unique",
  "first",
  "any",
  "priority",
  "collect",
  "ruleOrder",
  "outputOrder",
  "sum",
  "min",
  "max",
  "count"
] as const

/** What a table makes of the rows that match. These are DMN's hit policies. */
export type Hit = (typeof hits)[number]

/** The hit policies whose answer is an array. */
export type ListHit = "collect" | "ruleOrder" | "outputOrder"

/** Whether a hit policy's answer is an array. */
export const isList = (hit: Hit): hit is ListHit => hit === "collect" || hit === "ruleOrder" || hit === "outputOrder"

/** Whether a hit policy answers an input that no row matches: with an empty array, or with a count of 0. */
export const answersAll = (hit: Hit): boolean => isList(hit) || hit === "count"

/** Whether a hit policy ranks the rows, and takes the best that matches. */
export const takesBest = (hit: Hit): boolean => hit === "first" || hit === "priority" || hit === "min" || hit === "max"

/** For each heading that is not a field's name: the dotted path of its field, or `null` for a column of notes. */
export type Columns = Readonly<Record<string, string | null>>

/** One side of a contract. */
export interface Side {
  readonly root: Part
  readonly fields: ReadonlyArray<Field>
  readonly fromJson: FromJson
}

/** A contract, worked out once. */
export interface Contract {
  readonly name: string
  readonly hit: Hit
  readonly columns: Columns
  readonly input: Side
  readonly output: Side
  /** Why a value is not an input, if it is not. */
  readonly refuse: (value: unknown) => Schema.SchemaError | undefined
}

/** What `DecisionTable.make` is given. */
export interface Terms {
  readonly input: Schema.Constraint
  readonly output: Schema.Constraint
  readonly hit: Hit
  readonly columns?: Columns | undefined
  readonly into?: string | undefined
}

const sideOf = (what: string, schema: Schema.Constraint): Side => {
  if (!Schema.isSchema(schema)) throw new RangeError(`${what} must be a Schema`)
  const root = partsOf(schema.ast)
  return { root, fields: fieldsIn(root), fromJson: fromJsonOf(schema.ast) }
}

/** Whether a field's literals can rank the rows. */
export const givesPriority = ({ domain }: Field): boolean =>
  domain._tag === "Choice" && domain.values.some((value) => typeof value !== "boolean")

const checkOutput = (label: string, hit: Hit, fields: ReadonlyArray<Field>): void => {
  if ((hit === "priority" || hit === "outputOrder") && !fields.some(givesPriority)) {
    throw new RangeError(`${label}: hit "${hit}" goes by the order of the output's literals, and the output has none`)
  }
  if (hit !== "sum" && hit !== "min" && hit !== "max" && hit !== "count") return
  const { domain, optional } = fields[0]!
  if (fields.length > 1 || optional || domain._tag !== "Ordered" || (domain.unit === "date" && !takesBest(hit))) {
    throw new RangeError(`${label}: hit "${hit}" needs an output that is one number, such as { points: Schema.Int }`)
  }
}

/** Throws a RangeError if `columns` names a field that the contract lacks. */
export const checkColumns = (
  label: string,
  columns: Columns,
  { input, output }: Pick<Contract, "input" | "output">
): void => {
  const names = [...input.fields, ...output.fields].map(({ name }) => name)
  for (const [heading, name] of Object.entries(columns)) {
    if (name === null || names.includes(name)) continue
    throw new RangeError(
      `${label}: columns gives the heading ${JSON.stringify(heading)} the field ${JSON.stringify(name)}, ` +
        `which is none of: ${names.join(", ")}`
    )
  }
}

/** Works out a contract, and throws a RangeError for one that makes no sense. */
export const contractOf = (name: string, terms: Terms): Contract => {
  const label = `The table ${JSON.stringify(aName("A decision table", name))}`
  knownOptions(label, terms, ["input", "output", "hit", "columns", "into"])
  const { columns = {}, hit } = terms
  if (!hits.includes(hit)) throw new RangeError(`${label}: hit must be one of ${hits.join(", ")}, not ${String(hit)}`)
  if (terms.into !== undefined) aName(`${label}: into`, terms.into)
  const input = sideOf(`${label}: input`, terms.input)
  const output = sideOf(`${label}: output`, terms.output)
  if (input.root._tag !== "Group") throw new RangeError(`${label}: input must be a Struct or a Class with fields`)
  checkOutput(label, hit, output.fields)
  checkColumns(label, columns, { input, output })

  const fits = quickTest(SchemaAST.toType(terms.input.ast))
  const parse = Schema.decodeUnknownResult(Schema.toType(terms.input))
  const refuse: Contract["refuse"] = (value) => {
    if (fits(value)) return undefined
    const parsed = parse(value)
    return parsed._tag === "Failure" ? parsed.failure : undefined
  }
  return { name, hit, columns, input, output, refuse }
}
