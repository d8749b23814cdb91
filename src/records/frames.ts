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

/** Decodes frames to one value each: all at once, or one by one when any of them is bad. */
export const decodeFrames = Effect.fnUntraced(function* <A>(
  frames: ReadonlyArray<Frame>,
  decoder: (texts: ReadonlyArray<string>) => Stream.Stream<A, Refusal>
): Effect.fn.Return<Array<A | Refusal>> {
  const texts = frames.map((frame) => frame.text).filter((text) => typeof text === "string")
  const values: ReadonlyArray<A | Refusal> =
    texts.length === 0
      ? []
      : yield* Effect.catch(Stream.runCollect(decoder(texts)), () =>
          Effect.forEach(texts, (text) =>
            Effect.match(Stream.runCollect(decoder([text])), { onFailure: (why) => why, onSuccess: (one) => one[0]! })
          )
        )
  let next = 0
  return frames.map(({ text }) => (text instanceof Refusal ? text : values[next++]!))
})
