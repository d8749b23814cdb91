/** What a checkpoint does to the type of the payload. */
import type * as Schema from "effect/Schema"
import type { AnyKey, Marker, WithDefaults } from "./payload.ts"

/** A Schema that needs no services, as a state is read wherever its run is. */
export type StateSchema = Schema.ConstraintCodec<object, unknown, never, never>

/** The fields of a state. A class's methods and getters come with the instance that the checkpoint makes. */
type DataOf<State> = State extends { readonly members: ReadonlyArray<infer Member> }
  ? DataOf<Member>
  : State extends { new (...args: never): unknown; readonly fields: infer Fields extends Schema.Struct.Fields }
    ? Schema.Struct.Type<Fields>
    : State extends { readonly Type: infer Data }
      ? Data
      : never

type Misfits<P, Data> = { [K in keyof Data]-?: [P] extends [Pick<Data, K>] ? never : K }[keyof Data]

/** `unknown`, or a type that no name has and that names the fields in which the payload `P` does not fit a state. */
export type Fitting<P, State> = [P] extends [DataOf<State>]
  ? unknown
  : { readonly "The payload lacks this field of the checkpoint, or has another type for it": Misfits<P, DataOf<State>> }

/** The same before and after a round. The compiler first asks before it has read the body, when `P2` is `unknown`. */
export type FittingRounds<P, P2, State> = Fitting<P, State> & (unknown extends P2 ? unknown : Fitting<P2, State>)

/** The payload right after a checkpoint. The workflow's defaults stay. */
export type StateOf<P, State extends StateSchema> = State["Type"] & Marker<P>

/** Marks the builder of a block. */
export interface InBlock {
  readonly isBlock: true
}

/**
 * The payload `Next`, which a checkpoint has made of `P`. What is around a block learns only of changes to its fields, so
 * there a field that has been dropped is `undefined`.
 */
export type After<B, P, Next> = B extends InBlock
  ? Next & { readonly [K in Exclude<AnyKey<P>, AnyKey<Next> | keyof WithDefaults<never>>]: undefined }
  : Next

/** What is sure to be left of the first payload `First`, where a checkpoint on the way to `P` may have dropped fields. */
export type Kept<First, P> = [keyof First] extends [keyof P]
  ? First
  : Pick<First, keyof First & keyof P> & Partial<Omit<First, keyof P>>
