/** The payload that each side of a `when` or an `exitIf`, and each arm of a `match`, is given. */
import type { IsUnion } from "./payload.ts"

// A type predicate's parameter must admit its type, which only `any` does for every payload.
// oxlint-disable-next-line typescript/no-explicit-any
type Guarded<Test> = Test extends ((payload: any) => payload is infer Sure) ? Sure : never

/** The payload `P` once `Test` has passed. */
export type Passed<P, Test> = [Guarded<Test>] extends [never] ? P : Sure<P, Guarded<Test>>
type Sure<P, N> = [N] extends [P] ? N : P & N

/** The payload `P` once `Test` has failed. */
export type Failed<P, Test> = [Guarded<Test>] extends [never] ? P : Rest<P, Guarded<Test>>

type NarrowedKey<P, N, K = keyof P & keyof N> = K extends keyof P & keyof N
  ? Pick<P, K> extends Pick<N, K>
    ? never
    : K
  : never

// If the guard speaks of two fields, its failure says nothing certain of either.
type Rest<P, N> = P extends N ? never : P extends unknown ? RestOfField<P, N, NarrowedKey<P, N>> : never
type RestOfField<P, N, K> = [IsUnion<K | Exclude<keyof N, keyof P>>] extends [never]
  ? [K] extends [never]
    ? P
    : Holding<P, K & keyof P, Exclude<P[K & keyof P], N[K & keyof N]>> & P
  : P

type Literal = string | number | bigint | boolean | null | undefined

/** The names of the arms that the values `V` lead to. An object without a `_tag` can only lead to `_`. */
export type TagOf<V> = V extends { readonly _tag: infer Tag extends string } ? Tag : V extends Literal ? `${V}` : "_"

type Tagged<V, Tag> = V extends unknown
  ? TagOf<V> extends Tag
    ? V
    : Tag extends TagOf<V>
      ? V extends string
        ? Tag
        : V
      : never
  : never
type Untagged<V, Tags> = V extends unknown ? (TagOf<V> extends Exclude<Tags, "_"> ? never : V) : never

type Holding<P, K extends keyof P, V> = undefined extends V
  ? { readonly [F in keyof Pick<P, K>]: V }
  : { readonly [F in K]: V }

/** The payload `P` in the arm `Tag` of a match on its field `K`, where the arms `Tags` are given. */
export type InArm<P, K extends keyof P, Tag, Tags> = P &
  Holding<P, K, Tag extends "_" ? Untagged<P[K], Tags> : Tagged<P[K], Tag>>

/** `unknown`, or a type that no value has and that names the arms which are missing or can never run. */
type Exhaustive<V, Tags> = [Exclude<Tags, TagOf<V> | "_">] extends [never]
  ? "_" extends Tags
    ? unknown
    : [Exclude<TagOf<V>, Tags>] extends [never]
      ? unknown
      : { readonly "Add an arm for each of these, or the arm _": Exclude<TagOf<V>, Tags> }
  : { readonly "The field never has this value: remove its arm": Exclude<Tags, TagOf<V> | "_"> }

/** `Exhaustive` for the field `K`. Where the argument names no field, the compiler takes all of them for `K`. */
export type Matchable<P, K extends keyof P, Tags> = [IsUnion<K>] extends [never]
  ? Exhaustive<P[K], Tags>
  : { readonly "Give match the name of one field of the payload": K }
