/** All the inputs that a table's columns can tell apart, and how a region of them is put to people. */
import * as Result from "effect/Result"
import type { Side } from "../contract.ts"
import { canBeAbsent, type Field, fieldsIn, type Part } from "../schema/fields.ts"
import { accepts, codecOf, jsonOf, leastJson, sampleTexts } from "../schema/values.ts"
import * as SchemaAST from "effect/SchemaAST"
import { caseOf } from "../words.ts"
import { type Axis, axisOf } from "./axis.ts"
import { firstUncovered, makeBudget, type Patch, type Region } from "./regions.ts"

/** The inputs of a table. */
export interface Space {
  readonly axes: ReadonlyArray<Axis>
  readonly whole: Region
  /** The regions that hold no input: in an optional object, a required field is missing only if the others are too. */
  readonly impossible: ReadonlyArray<Patch>
  /** A piece of a region in which every input can occur, if there is one. */
  readonly possibleIn: (region: Region) => Region | undefined
  /** Such as `score 700 to 719 with term 36`. */
  readonly describe: (region: Region) => string
  /** An input from a region that `possibleIn` gave. */
  readonly example: (region: Region) => unknown
}

const requiredIn = (part: Part): Array<Field> =>
  part._tag === "Field" ? [part] : part.parts.filter((inner) => !canBeAbsent(inner)).flatMap(requiredIn)

const impossibleIn = (part: Part, axes: ReadonlyArray<Axis>, whole: Region): Array<Patch> => {
  if (part._tag === "Field") return []
  const columnsOf = (fields: ReadonlyArray<Field>): Array<number> =>
    axes.flatMap(({ field }, column) => (fields.includes(field) ? [column] : []))
  const own = (canBeAbsent(part) ? columnsOf(requiredIn(part)) : []).flatMap((absent) =>
    columnsOf(fieldsIn(part))
      .filter((given) => given !== absent)
      .map((given) => {
        const missing = axes[absent]!.missing!
        return { region: whole.with(absent, [missing, missing + 1]).with(given, [0, axes[given]!.missing!]) }
      })
  )
  return [...own, ...part.parts.flatMap((inner) => impossibleIn(inner, axes, whole))]
}

// The value of a field that no column tests.
const fillerOf = (field: Field): unknown => {
  if (field.domain._tag === "Text") return sampleTexts.find((text) => accepts(field, text)) ?? ""
  if (field.domain._tag !== "Other") return axisOf(field, "", []).sample(0)
  return field.members[0] && leastJson(SchemaAST.toEncoded(codecOf(field.members[0]).ast))
}

/** The space of these axes over an input. */
export const spaceOf = (input: Side, axes: ReadonlyArray<Axis>): Space => {
  const whole = axes.map(({ all }) => all)
  const impossible = impossibleIn(input.root, axes, whole)
  const fillers = new Map<Field, unknown>()
  const fill = (field: Field): unknown => {
    if (!fillers.has(field)) fillers.set(field, fillerOf(field))
    return fillers.get(field)
  }
  return {
    axes,
    whole,
    impossible,
    possibleIn: (region) => firstUncovered(region, impossible, makeBudget()),
    describe: (region) => caseOf(axes.flatMap((axis, column) => axis.describe(region[column]!) ?? [])),
    example: (region) => {
      const given = new Map(axes.map(({ field, sample }, column) => [field, sample(region[column]![0]!)]))
      const json = jsonOf(input.root, given, fill)
      // Types and bounds are kept to. A check of the user's own, which a table cannot see into, may not be.
      return Result.getOrElse(input.fromJson(json, { disableChecks: true }), () => json)
    }
  }
}
