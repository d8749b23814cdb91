import * as Effect from "effect/Effect"
import * as Csv from "effect/encoding/Csv"
import * as Stream from "effect/Stream"
import { makeConvert } from "./convert.ts"
import { Refusal, type Stop } from "./errors.ts"
import { type Decoder, type Frame, makeDecoder, makeLines, type Parser } from "./frames.ts"
import {
  duplicateColumn,
  type Header,
  isBetter,
  isSameLayout,
  matchHeader,
  nameCells,
  namesColumns,
  repeatsHeader,
  whyNoHeader
} from "./header.ts"
import { type Options, sizeLimit, tooLong } from "./options.ts"
import { followQuotes } from "./quotes.ts"
import type { Shape } from "./shape.ts"
import type { Text } from "./text.ts"

/** How many lines with text are searched for the header. */
const headerWindow = 100

/** What to do about a quote that is left open. */
export const quoteRemedy = 'close it, and write a quote inside a quoted cell as ""'

/** Splits records, whose quotes `followQuotes` has mended, into their cells. */
export const cellDecoder = (delimiter: string): Decoder<Csv.Row> =>
  makeDecoder(
    // The empty first line keeps the decoder from taking U+FEFF at the start of a batch for a byte-order mark.
    (texts) => `\n${texts.join("\n")}\n`,
    (text) =>
      text.pipe(
        Stream.pipeThroughChannel(Csv.decodeString({ delimiter, maxRecordSize: Infinity, ignoreEmptyLines: true })),
        Stream.mapError((error) => new Refusal(error.message))
      )
  )

/** The likeliest reading of a line as a header, if it has one. */
const asHeader = Effect.fnUntraced(function* (
  shape: Shape,
  { line, text }: { readonly line: number; readonly text: string },
  delimiters: ReadonlyArray<string>,
  best?: Header
): Effect.fn.Return<Header | undefined> {
  for (const delimiter of delimiters) {
    const quoted = followQuotes(text, delimiter, false)
    if (quoted.state !== "closed") continue
    const [cells] = yield* cellDecoder(delimiter)([{ line, text: quoted.text }])
    if (cells instanceof Refusal) continue
    const header = matchHeader(shape, line, delimiter, cells!)
    if (isBetter(header, best)) best = header
  }
  return best
})

interface Table {
  readonly header: Header
  readonly mayBeHeader: (text: string) => boolean
  readonly split: Decoder<Csv.Row>
  readonly toValue: (cells: Csv.Row) => unknown
}

/** Takes lines until one is the header. */
const makeSearch = (
  shape: Shape,
  options: Options,
  usual: string
): {
  readonly next: (line: number, text: string) => Effect.Effect<Header | undefined, Stop>
  readonly stop: () => Stop
  readonly delimiters: () => ReadonlyArray<string>
} => {
  let delimiters = options.delimiter === undefined ? [...new Set([usual, ",", ";", "\t", "|"])] : [options.delimiter]
  let closest: Header | undefined
  let seen = 0
  // The lines since a quote was left open: a column's name may be wrapped.
  let wrapped: { readonly line: number; readonly text: string } | undefined
  const stop = (): Stop => ({
    line: closest !== undefined && closest.matches > 0 ? closest.line : 1,
    reason: whyNoHeader(shape, closest)
  })
  const next = Effect.fnUntraced(function* (line: number, text: string): Effect.fn.Return<Header | undefined, Stop> {
    if (++seen > headerWindow) return yield* Effect.fail(stop())
    const declared = seen === 1 ? /^"?sep=([^"])"?[,;\t ]*$/i.exec(text) : null
    if (declared !== null) {
      delimiters = [options.delimiter ?? declared[1]!]
      return undefined
    }
    const joined = wrapped && { line: wrapped.line, text: `${wrapped.text}\n${text}` }
    const candidates = joined === undefined ? [{ line, text }] : [{ line, text }, joined]
    const unclosed = candidates.findLast(({ text }) => text.length < 4096 && text.split('"').length % 2 === 0)
    wrapped = unclosed
    let best: Header | undefined
    for (const candidate of candidates) best = yield* asHeader(shape, candidate, delimiters, best)
    if (best === undefined) return undefined
    if (best.matches > (closest?.matches ?? 0)) closest = best
    if (best.matches === 0 || best.missing.length > 0) return undefined
    const reason = duplicateColumn(best)
    return reason === undefined ? best : yield* Effect.fail({ line: best.line, reason })
  })
  return { next, stop, delimiters: () => delimiters }
}

