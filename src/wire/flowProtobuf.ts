import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import type * as SchemaAST from "effect/SchemaAST"
import * as SchemaParser from "effect/SchemaParser"
import type * as Failure from "../data/Failure.ts"
import {
  type Common,
  type Entry,
  noFailure,
  noFailureNumber,
  ownValues,
  type Registry,
  unknownNumber
} from "./flowKinds.ts"
import { at, type Parse, refuse } from "./issue.ts"
import type { Resolved } from "./limits.ts"
import * as Proto from "./protobuf.ts"
import { compile, compileFields, nothing, omissible } from "./protoType.ts"

type Options = SchemaAST.ParseOptions
type Flow = Result.Result<unknown, Failure.Any>

// The subtypes are members too, each under its tag.
interface RawFailure {
  readonly [subtype: string]: unknown
  readonly Reason: string
  readonly Details: Common["details"]
  readonly SubTypeID: number
  readonly CanRetry: boolean
  readonly OccurredAt?: Common["occurredAt"]
}

interface RawFlow {
  readonly FailureValue?: RawFailure
  readonly SuccessValue?: unknown
  readonly IsSuccess: boolean
}

// A user's tag could be "Reason", so a subtype's name also has its number.
const subtypeName = (tag: string, number: number): string => `${tag} (${number})`

const subtypeMessage = (entry: Entry): Proto.Message => {
  const [own, numbered] = [Object.keys(entry.own), Object.keys(entry.numbered)]
  const odd = own.find((name) => !numbered.includes(name)) ?? numbered.find((name) => !own.includes(name))
  if (odd !== undefined) {
    throw new RangeError(
      `failures: ${entry.tag}.${odd} must be both a field of the kind and numbered, as in ` +
        `{ ${entry.number}: { kind: ${entry.tag}, fields: { ${odd}: [1, "string"] } } }`
    )
  }
  return Proto.message(compileFields(entry.numbered, entry.tag))
}

const toRaw = (subtype: string, own: unknown, common: Common): RawFailure => ({
  [subtype]: own,
  Reason: common.reason,
  Details: common.details,
  SubTypeID: common.subtype,
  CanRetry: common.canRetry,
  OccurredAt: common.occurredAt
})

/** Reads and writes a flow as protobuf-net does. */
export const flowProtobuf = (
  value: Schema.Codec<unknown, unknown>,
  type: unknown,
  registry: Registry,
  limits: Resolved
): {
  readonly decode: (bytes: Uint8Array, options: Options) => Parse<Flow>
  readonly encode: (flow: Flow, options: Options) => Parse<Uint8Array>
} => {
  const none = subtypeName("NoFailure", noFailureNumber)
  const kinds = new Map(
    registry.entries.map((entry) => {
      const own = Schema.Struct(entry.own) as unknown as Schema.Codec<object, unknown>
      return [subtypeName(entry.tag, entry.number), { entry, own }]
    })
  )
  const failure = Proto.message(
    [
      // The subtype comes first: .NET's Failure is abstract, and it must know what to build before it reads a field.
      [none, noFailureNumber, Proto.absentAs(undefined, Proto.message([]))],
      ...Array.from(
        kinds,
        ([name, { entry }]) => [name, entry.number, Proto.absentAs(undefined, subtypeMessage(entry))] as const
      ),
      ["Reason", 1, Proto.scalar("string")],
      ["Details", 2, compile({ map: "string" }, "Details")],
      ["SubTypeID", 3, Proto.scalar("int32")],
      ["CanRetry", 4, Proto.scalar("bool")],
      ["OccurredAt", 5, compile("dateTime", "OccurredAt")]
    ],
    (number) => number >= noFailureNumber && Proto.stop(unknownNumber(number))
  )
  const root = Proto.message([
    ["FailureValue", 1, failure],
    ["SuccessValue", 2, omissible(compile(type, "SuccessValue"))],
    ["IsSuccess", 3, Proto.scalar("bool")]
  ])

  const decodeFailure = Effect.fnUntraced(function* (raw: RawFailure | undefined, options: Options) {
    if (raw === undefined) return yield* refuse([], "Expected a failure, since IsSuccess is not true")
    const [name, second] = Object.keys(raw).filter((key) => key === none || kinds.has(key))
    if (name === undefined) return yield* refuse([], "Expected a subtype, a field numbered from 101, to give the kind")
    if (second !== undefined) return yield* refuse([], `Expected one subtype, got ${name} and ${second}`)
    const kind = kinds.get(name)
    if (kind === undefined) return yield* refuse([], unknownNumber(noFailureNumber))
    const own = yield* at([name], SchemaParser.decodeUnknownEffect(kind.own)(raw[name], options))
    const { CanRetry: canRetry, Details: details, OccurredAt: occurredAt, Reason: reason, SubTypeID: subtype } = raw
    return yield* kind.entry.make({ ...own, reason, details, subtype, canRetry, occurredAt }, options)
  })

  const encodeFailure = (error: Failure.Any, options: Options): Parse<RawFailure> => {
    const entry = registry.of(error)
    const name = subtypeName(entry.tag, entry.number)
    const own = SchemaParser.encodeUnknownEffect(kinds.get(name)!.own)(ownValues(entry, error), options)
    return Effect.map(at(["FailureValue", name], own), (own) => toRaw(name, own, error))
  }

  return {
    decode: Effect.fnUntraced(function* (bytes, options) {
      const raw = (yield* Proto.decode(root, bytes, limits)) as RawFlow
      return raw.IsSuccess
        ? Result.succeed(
            yield* at(["SuccessValue"], SchemaParser.decodeUnknownEffect(value)(raw.SuccessValue, options))
          )
        : Result.fail(yield* at(["FailureValue"], decodeFailure(raw.FailureValue, options)))
    }),
    encode: Effect.fnUntraced(function* (flow, options) {
      const raw: RawFlow = Result.isSuccess(flow)
        ? {
            FailureValue: toRaw(none, {}, yield* noFailure),
            SuccessValue: yield* at(["SuccessValue"], SchemaParser.encodeUnknownEffect(value)(flow.success, options)),
            IsSuccess: true
          }
        : { FailureValue: yield* encodeFailure(flow.failure, options), SuccessValue: nothing, IsSuccess: false }
      return yield* Proto.encode(root, raw)
    })
  }
}
