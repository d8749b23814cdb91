import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import type * as SchemaAST from "effect/SchemaAST"
import * as Failure from "../data/Failure.ts"
import { commonFields } from "../data/failureKind.ts"
import type { Parse } from "./issue.ts"
import { isFieldNumber, type ProtoFields } from "./protoType.ts"

/** A class made with `Failure.Kind`. */
export interface AnyKind extends Schema.Constraint {
  readonly Type: Failure.Any
  readonly identifier: string
  readonly fields: Schema.Struct.Fields
}

/** A kind with the protobuf number and type of each field that it adds. */
export interface NumberedKind {
  readonly kind: AnyKind
  readonly fields: { readonly [name: string]: readonly [number: number, type: unknown] }
}

/** Kinds of your own by their Flow.Core number, from 200. */
export type CustomFailures = { readonly [number: number]: AnyKind | NumberedKind }

/** The kinds in a `CustomFailures`. */
export type KindsOf<F extends CustomFailures> = {
  [N in keyof F]: F[N] extends NumberedKind ? F[N]["kind"] : F[N] extends AnyKind ? F[N] : never
}[keyof F]

/** Holds the `fields` of each numbered kind in `F` to the fields that the kind has. */
export type Checked<F extends CustomFailures> = {
  readonly [N in keyof F]: F[N] extends NumberedKind
    ? { readonly fields: ProtoFields<Omit<F[N]["kind"]["Encoded"], "_tag" | keyof typeof commonFields>> }
    : unknown
}

/** A kind as both formats need it. */
export interface Entry {
  readonly number: number
  readonly tag: string
  /** The Schemas of the fields that it adds. */
  readonly own: Schema.Struct.Fields
  /** Their protobuf numbers and types. */
  readonly numbered: object
  /** Builds the failure. A field that is `undefined` takes its default. */
  readonly make: (props: object, options: SchemaAST.ParseOptions) => Parse<Failure.Any>
}

/** The values of the fields that a failure's kind adds. */
export const ownValues = (entry: Entry, failure: Failure.Any): object =>
  Object.fromEntries(Object.entries(failure).filter(([name]) => Object.hasOwn(entry.own, name)))

/** The kinds that one codec knows. */
export interface Registry {
  readonly entries: ReadonlyArray<Entry>
  readonly schema: Schema.Constraint
  /** The entry of a failure that `schema` has accepted. */
  readonly of: (failure: Failure.Any) => Entry
}

/** The fields that every failure has. */
export type Common = Pick<Failure.Any, keyof typeof commonFields>

/** The number of the placeholder that a success carries in place of a failure. */
export const noFailureNumber = 100

/** That placeholder, stamped with the time. */
export const noFailure: Effect.Effect<Common> = Effect.map(DateTime.now, (occurredAt) => ({
  reason: "No Failure",
  details: {},
  subtype: 0,
  canRetry: false,
  occurredAt
}))

/** Why a failed flow cannot have this failure number. */
export const unknownNumber = (number: number): string =>
  number === noFailureNumber
    ? "Expected a failure, since IsSuccess is not true, got NoFailure (100). The payload may be cut short."
    : `Unknown failure number ${number}${number >= 200 ? ". Add its kind to the failures option." : ""}`

const invalidEntry = {
  message: [1, "string"],
  path: [2, "string"],
  propertyName: [3, "string"],
  displayName: [4, "string"],
  cause: [5, "string"]
}

const builtIn: CustomFailures = {
  101: Failure.NetworkFailure,
  102: Failure.DatabaseFailure,
  103: Failure.FileSystemFailure,
  104: Failure.SecurityFailure,
  105: Failure.ConnectionFailure,
  106: Failure.ValidationFailure,
  107: Failure.ConfigurationFailure,
  108: Failure.ServiceFailure,
  109: Failure.CloudStorageFailure,
  110: Failure.ItemNotFoundFailure,
  111: Failure.MessagingFailure,
  112: Failure.GeneralFailure,
  113: Failure.ConstraintFailure,
  114: Failure.DomainFailure,
  115: Failure.ApplicationFailure,
  116: Failure.IOFailure,
  117: Failure.HardwareFailure,
  118: Failure.SystemFailure,
  119: Failure.TaskCancellationFailure,
  120: Failure.InternetConnectionFailure,
  121: Failure.CacheFailure,
  122: Failure.JsonFailure,
  123: Failure.GrpcFailure,
  124: Failure.ConversionFailure,
  125: { kind: Failure.InvalidEntryFailure, fields: { entries: [10, { repeated: { message: invalidEntry } }] } },
  199: Failure.UnknownFailure
}

const reserved = ["$type", "reason", "details", "subtypeid", "canretry", "occurredat"]

const isKind = (u: unknown): u is AnyKind => Predicate.hasProperty(u, "prototype") && Failure.isFailure(u.prototype)

const toEntry = (number: number, { fields: numbered, kind }: NumberedKind): Entry => {
  const own = Object.entries(kind.fields).filter(([name]) => name !== "_tag" && !Object.hasOwn(commonFields, name))
  const taken = new Set(reserved)
  for (const [name] of own) {
    if (taken.has(name.toLowerCase())) {
      throw new RangeError(`failures: .NET would take ${kind.identifier}.${name} for another member. Rename the field.`)
    }
    taken.add(name.toLowerCase())
  }
  return {
    number,
    tag: (kind.fields._tag as Schema.tag<string>).schema.literal,
    own: Object.fromEntries(own),
    numbered,
    make: (props, parseOptions) => (kind as unknown as Schema.Codec<Failure.Any>).makeEffect(props, { parseOptions })
  }
}

/** The catalogue and the user's kinds, checked for clashes. */
export const makeRegistry = (custom: CustomFailures = {}): Registry => {
  for (const number of Object.keys(custom)) {
    if (Number(number) < 200 || !isFieldNumber(Number(number))) {
      throw new RangeError(
        `failures: ${number} is not a number for a kind of your own. Use a protobuf field number from 200.`
      )
    }
  }
  const byTag = new Map<string, Entry>()
  const kinds: Array<AnyKind> = []
  for (const [number, given] of Object.entries({ ...builtIn, ...custom })) {
    const numbered = isKind(given) ? { kind: given, fields: {} } : given
    if (!isKind(numbered?.kind)) throw new RangeError(`failures: ${number} must be a class made with Failure.Kind`)
    const entry = toEntry(Number(number), numbered)
    const twin = byTag.get(entry.tag)
    if (twin !== undefined) throw new RangeError(`failures: ${entry.tag} is both ${twin.number} and ${number}`)
    byTag.set(entry.tag, entry)
    kinds.push(numbered.kind)
  }
  return { entries: [...byTag.values()], schema: Schema.Union(kinds), of: (failure) => byTag.get(failure._tag)! }
}
