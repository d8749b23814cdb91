// The one file that uses Effect's protobuf modules, which are experimental. It builds on the reader and writer, not on
// descriptors: protobuf-net needs a subtype written ahead of lower-numbered fields, and a descriptor would skip a
// field of the wrong wire type, which turns a mismatched amount into a silent zero.
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import * as ProtobufReader from "effect/protobuf/ProtobufReader"
import * as ProtobufWriter from "effect/protobuf/ProtobufWriter"
import { type Parse, refuse } from "./issue.ts"
import type { Resolved } from "./limits.ts"

type Reader = ProtobufReader.ProtobufReader
type Writer = ProtobufWriter.ProtobufWriter
type Wire = ProtobufWriter.WireType

const [Varint, Fixed64, Delimited, Fixed32] = [0, 1, 2, 5] as const

// Counts the messages of one payload.
interface Budget {
  readonly max: number
  used: number
}

// One occurrence of a message, yet to be read.
interface Part {
  readonly reader: Reader
  readonly budget: Budget
}

/** How one field of a message is read and written. */
export interface Field {
  /** Reads one occurrence of the field, whose tag has been read, and adds what it holds to `found`. */
  readonly read: (reader: Reader, wire: number, found: Array<unknown>, budget: Budget) => void
  /** The field's value, given all its occurrences. There may be none. */
  readonly finish: (found: ReadonlyArray<unknown>) => unknown
  /** Writes the field. Zero and false are left out, unless `always`. */
  readonly write: (writer: Writer, number: number, value: unknown, always: boolean) => void
  /** The wire type of one occurrence. */
  readonly wire: Wire
}

/** A field that can also be the whole payload. */
export interface Message extends Field {
  readonly writeBody: (writer: Writer, value: unknown) => void
}

class Refusal {
  readonly path: Array<PropertyKey>
  readonly message: string
  constructor(message: string, path: Array<PropertyKey> = []) {
    this.message = message
    this.path = path
  }
}

/** Gives up reading or writing. `decode` and `encode` turn this into an issue. */
export const stop = (message: string): never => {
  throw new Refusal(message)
}

const asRefusal = (error: unknown): Refusal => {
  if (error instanceof Refusal) return error
  if (error instanceof ProtobufReader.ProtobufReaderError) return new Refusal(error.message)
  throw error
}

const under = <A>(key: PropertyKey, work: () => A): A => {
  try {
    return work()
  } catch (error) {
    const { message, path } = asRefusal(error)
    throw new Refusal(message, [key, ...path])
  }
}

const expectWire = (wire: number, expected: Wire): void => {
  if (wire !== expected) stop(`Expected wire type ${expected}, got ${wire}: the sender has another type for this field`)
}

const isIn = (min: number, max: number) => (u: unknown) =>
  typeof u === "number" && Number.isInteger(u) && u >= min && u <= max
const isInt32 = isIn(-(2 ** 31), 2 ** 31 - 1)
const isUint32 = isIn(0, 2 ** 32 - 1)
const isInt64 = (u: unknown) => typeof u === "bigint" && BigInt.asIntN(64, u) === u
const isUint64 = (u: unknown) => typeof u === "bigint" && BigInt.asUintN(64, u) === u
const isFloat = (u: unknown) => typeof u === "number" && Number.isFinite(Math.fround(u)) === Number.isFinite(u)

// A 32-bit varint is read whole, because the reader would cut a larger number down to fit.
const narrow = (wide: bigint, fits: (u: unknown) => boolean): number =>
  fits(Number(wide)) ? Number(wide) : stop(`Expected a 32-bit integer, got ${wide}`)

const scalars = {
  int32: [Varint, 0, isInt32, (reader: Reader) => narrow(reader.int64(), isInt32)],
  uint32: [Varint, 0, isUint32, (reader: Reader) => narrow(reader.uint64(), isUint32)],
  sint32: [Varint, 0, isInt32, (reader: Reader) => narrow(reader.sint64(), isInt32)],
  fixed32: [Fixed32, 0, isUint32],
  sfixed32: [Fixed32, 0, isInt32],
  float: [Fixed32, 0, isFloat],
  double: [Fixed64, 0, Predicate.isNumber],
  int64: [Varint, 0n, isInt64],
  uint64: [Varint, 0n, isUint64],
  sint64: [Varint, 0n, isInt64],
  fixed64: [Fixed64, 0n, isUint64],
  sfixed64: [Fixed64, 0n, isInt64],
  bool: [Varint, false, Predicate.isBoolean],
  string: [Delimited, "", Predicate.isString],
  bytes: [Delimited, new Uint8Array(), Predicate.isUint8Array]
} as const

/** The name of a protobuf scalar type. */
export type Scalar = keyof typeof scalars

/** Whether a value names a scalar type. */
export const isScalar = (u: unknown): u is Scalar => typeof u === "string" && Object.hasOwn(scalars, u)

