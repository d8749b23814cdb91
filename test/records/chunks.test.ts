import { expect, it } from "@effect/vitest"
import { Effect, Random, Schema } from "effect"
import { raw, read, utf8 } from "./support.ts"

const Item = Schema.Struct({ name: Schema.String, n: Schema.Number })

const pick = <A>(items: ReadonlyArray<A>) => Effect.map(Random.next, (at) => items[Math.floor(at * items.length)]!)

const several = Effect.fnUntraced(function* <A>(most: number, item: Effect.Effect<A>) {
  return yield* Effect.replicateEffect(item, Math.ceil((yield* Random.next) * most))
})

const cut = Effect.fnUntraced(function* (bytes: Uint8Array) {
  const sizes = yield* pick([[1], [0, 1, 2, 3], [1, 7, 40]])
  const chunks: Array<Uint8Array> = []
  for (let at = 0; at < bytes.length; at += chunks.at(-1)!.length)
    chunks.push(bytes.slice(at, at + (yield* pick(sizes))))
  return chunks
})

const encodings = [
  utf8,
  (text: string) => utf8(`\ufeff${text}`),
  (text: string) => Uint8Array.from(Buffer.from(text, "utf16le"))
]

it.effect("a well-formed file gives back its records and their lines, wherever its bytes are cut", () =>
  Effect.gen(function* () {
    const name = Effect.map(
      several(6, pick(["a", " ", '"', ",", ";", "\n", "\\", "]", "}", "é", "€", "😀", "\ufffd"])),
      (parts) => `<${parts.join("")}>`
    )
    for (let round = 0; round < 300; round++) {
      const items = (yield* several(5, name)).map((name, n) => ({ name, n: n + 0.5 }))
      const format = yield* pick([",", ";", "\t", "ndjson", "json"])
      let text = format === "json" ? "[" : format === "ndjson" ? "" : `Title\nname${format}n\n`
      const lines = []
      for (const item of items) {
        text += yield* pick(["", "\n", " \n"])
        lines.push(text.split("\n").length)
        if (format === "json") text += JSON.stringify(item, null, 1) + (item === items.at(-1) ? "]" : ",")
        else if (format === "ndjson") text += `${JSON.stringify(item)}\n`
        else text += `"${item.name.replaceAll('"', '""')}"${format}${item.n}\n`
      }
      const bytes = (yield* pick(encodings))(text.replaceAll("\n", yield* pick(["\n", "\r\n", "\r"])))
      expect(read(yield* cut(bytes), Item), text).toMatchObject({ values: items, lines, error: undefined })
    }
  }).pipe(Random.withSeed("well-formed"))
)

it.effect("a damaged file gives the same records and printable errors, wherever its bytes are cut", () =>
  Effect.gen(function* () {
    const debris = [
      "a,1\n",
      "b,1.234\n",
      '{"name":"a","n":1}',
      '"2,5"',
      "\n",
      "\n",
      "\r",
      ",",
      ";",
      '"',
      "\\",
      " ",
      "[",
      "]",
      "{",
      "}",
      "1",
      "\x1b",
      "\0",
      "\xe9",
      "\x9d",
      "\xc3\xa9",
      "\xe2\x82",
      "\xf0\x9f\x98\x80",
      "\xef\xbf\xbd",
      "\xef\xbb\xbf"
    ]
    for (let round = 0; round < 800; round++) {
      const start = yield* pick([
        "name,n\n",
        "name,n\n",
        '[{"name":"a","n":1},',
        '{"name":"a","n":1}\n',
        "\xff\xfe",
        ""
      ])
      const text = start + (yield* several(25, pick(debris))).join("")
      const options = { maxRecordSize: yield* pick([24, 1000]) }
      const { values, lines, error } = read(raw(text), Item, options)
      const { entries: _, ...chunked } = read(yield* cut(raw(text)), Item, options)
      expect(chunked, JSON.stringify(text)).toEqual({ values, lines, error })
      expect([...values.filter((value) => typeof value === "string"), error].join()).not.toMatch(/[\p{Cc}\p{Cs}]/u)
    }
  }).pipe(Random.withSeed("damaged"))
)
