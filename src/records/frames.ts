/**
 * Effect's decoders report no lines and end at the first bad record. So each format first cuts the text into frames,
 * one a record, and the decoders then work on those.
 */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { Refusal, type Stop } from "./errors.ts"

/** The text of one record, or why it has none. */
export interface Frame {
  readonly line: number
  readonly text: string | Refusal
}

/** One record before the Schema has seen it. Its value may be a `Refusal`. */
export interface Row {
  readonly line: number
  readonly value: unknown
}

/** Takes a file's text piece by piece. Rows go to `out`, so that those before a `Stop` are not lost. */
export type Parser = (text: string, last: boolean, out: Array<Row>) => Effect.Effect<void, Stop>

/** Cuts text into lines. One past the limit is reported at once, without text, and the rest of it is dropped. */
export const makeLines = (
  limit: number
): ((text: string, last: boolean) => Array<{ readonly line: number; readonly text: string | undefined }>) => {
  let line = 1
  let partial: string | undefined = ""
  return (text, last) => {
    const pieces = text.split("\n")
    const lines = []
    for (let i = 0; i < pieces.length; i++) {
      const ended = i < pieces.length - 1
      if (partial !== undefined) {
        partial += pieces[i]!
        if (partial.length > limit) partial = undefined
        if (partial === undefined || ended || (last && partial !== "")) lines.push({ line, text: partial })
      }
      if (ended) {
        line++
        partial = ""
      }
    }
    return lines
  }
}

/** Decodes frames to one value each. */
export type Decoder<A> = (frames: ReadonlyArray<Frame>) => Effect.Effect<Array<A | Refusal>>

/** Runs `decode` on the joined texts of all the frames at once, or on one at a time when any of them is bad. */
export const makeDecoder = <A>(
  join: (texts: ReadonlyArray<string>) => string,
  decode: (text: Stream.Stream<string>) => Stream.Stream<A, Refusal>
): Decoder<A> => {
  // One stream serves every batch. V8 puts a stream's closures in the old generation, so a stream for each batch would
  // keep its text alive until a full collection: some 100 MB more on a large file.
  let batch = ""
  const collect = Stream.runCollect(decode(Stream.sync(() => batch)))
  const run = (texts: ReadonlyArray<string>): Effect.Effect<Array<A>, Refusal> =>
    Effect.suspend(() => {
      batch = join(texts)
      return collect
    })
  const runOne = (text: string): Effect.Effect<A | Refusal> =>
    Effect.match(run([text]), { onFailure: (why) => why, onSuccess: (values) => values[0]! })

  return Effect.fnUntraced(function* (frames) {
    const texts = frames.map((frame) => frame.text).filter((text) => typeof text === "string")
    const values = texts.length === 0 ? [] : yield* Effect.catch(run(texts), () => Effect.forEach(texts, runOne))
    let next = 0
    return frames.map(({ text }) => (text instanceof Refusal ? text : values[next++]!))
  })
}
