/** The type of the endpoint that a use case and its route make. */
import type * as HttpApiEndpoint from "effect/http-api/HttpApiEndpoint"
import type * as Schema from "effect/Schema"
import type { Any } from "../usecase/UseCase.ts"
import type { standardErrors } from "./statuses.ts"

type InPath<Path> = Path extends `${string}/:${infer Rest}`
  ? Rest extends `${infer Name}/${infer Tail}`
    ? Name | InPath<`/${Tail}`>
    : Rest
  : never

type MethodOf<Route> = Route extends { readonly method: infer M extends "GET" | "PUT" | "PATCH" | "DELETE" }
  ? M
  : "POST"
type PathOf<Route> = Route extends { readonly path: infer Path extends string } ? Path : string

type Some<Input, Keys> = Input extends { readonly fields: infer Fields extends Schema.Struct.Fields }
  ? [Keys & keyof Fields] extends [never]
    ? never
    : Schema.Struct<Pick<Fields, Keys & keyof Fields>>
  : never

type Rest<Input extends Schema.Top, Taken> = [Taken] extends [never]
  ? Input extends Schema.Void
    ? never
    : Input
  : Input extends { readonly fields: infer Fields }
    ? Some<Input, Exclude<keyof Fields, Taken>>
    : never

/** The endpoint of the use case `U` at `Route`. */
export type Endpoint<U extends Any, Route> = HttpApiEndpoint.HttpApiEndpoint<
  U["name"],
  MethodOf<Route>,
  PathOf<Route>,
  Some<U["input"], InPath<PathOf<Route>>>,
  MethodOf<Route> extends "GET" | "DELETE" ? Rest<U["input"], InPath<PathOf<Route>>> : never,
  MethodOf<Route> extends "GET" | "DELETE" ? never : Rest<U["input"], InPath<PathOf<Route>>>,
  never,
  U["success"],
  U["error"] | (typeof standardErrors)[number][0]
>

/** The endpoints of some use cases, given their routes by name. */
export type Endpoints<U extends Any, Routes> = U extends Any
  ? Endpoint<U, U["name"] extends keyof Routes ? Routes[U["name"]] : {}>
  : never
