/**
 * The outcome of a policy that is a `child`, in its parent's journal. The item may hold what is not plain JSON, such as
 * a secret, and is then stored through the policy's own Schemas: its `input`, and the `output` of its steps.
 */
import * as Effect from "effect/Effect"
import { identity } from "effect/Function"
import * as Schema from "effect/Schema"
import * as SchemaTransformation from "effect/SchemaTransformation"
import type { Task } from "../../base/task.ts"
import { type Child, type Fields, type Output, type PolicyOutcome, slotsOf } from "../../workflow/front.ts"
import { decode, encode, type Json } from "./values.ts"

/** An outcome in parts that Schemas can store. `rest` has the outcome's other fields, and the item's. */
interface Packed {
  readonly item: unknown
  readonly outputs: Fields
  readonly rest: Json
}

const outputsOf = ({ plan }: Child): Output =>
  Object.assign({}, ...slotsOf(plan).map(({ place: { node } }) => node && "declared" in node && node.declared.output))

/** Whether the result that a child gives its parent is an outcome which this can store. */
export const givesOutcome = (child: Child | undefined): child is Child & { readonly into: string } => {
  if (child?.into === undefined) return false
  const { admission, contract } = child.plan
  return admission !== undefined && contract.input !== undefined && contract.success === undefined
}

/** The Schema of the parts. */
export const packedSchema = (child: Child): Schema.Top => {
  const outputs = Object.entries(outputsOf(child)).map(([field, schema]) => [
    field,
    Schema.optional(schema as Schema.Top)
  ])
  const item = child.plan.contract.input as Schema.Top
  return Schema.Struct({ item, outputs: Schema.Struct(Object.fromEntries(outputs)), rest: Schema.Json })
}

const unpack = ({ item, outputs, rest }: Packed): unknown => {
  const { added, outcome } = decode(rest, []) as { readonly added: Fields; readonly outcome: Fields }
  const fields = { ...added, ...outputs }
  if (Object.keys(fields).length === 0) return { ...outcome, item }
  return { ...outcome, item: Object.setPrototypeOf({ ...(item as Fields), ...fields }, Object.getPrototypeOf(item)) }
}

/** Stores the parts, and reads them as the outcome. */
export const packedCodec = (child: Child): Schema.Codec<unknown, Json> => {
  const transformation = SchemaTransformation.transform<unknown, unknown>({ decode: unpack as never, encode: identity })
  return Schema.decodeTo(Schema.Unknown, transformation)(Schema.toCodecJson(packedSchema(child))) as never
}

/** Takes an outcome apart. Only a way through the input Schema and back tells which fields that keeps. */
export const pack = (child: Child, { item, ...outcome }: PolicyOutcome): Task<Packed> => {
  const input = Schema.toCodecJson(child.plan.contract.input as Schema.Codec<unknown, unknown>)
  return Effect.map(
    Effect.flatMap(Schema.encodeUnknownEffect(input)(item), Schema.decodeUnknownEffect(input)),
    (kept) => {
      const hasSchema = outputsOf(child)
      const others = Object.entries(Object(item)).filter(([field]) => !Object.hasOwn(Object(kept), field))
      const outputs = Object.fromEntries(others.filter(([field]) => Object.hasOwn(hasSchema, field)))
      const added = Object.fromEntries(others.filter(([field]) => !Object.hasOwn(hasSchema, field)))
      return { item, outputs, rest: encode({ outcome, added }, {}) }
    }
  )
}
