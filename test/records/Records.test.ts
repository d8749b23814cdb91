import * as NodeFileSystem from "@effect/platform-node/NodeFileSystem"
import { expect, it } from "@effect/vitest"
import { Context, Effect, FileSystem, Result, Schema, SchemaGetter, Stream } from "effect"
import { Records } from "effect-switchyard/records"
import { read, utf8 } from "./support.ts"

const Item = Schema.Struct({ n: Schema.Int })
const folder = FileSystem.FileSystem.use((fs) => fs.makeTempDirectoryScoped())

it.effect("reads a file, afresh each time the stream runs", () =>
  Effect.gen(function* () {
    const path = `${yield* folder}/items.csv`
    yield* FileSystem.FileSystem.use((fs) => fs.writeFileString(path, "n\n1\nx\n"))
    const collect = Stream.runCollect(Records.fromFile(path, Item))
    const invalid = new Records.InvalidRecord({ line: 3, field: "n", reason: '"x" is not a number' })
    const expected = [
      { record: 1, line: 2, result: Result.succeed({ n: 1 }) },
      { record: 2, line: 3, result: Result.fail(invalid) }
    ]
    expect(yield* collect).toEqual(expected)
    expect(yield* collect).toEqual(expected)
  }).pipe(Effect.provide(NodeFileSystem.layer))
)

it.effect("names a missing file and a directory", () =>
  Effect.gen(function* () {
    const path = yield* folder
    const failure = (path: string) => Effect.flip(Stream.runDrain(Records.fromFile(path, Item)))
    expect((yield* failure(`${path}/none.csv`)).message).toBe(`${path}/none.csv: there is no such file; check the path`)
    expect(yield* failure(path)).toMatchObject({
      _tag: "UnreadableFile",
      file: path,
      reason: expect.stringContaining("directory")
    })
  }).pipe(Effect.provide(NodeFileSystem.layer))
)

it.effect("passes on an error of the byte stream", () =>
  Effect.gen(function* () {
    const bytes = Stream.concat(Stream.succeed(utf8("n\n1\n")), Stream.fail("lost"))
    expect(yield* Effect.flip(Stream.runDrain(Records.fromBytes(bytes, Item)))).toBe("lost")
  })
)

it.effect.each(["n\n1\n", '{"n":1}\n', '[{"n":1}'])("emits a record of %j without waiting for more input", (text) =>
  Effect.gen(function* () {
    const bytes = Stream.concat(Stream.succeed(utf8(text)), Stream.never)
    const entries = yield* Stream.runCollect(Stream.take(Records.fromBytes(bytes, Item), 1))
    expect(entries.map(({ result }) => result)).toEqual([Result.succeed({ n: 1 })])
  })
)

it.effect.each(["n\n", 'n\n"', '[{"n":"'])(
  "refuses an endless record after %j, having read little past the limit",
  (text) =>
    Effect.gen(function* () {
      let chunks = 0
      const endless = Stream.fromEffectRepeat(Effect.sync(() => (chunks++, utf8("x".repeat(65_536)))))
      const error = yield* Effect.flip(
        Stream.runDrain(Records.fromBytes(Stream.concat(Stream.succeed(utf8(text)), endless), Item))
      )
      expect(error.message).toContain("--max-record-size")
      expect(chunks).toBeLessThanOrEqual(17)
    })
)

it.effect("gives the Schema its services", () =>
  Effect.gen(function* () {
    class Rate extends Context.Service<Rate, number>()("Rate") {}
    const Converted = Schema.Finite.pipe(
      Schema.decodeTo(Schema.Finite, {
        decode: SchemaGetter.transformEffect((n) => Rate.useSync((rate) => n * rate)),
        encode: SchemaGetter.passthrough()
      })
    )
    const entries = yield* Records.fromBytes(Stream.succeed(utf8("n\n2")), Schema.Struct({ n: Converted })).pipe(
      Stream.runCollect,
      Effect.provideService(Rate, 3)
    )
    expect(entries[0]!.result).toEqual(Result.succeed({ n: 6 }))
  })
)

it("escapes control characters in values, fields and file names", () => {
  const Any = Schema.Record(Schema.String, Schema.Int)
  expect(read("a\x1b[2J\n\x9b\u202e\x07", Any).values).toEqual([
    'line 2, a\\u001b[2J: "\\u009b\\u202e\\u0007" is not a number'
  ])
  expect(read("", Any, { name: "a\x1b.csv" }).error).toBe("a\\u001b.csv: the file is empty")
})

it.each([
  { delimiter: '"' },
  { delimiter: ";;" },
  { encoding: "klingon" },
  { maxRecordSize: 0 },
  { format: "xml" },
  { decimal: ";" },
  { dateOrder: "ymd" }
])("throws a RangeError for %j", (options) => {
  expect(() => Records.fromFile("a.csv", Item, options as Records.Options)).toThrow(RangeError)
})
