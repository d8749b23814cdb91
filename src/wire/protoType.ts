import * as DateTime from "effect/DateTime"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import * as Dates from "./dates.ts"
import * as Proto from "./protobuf.ts"

/** The protobuf types that can carry `E`, the encoded side of a Schema. */
export type ProtoType<E> = [E] extends [void]
  ? "none"
  : null extends E
    ? { readonly nullable: ProtoType<NonNullable<E>> }
    : undefined extends E
      ? { readonly optional: ProtoType<NonNullable<E>> }
      : [E] extends [string]
        ? "string"
        : [E] extends [number]
          ? "int32" | "uint32" | "sint32" | "fixed32" | "sfixed32" | "float" | "double"
          : [E] extends [bigint]
            ? "int64" | "uint64" | "sint64" | "fixed64" | "sfixed64"
            : [E] extends [boolean]
              ? "bool"
              : ObjectType<E>

type ObjectType<E> = [E] extends [Uint8Array]
  ? "bytes"
  : [E] extends [DateTime.Utc]
    ? "dateTime"
    : [E] extends [Option.Option<infer Value>]
      ? { readonly potential: ProtoType<Value> }
      : [E] extends [ReadonlyArray<infer Item>]
        ? { readonly repeated: ProtoType<Item> }
        : string extends keyof E
          ? { readonly map: ProtoType<E[string & keyof E]> }
          : { readonly message: ProtoFields<E> }

/** The number and type of each field of a message. */
export type ProtoFields<E> = { readonly [K in keyof E]-?: readonly [number: number, type: ProtoType<E[K]>] }

/** Whether protobuf allows a field to have this number. */
export const isFieldNumber = (n: number): boolean =>
  Number.isInteger(n) && n >= 1 && n < 2 ** 29 && (n < 19_000 || n > 19_999)

const dateTime = (): Proto.Field =>
  Proto.convert<Dates.Scaled, DateTime.Utc>(
    Proto.message([
      ["value", 1, Proto.scalar("sint64")],
      ["scale", 2, Proto.scalar("int32")]
    ]),
    (scaled) =>
      Dates.fromScaled(scaled) ?? Proto.stop(`${Dates.expectedRange}, got ${scaled.value} at scale ${scaled.scale}`),
    (date) => (DateTime.isDateTime(date) ? Dates.toScaled(date) : undefined) ?? Proto.stop(Dates.expectedRange)
  )

const map = (value: Proto.Field): Proto.Field =>
  Proto.convert<ReadonlyArray<{ readonly key: string; readonly value: unknown }>, object>(
    Proto.repeated(
      Proto.message([
        ["key", 1, Proto.scalar("string")],
        ["value", 2, value]
      ])
    ),
    // fromEntries defines properties and never assigns them, so a key such as __proto__ stays data.
    (entries) => Object.fromEntries(entries.map(({ key, value }) => [key, value])),
    (record) =>
      Predicate.isObject(record)
        ? Object.entries(record).map(([key, value]) => ({ key, value }))
        : Proto.stop("Expected a record")
  )

/** Stands for a value that is not there, where `undefined` could be a value. */
export const nothing: unique symbol = Symbol("nothing")

/** A field that is not written when its value is `nothing`. */
export const omissible = (field: Proto.Field): Proto.Field => ({
  ...field,
  write: (writer, number, value, always) => {
    if (value !== nothing) field.write(writer, number, value, always)
  }
})

const potential = (value: Proto.Field): Proto.Field =>
  Proto.convert<{ readonly Value: unknown; readonly HasValue: boolean }, Option.Option<unknown>>(
    Proto.message([
      ["Value", 1, omissible(value)],
      ["HasValue", 2, Proto.scalar("bool")]
    ]),
    (raw) => (raw.HasValue ? Option.some(raw.Value) : Option.none()),
    (option) =>
      Option.isOption(option)
        ? { Value: Option.getOrElse(option, () => nothing), HasValue: Option.isSome(option) }
        : Proto.stop("Expected an Option")
  )

const wrappers = ["repeated", "map", "nullable", "optional"]

/** The members of a message, from the numbers and types of its fields. `where` names it in a RangeError. */
export const compileFields = (fields: object, where: string): Proto.Members => {
  const taken = new Set<number>()
  const members = Object.entries(fields as Record<string, readonly [number, unknown]>).map(([name, [number, type]]) => {
    if (!isFieldNumber(number)) throw new RangeError(`${where}.${name}: ${number} is not a protobuf field number`)
    if (taken.has(number)) throw new RangeError(`${where}.${name}: another field has the number ${number}`)
    taken.add(number)
    return [name, number, compile(type, `${where}.${name}`)] as const
  })
  return members.toSorted((a, b) => a[1] - b[1])
}

/** The reader and writer of a `ProtoType`. `where` names it in a RangeError. */
export const compile = (type: unknown, where: string): Proto.Field => {
  if (Proto.isScalar(type)) return Proto.scalar(type)
  if (type === "dateTime") return dateTime()
  if (type === "none")
    return Proto.convert(
      Proto.message([]),
      () => undefined,
      () => ({})
    )
  if (Predicate.hasProperty(type, "message")) return Proto.message(compileFields(type.message as object, where))
  if (Predicate.hasProperty(type, "potential")) return potential(compile(type.potential, where))
  const wrapper = wrappers.find((name) => Predicate.hasProperty(type, name))
  if (wrapper === undefined) throw new RangeError(`${where}: ${JSON.stringify(type)} is not a protobuf type`)
  const inner = (type as Record<string, unknown>)[wrapper]
  const nested = wrappers.find((name) => Predicate.hasProperty(inner, name))
  if (nested !== undefined) {
    throw new RangeError(
      `${where}: protobuf cannot tell apart the values of "${wrapper}" around "${nested}". Put a message between them.`
    )
  }
  const field = compile(inner, where)
  if (wrapper === "repeated") return Proto.repeated(field)
  return wrapper === "map" ? map(field) : Proto.absentAs(wrapper === "nullable" ? null : undefined, field)
}