/** A scalar. When absent it is zero. As in protobuf-net, an empty string is written all the same. */
export const scalar = (type: Scalar): Field => {
  const [wire, zero, fits, readOne = (reader: Reader) => reader[type]()] = scalars[type]
  return {
    wire,
    read: (reader, actual, found) => {
      expectWire(actual, wire)
      found.push(readOne(reader))
    },
    finish: (found) => found.at(-1) ?? zero,
    write: (writer, number, value, always) => {
      if (!fits(value)) stop(`Expected a value that fits a protobuf ${type}`)
      if (always || wire === Delimited || !Object.is(value, zero)) writer.tag(number, wire)[type](value as never)
    }
  }
}

/** A field whose absence means `absent`, so that zero is written too. */
export const absentAs = (absent: null | undefined, field: Field): Field => ({
  ...field,
  finish: (found) => (found.length === 0 ? absent : field.finish(found)),
  write: (writer, number, value) => {
    if (Predicate.isNotNullish(value)) field.write(writer, number, value, true)
  }
})

/** A list. It is written unpacked, as protobuf-net does by default, and read either way. */
export const repeated = (item: Field): Field => ({
  wire: item.wire,
  read: (reader, wire, found, budget) => {
    if (wire !== Delimited || item.wire === Delimited) return item.read(reader, wire, found, budget)
    const packed = reader.delimited()
    while (!packed.isDone()) item.read(packed, item.wire, found, budget)
  },
  finish: (found) => found.map((one, index) => under(index, () => item.finish([one]))),
  write: (writer, number, value) => {
    if (!Array.isArray(value)) return stop("Expected an array")
    value.forEach((one, index) => under(index, () => item.write(writer, number, one, true)))
  }
})

/** A field that is turned into another value once read, and back before it is written. */
export const convert = <Raw, A>(field: Field, decode: (raw: Raw) => A, encode: (value: A) => Raw): Field => ({
  ...field,
  finish: (found) => {
    const raw = field.finish(found)
    return raw === undefined ? undefined : decode(raw as Raw)
  },
  write: (writer, number, value, always) => field.write(writer, number, encode(value as A), always)
})

/** The members of a message, in the order they are written. */
export type Members = ReadonlyArray<readonly [name: string, number: number, field: Field]>

/** A message. When absent it is `undefined`. Fields that it does not list are shown to `onUnknown`, and skipped. */
export const message = (members: Members, onUnknown?: (number: number) => void): Message => {
  const byNumber = new Map(members.map((member) => [member[1], member]))
  const writeBody: Message["writeBody"] = (writer, value) => {
    if (!Predicate.isObject(value)) return stop("Expected an object")
    for (const [name, number, field] of members) {
      under(name, () => field.write(writer, number, Object.hasOwn(value, name) ? value[name] : undefined, false))
    }
  }
  return {
    wire: Delimited,
    read: (reader, wire, found, budget) => {
      expectWire(wire, Delimited)
      if (++budget.used > budget.max) stop(`Expected at most ${budget.max} messages (the maxObjects option)`)
      found.push({ reader: reader.delimited(), budget })
    },
    // Protobuf reads several occurrences of a message as if they were one, end to end.
    finish: (parts) => {
      if (parts.length === 0) return undefined
      const found = new Map<number, Array<unknown>>()
      for (const { budget, reader } of parts as ReadonlyArray<Part>) {
        while (!reader.isDone()) {
          const tag = reader.tag()
          const number = ProtobufReader.fieldNumber(tag)
          const member = byNumber.get(number)
          if (member === undefined) {
            onUnknown?.(number)
            under(`field ${number}`, () => reader.skip(tag))
          } else {
            if (!found.has(number)) found.set(number, [])
            under(member[0], () => member[2].read(reader, ProtobufReader.wireType(tag), found.get(number)!, budget))
          }
        }
      }
      const entries = members.map(([name, number, field]) => [
        name,
        under(name, () => field.finish(found.get(number) ?? []))
      ])
      return Object.fromEntries(entries.filter(([, value]) => value !== undefined))
    },
    write: (writer, number, value) => {
      writeBody(writer.tag(number, Delimited).fork(), value)
      writer.join()
    },
    writeBody
  }
}

const attempt = <A>(work: () => A): Parse<A> => {
  try {
    return Effect.succeed(work())
  } catch (error) {
    const { message, path } = asRefusal(error)
    return refuse(path, message)
  }
}

/** Reads a whole payload. */
export const decode = (root: Message, bytes: Uint8Array, { maxObjects, maxSize }: Resolved): Parse<unknown> =>
  bytes.length > maxSize
    ? refuse([], `Expected at most ${maxSize} bytes (the maxSize option), got ${bytes.length}`)
    : attempt(() => root.finish([{ reader: ProtobufReader.make(bytes), budget: { max: maxObjects, used: 1 } }]))

/** Writes a whole payload. */
export const encode = (root: Message, value: unknown): Parse<Uint8Array> =>
  attempt(() => {
    const writer = ProtobufWriter.make()
    root.writeBody(writer, value)
    return writer.finish()
  })
