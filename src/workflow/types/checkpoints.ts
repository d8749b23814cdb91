/** What a checkpoint does to the type of the payload. */
import type * as Schema from "effect/Schema"
import type { AnyKey, Marker, WithDefaults } from "./payload.ts"

/** A Schema that needs no services, as a state is read wherever its run is. */
export type StateSchema = Schema.ConstraintCodec<object, unknown, never, never>

/** The fields of a state. A class's methods come with the instance that the checkpoint makes. */
type DataOf<State> = { [K in keyof State as State[K] extends (...args: never) => unknown ? never : K]: State[K] }

type Misfits<P, State> = { [K in keyof State]-?: [P] extends [Pick<State, K>] ? never : K }[keyof State]

/** `unknown`, or a type that no name has and that names the fields in which the payload `P` does not fit a state. */
export type Fitting<P, State> = [P] extends [DataOf<State>]
  ? unknown
  : { readonly "The payload lacks this field of the checkpoint, or has another type for it": Misfits<P, DataOf<State>> }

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
