/**
 * A value that is one of several named alternatives, and knows which: `{ _tag: "Count", value: 4 }`. A choice is one of
 * Effect's tagged unions, so it is a Schema and comes with `cases`, `guards` and an exhaustive `match`.
 */
import * as Record from "effect/Record"
import type * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import * as SchemaGetter from "effect/SchemaGetter"

/** The Schema of each alternative, by name. */
export type Alternatives = { readonly [name: string]: Schema.Constraint }

/** The Schema of a choice, with a constructor that picks the alternative. */
export interface Choice<Of extends Alternatives> extends Schema.TaggedUnion<{
  readonly [Name in keyof Of & string]: Schema.TaggedStruct<Name, { readonly value: Of[Name] }>
}> {
  /** Tags a bare value with the first alternative, as written, that accepts it. `cases` lets you name one instead. */
  readonly from: (value: Of[keyof Of]["Type"]) => Result.Result<this["Type"], Schema.SchemaError>
}

/** Defines a choice of two or more alternatives: `Choice.make({ Text: Schema.String, Count: Schema.Int })`. */
export const make = <const Of extends Alternatives>(alternatives: Of): Choice<Of> => {
  const entries = Object.entries(alternatives)
  if (entries.length < 2) throw new RangeError(`A choice needs two or more alternatives, and has ${entries.length}`)
  const numbered = entries.find(([name]) => /^\d+$/.test(name))
  // JavaScript lists such keys first, so `from` could not honour the written order.
  if (numbered) throw new RangeError(`The alternative "${numbered[0]}" needs a name that is not a number`)

  const tagging = entries.map(([_tag, alternative]) =>
    Schema.toType(alternative).pipe(
      Schema.decodeTo(Schema.Unknown, {
        decode: SchemaGetter.transform((value) => ({ _tag, value })),
        encode: SchemaGetter.passthrough()
      })
    )
  )
  const union = Schema.TaggedUnion(Record.map(alternatives as Alternatives, (value) => ({ value })))
  // Without this option, a struct would take a wider alternative's value and drop the fields that it does not know.
  const decode = Schema.decodeResult(Schema.Union(tagging), { onExcessProperty: "error" })
  return Object.assign(union, { from: (value: unknown) => decode(value) }) as never
}