/** Reads a table whose delimiter is `usual` unless the options or the header say otherwise. */
export const makeCsv = (
  shape: Shape,
  options: Options,
  usual: string,
  whyUnreliable: Text["whyUnreliable"]
): Parser => {
  const limit = sizeLimit(options)
  const lines = makeLines(limit)
  const search = makeSearch(shape, options, usual)
  let table: Table | undefined
  let hasRows = false
  // A record whose quoted cell goes on in the next line.
  let open: { readonly line: number; readonly text: string; readonly size: number } | undefined

  const makeTable = (header: Header): Table => {
    const name = nameCells(header)
    // A single column shows no delimiter, and so nothing of how its numbers are written.
    const decimalPoint = header.delimiter === "," && (header.cells.length > 1 || options.delimiter === ",")
    const convert = makeConvert(shape, options, { cells: true, decimalPoint, whyUnreliable })
    return {
      header,
      mayBeHeader: namesColumns(shape, search.delimiters()),
      split: cellDecoder(header.delimiter),
      toValue: (cells) => {
        const row = name(cells)
        return row instanceof Refusal ? row : convert(row, undefined)
      }
    }
  }

  const frame = (line: number, text: string, delimiter: string, frames: Array<Frame>): Stop | undefined => {
    hasRows ||= text.replaceAll(delimiter, "").trim() !== ""
    const quoted = followQuotes(text, delimiter, open !== undefined)
    const record =
      open === undefined
        ? { line, text: quoted.text, size: text.length }
        : { line: open.line, text: `${open.text}\n${quoted.text}`, size: open.size + 1 + text.length }
    if (record.size > limit) return pastLimit(line)
    if (quoted.state === "broken") {
      // After a bad quote that spans lines, it is unknown which of those lines were meant as records.
      if (open !== undefined) {
        return { line: open.line, reason: `a quote opens here and runs into line ${line}; ${quoteRemedy}` }
      }
      frames.push({ line, text: new Refusal('text follows a closing quote; write a quote inside a quoted cell as ""') })
    } else if (quoted.state === "closed") {
      frames.push(record)
    }
    open = quoted.state === "open" ? record : undefined
    return undefined
  }

  // Files get joined end to end, and a title can pass for a header that leaves the optional columns out.
  const frameOrHeader = Effect.fnUntraced(function* (line: number, text: string, first: Header, frames: Array<Frame>) {
    const next = yield* asHeader(shape, { line, text: text.replace(/^\ufeff/, "") }, search.delimiters())
    if (next === undefined || next.missing.length > 0 || next.matches < Math.max(first.matches, 2)) {
      return frame(line, text, first.delimiter, frames)
    }
    if (isSameLayout(first, next)) {
      hasRows = true
      frames.push({ line, text: new Refusal(repeatsHeader) })
      return undefined
    }
    if (hasRows || next.matches === first.matches) {
      return {
        line,
        reason: `this is a header whose columns differ from those on line ${first.line}; keep one table in a file`
      }
    }
    const reason = duplicateColumn(next)
    if (reason !== undefined) return { line, reason }
    frames.length = 0
    table = makeTable(next)
    return undefined
  })

  const pastLimit = (line: number): Stop =>
    open === undefined
      ? { line, reason: tooLong(limit) }
      : { line: open.line, reason: `a quote may be unclosed: ${tooLong(limit)}` }

  return Effect.fnUntraced(function* (piece, last, out) {
    const frames: Array<Frame> = []
    let stop: Stop | undefined
    for (const { line, text } of lines(piece, last)) {
      if (text === undefined) stop = pastLimit(line)
      else if (open === undefined && text.trim() === "") continue
      else if (table === undefined) {
        const header = yield* search.next(line, text)
        if (header !== undefined) table = makeTable(header)
      } else if (open === undefined && table.mayBeHeader(text)) {
        stop = yield* frameOrHeader(line, text, table.header, frames)
      } else stop = frame(line, text, table.header.delimiter, frames)
      if (stop !== undefined) break
    }
    if (table !== undefined) {
      const rows = yield* table.split(frames)
      for (const [i, cells] of rows.entries()) {
        const { line } = frames[i]!
        if (cells instanceof Refusal) out.push({ line, value: cells })
        else if (cells.some((cell) => cell.trim() !== "")) out.push({ line, value: table.toValue(cells) })
      }
    }
    if (last && table === undefined) stop ??= search.stop()
    if (last && open !== undefined)
      stop ??= { line: open.line, reason: `a quote opens here and never closes; ${quoteRemedy}` }
    if (stop !== undefined) return yield* Effect.fail(stop)
  })
}
