import { expectTypeOf } from "@effect/vitest"
import { type FileSystem, type PlatformError, Schema, type Stream } from "effect"
import { Records } from "effect-switchyard/records"

const Item = Schema.Struct({ n: Schema.FiniteFromString })
type Entry = Records.Entry<{ readonly n: number }>

expectTypeOf(Records.fromFile("a.csv", Item)).toEqualTypeOf<
  Stream.Stream<Entry, Records.UnreadableFile, FileSystem.FileSystem>
>()

declare const bytes: Stream.Stream<Uint8Array, PlatformError.PlatformError | "lost", "Socket">
expectTypeOf(Records.fromBytes(bytes, Item)).toEqualTypeOf<
  Stream.Stream<Entry, Records.UnreadableFile | "lost", "Socket">
>()

// @ts-expect-error a date order is dmy or mdy
Records.fromFile("a.csv", Item, { dateOrder: "ymd" })
