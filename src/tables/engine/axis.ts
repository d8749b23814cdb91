/** One condition column, cut into atoms. */
import type { Condition } from "../cells/condition.ts"
import type { Literal } from "../schema/domain.ts"
import type { Field } from "../schema/fields.ts"
import { accepts, literalJson, sampleTexts } from "../schema/values.ts"
import { hidden, listOf } from "../words.ts"
import { type Atoms, commonTo, complementOf, includes, runsOf, unionOf } from "./atoms.ts"
import { orderedScale, type Scale } from "./orderedScale.ts"

/** A column's atoms. If its field is optional, the last one stands for a missing value. */
export interface Axis {
  readonly field: Field
  /** What the table calls it. */
  readonly heading: string
  readonly all: Atoms
  /** The atom of a missing value, if there is one. */
  readonly missing: number | undefined
  /** The atom of an input, or -1 if its value has no place in the order. */
  readonly locate: (input: unknown) => number
  /** The atoms of one of the conditions that the axis was made for. */
  readonly atomsOf: (condition: Condition) => Atoms
  /** The same for the same values, in any table. It may hold a secret. */
  readonly keyOf: (atoms: Atoms) => string
  /** Such as `score 700 to 719`, or `undefined` for all the atoms. */
  readonly describe: (atoms: Atoms) => string | undefined
  /** The JSON of a value in an atom, and `undefined` for a missing one. */
  readonly sample: (atom: number) => unknown
}

/** A literal as a table would write it. */
export const spellLiteral = (value: Literal): string =>
  typeof value === "string" && !/^(?!missing$)[^\s,"]+(?: (?!or |and |with )[^\s,"]+)*$/.test(value)
    ? JSON.stringify(value)
    : String(value)

const listScale = (values: ReadonlyArray<Literal>): Scale => {
  const atoms = new Map<unknown, number>(values.map((value, atom) => [value, atom]))
  return {
    size: values.length,
    locate: (value) => atoms.get(value) ?? values.length,
    listed: (condition) => condition.values.map((value) => [atoms.get(value)!, atoms.get(value)! + 1]),
    spell: (set) => ({ parts: runsOf(set).flatMap(([from, to]) => values.slice(from, to).map(spellLiteral)) }),
    sample: (atom) => literalJson(values[atom]!)
  }
}

// Text has an atom for each word that a cell names, and one more for all the rest.
const textScale = (field: Field, conditions: ReadonlyArray<Condition>): Scale => {
  const words = [...new Set(conditions.flatMap(({ values }) => values))].sort()
  const named = listScale(words)
  const size = words.length + 1
  let other: string | undefined
  const findOther = (): string => {
    const unused = sampleTexts.filter((text) => named.locate(text) === words.length)
    return unused.find((text) => accepts(field, text)) ?? unused[0] ?? `${words.at(-1)}?`
  }
  return {
    ...named,
    size,
    spell: (set) =>
      set.at(-1) === size ? { ...named.spell(complementOf(set, size)), except: true } : named.spell(set),
    sample: (atom) => words[atom] ?? (other ??= findOther())
  }
}

const scaleOf = (field: Field, conditions: ReadonlyArray<Condition>): Scale => {
  const { domain } = field
  if (domain._tag === "Ordered") return orderedScale(domain, conditions)
  return domain._tag === "Choice" ? listScale(domain.values) : textScale(field, conditions)
}

/** The axis that tells apart all these conditions on a field. */
export const axisOf = (field: Field, heading: string, conditions: ReadonlyArray<Condition>): Axis => {
  const scale = scaleOf(field, [...new Set(conditions)])
  const { locate, size } = scale
  const { read } = field
  const missing = field.optional ? size : undefined
  const all = [0, field.optional ? size + 1 : size]
  const known = new Map<Condition, Atoms>()
  const atomsOf = (condition: Condition): Atoms => {
    const listed = unionOf(scale.listed(condition))
    const values = condition.negated ? complementOf(listed, size) : listed
    const atoms = condition.missing && field.optional ? unionOf([...runsOf(values), [size, size + 1]]) : values
    known.set(condition, atoms)
    return atoms
  }
  const spell = (atoms: Atoms, most: number): string => {
    const values = commonTo(atoms, [0, size])
    if (includes(values, [0, size])) return "given"
    const { except, parts } = scale.spell(values)
    const absent = atoms.at(-1) === size + 1 ? ["missing"] : []
    if (!except) return listOf([...absent, ...parts], "or", most) || "nothing"
    return `${absent.length > 0 ? "missing or " : ""}other than ${listOf(parts, "and", most)}`
  }
  return {
    field,
    heading,
    all,
    missing,
    locate: (input) => {
      const value = read(input)
      return value === undefined ? size : locate(value)
    },
    atomsOf: (condition) => known.get(condition) ?? atomsOf(condition),
    keyOf: (atoms) => (includes(atoms, all) ? "" : spell(atoms, Infinity)),
    describe: (atoms) => (includes(atoms, all) ? undefined : `${heading} ${field.secret ? hidden : spell(atoms, 12)}`),
    sample: (atom) => (atom === missing ? undefined : scale.sample(atom))
  }
}
