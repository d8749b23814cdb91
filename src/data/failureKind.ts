import type * as Cause from "effect/Cause"
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as ErrorReporter from "effect/ErrorReporter"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import { dateTime } from "./Parse.ts"

const TypeId = "effect-switchyard/Failure"

/** A failure of any kind, from the catalogue or your own. */
export interface Any extends Cause.YieldableError {
  readonly [TypeId]: typeof TypeId
  readonly _tag: string
  /** What went wrong. It is also the error's `message`. */
  readonly reason: string
  /** More about it, such as a message for each invalid field. */
  readonly details: { readonly [key: string]: string }
  /** A 32-bit integer of your choosing that narrows the kind. */
  readonly subtype: number
  /** Whether trying again may succeed. */
  readonly canRetry: boolean
  /** When the failure was made. */
  readonly occurredAt: DateTime.Utc
}

type CommonFields = {
  readonly reason: Schema.String
  readonly details: Schema.withConstructorDefault<Schema.$Record<Schema.String, Schema.String>>
  readonly subtype: Schema.withConstructorDefault<Schema.Number>
  readonly canRetry: Schema.withConstructorDefault<Schema.Boolean>
  readonly occurredAt: Schema.withConstructorDefault<Schema.DateTimeUtcFromString>
}

/** The class that `Failure.Kind` returns. Its constructor also takes a `cause`, which is no field of its Schema. */
export interface Kind<Self, Tag extends string, Fields extends Schema.Struct.Fields = {}> extends Schema.Class<
  Self,
  Schema.TaggedStruct<Tag, CommonFields & Fields> & { readonly "~type.make.in": { readonly cause?: unknown } },
  Cause.YieldableError & { readonly [TypeId]: typeof TypeId }
> {}

// Alone, Effect's Schema reads "1" or a date cut short as some other day. `toJSON` covers the years beyond 9999.
const isTimestamp = (text: string): boolean => new Date(text).toJSON() === text || Option.isSome(dateTime(text))

const makeCommonFields = (): CommonFields => ({
  reason: Schema.String,
  details: Schema.Record(Schema.String, Schema.String).pipe(Schema.withConstructorDefault(Effect.sync(() => ({})))),
  subtype: Schema.Number.check(Schema.isInt32()).pipe(Schema.withConstructorDefault(Effect.succeed(0))),
  canRetry: Schema.Boolean.pipe(Schema.withConstructorDefault(Effect.succeed(false))),
  occurredAt: Schema.flip(Schema.DateTimeUtcFromString).pipe(
    Schema.annotate({ format: "date-time" }),
    Schema.check(Schema.makeFilter(isTimestamp, { expected: "an ISO 8601 date and time" })),
    Schema.flip,
    Schema.withConstructorDefault(DateTime.now)
  )
})

/** The fields that every kind has, besides `_tag`. */
export const commonFields: CommonFields = /* @__PURE__ */ makeCommonFields()

type Props = { readonly reason: string; readonly cause?: unknown }

const withoutCause = (props: Props): Props => {
  if (!Predicate.hasProperty(props, "cause")) return props
  const { cause: _, ...fields } = props
  return fields
}

// As on a native Error, the property is not enumerable: logs show it, while spreading and `toJSON` pass it over.
const keepCause = <A extends object>(failure: A, props: Props | undefined): A =>
  props?.cause === undefined
    ? failure
    : Object.defineProperty(failure, "cause", { value: props.cause, writable: true, configurable: true })

/** Makes the class behind a kind of failure. */
export const makeKind = <Self, Tag extends string, Fields extends Schema.Struct.Fields = {}>(
  tag: Tag,
  fields?: Fields,
  annotations?: Schema.Annotations.Annotations
): Kind<Self, Tag, Fields> => {
  for (const name of ["_tag", "cause", "message", ...Object.keys(commonFields)]) {
    if (fields !== undefined && Object.hasOwn(fields, name)) {
      throw new RangeError(`Failure kind "${tag}": every failure already has "${name}". Give the field another name.`)
    }
  }
  const Base = Schema.TaggedError<Any>()<string, Pick<CommonFields, "reason" | "details">>(
    tag,
    { ...commonFields, ...fields },
    annotations
  )
  return class extends Base {
    constructor(props: Props, options?: Schema.MakeOptions) {
      super(withoutCause(props), options)
      keepCause(this, props)
    }
    get [TypeId]() {
      return TypeId
    }
    override get message() {
      return this.reason
    }
    override get [ErrorReporter.attributes]() {
      return this.details
    }
    static override make(props: Props, options?: Schema.MakeOptions) {
      return keepCause(super.make(withoutCause(props), options), props)
    }
    static override makeOption(props: Props, options?: Schema.MakeOptions) {
      return Option.map(super.makeOption(withoutCause(props), options), (failure) => keepCause(failure, props))
    }
    static override makeEffect(props: Props, options?: Schema.MakeOptions) {
      return Effect.map(super.makeEffect(withoutCause(props), options), (failure) => keepCause(failure, props))
    }
  } as unknown as Kind<Self, Tag, Fields>
}

/** Whether a value is a failure of any kind, from the catalogue or your own. */
export const isFailure = (u: unknown): u is Any => Predicate.hasProperty(u, TypeId)
