import { Effect, Result, type Schema, Stream } from "effect"
import { Records } from "effect-switchyard/records"

export type Options = Parameters<typeof Records.fromBytes>[2]

export const utf8 = (text: string) => new TextEncoder().encode(text)

/** One byte for each character, so that a test can spell out bytes as `\xe9`. */
export const raw = (text: string) => Uint8Array.from(Buffer.from(text, "latin1"))

/** Everything a file gives: each record's value or message, its line, and the error that ended the stream. */
export const read = <S extends Schema.Codec<unknown, unknown>>(
  file: string | Uint8Array | Array<Uint8Array>,
  schema: S,
  options?: Options
) => {
  const chunks = Array.isArray(file) ? file : [typeof file === "string" ? utf8(file) : file]
  const entries: Array<Records.Entry<S["Type"]>> = []
  const end = Records.fromBytes(Stream.fromArray(chunks), schema, options).pipe(
    Stream.runForEach((entry) => Effect.sync(() => entries.push(entry))),
    Effect.result,
    Effect.runSync
  )
  return {
    entries,
    values: entries.map(({ result }) => (Result.isSuccess(result) ? result.success : result.failure.message)),
    lines: entries.map(({ line }) => line),
    error: Result.isFailure(end) ? end.failure.message : undefined
  }
}
