import * as Effect from "effect/Effect"
import * as Equal from "effect/Equal"
import * as Option from "effect/Option"
import type * as Order from "effect/Order"
import * as Schema from "effect/Schema"
import * as SchemaIssue from "effect/SchemaIssue"
import * as SchemaParser from "effect/SchemaParser"
import * as SchemaTransformation from "effect/SchemaTransformation"
import { editEach, empty, isSortedSet, type SortedSet, treeOf } from "./sortedSetCore.ts"

/** The type of `schema`. */
export interface SortedSetSchema<Item extends Schema.Constraint> extends Schema.decodeTo<
  Schema.declareConstructor<SortedSet<Item["Type"]>, SortedSet<Item["Type"]>, readonly [Schema.toType<Item>]>,
  Schema.$Array<Item>
> {}

const collect = <A>(items: ReadonlyArray<A>, order: Order.Order<A>): SortedSet<A> =>
  editEach(empty(order), items, (draft, item) => draft.add(item))

const collectLosslessly = <A>(
  items: ReadonlyArray<A>,
  order: Order.Order<A>
): Effect.Effect<SortedSet<A>, SchemaIssue.Issue> => {
  const set = collect(items, order)
  const tree = treeOf(set)
  const isLost = (item: A) => !Option.exists(tree.atOrAbove(item), Equal.equals(item))
  const index = tree.size === items.length ? -1 : items.findIndex(isLost)
  if (index === -1) return Effect.succeed(set)
  const message = "Differs from an earlier element that has the same place in the set's order"
  return Effect.fail(new SchemaIssue.Pointer([index], new SchemaIssue.InvalidValue({ message })))
}

/**
 * A Schema between an array in any order and a set; it encodes in ascending order. An exact repeat is dropped. Two
 * different elements that the order cannot tell apart are refused, since one would be lost.
 */
export const schema = <Item extends Schema.Constraint>(
  item: Item,
  order: Order.Order<Item["Type"]>
): SortedSetSchema<Item> => {
  type A = Item["Type"]
  const arrays = SchemaTransformation.transformEffect<SortedSet<A>, ReadonlyArray<A>>({
    decode: (items) => collectLosslessly(items, order),
    encode: (set) => Effect.succeed(Array.from(set))
  })
  const sets = Schema.declareConstructor<SortedSet<A>>()(
    [Schema.toType(item)],
    ([element]) => {
      const validate = SchemaParser.decodeUnknownEffect(Schema.Array(element))
      return (input, ast, options) =>
        isSortedSet(input)
          ? Effect.flatMapEager(validate(Array.from(input), options), (items) =>
              input.order === order ? Effect.succeed(input as SortedSet<A>) : collectLosslessly(items, order)
            )
          : Effect.fail(new SchemaIssue.InvalidType(ast, input, options))
    },
    {
      expected: "SortedSet",
      toCodec: ([element]) => Schema.link<SortedSet<A>>()(Schema.Array(element), arrays)
    }
  )
  return Schema.Array(item).pipe(Schema.decodeTo(sets, arrays))
}
