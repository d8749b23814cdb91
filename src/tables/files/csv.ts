/** CSV and TSV. `Records` knows the encodings and the quoting. The delimiter is the one under which the header reads best. */
import * as Effect from "effect/Effect"
import { cellDecoder, quoteRemedy } from "../../records/csv.ts"
import { quote, Refusal } from "../../records/errors.ts"
import type { Frame } from "../../records/frames.ts"
import { sizeLimit } from "../../records/options.ts"
import { followQuotes } from "../../records/quotes.ts"
import { makeText, type Text } from "../../records/text.ts"
import { type Cell, isBlank } from "../cells/cell.ts"
import type { Columns, Contract } from "../contract.ts"
import type { Fault, InvalidTable } from "../errors.ts"
import { limits } from "../limits.ts"
import type { Draft, DraftRow } from "../load/draft.ts"
import { addressOf, draftOf, findHeader, headerWindow, tooManyRows } from "../load/grid.ts"
import { invalid, orInvalid } from "../load/load.ts"

interface Split {
  readonly delimiter: string
  readonly rows: ReadonlyArray<DraftRow>
  readonly faults: ReadonlyArray<Fault>
}

const faultIn = (row: number, message: string): Fault => ({ cell: addressOf(row, 0), row, message })

/** What a spreadsheet holds at most, and the characters of a row that `Records` takes by default. */
const [mostRows, mostCells, longestRow] = [1_048_576, 16_384, sizeLimit({})]

// A frame's `line` is its row in a spreadsheet, where a cell of several lines is still in one row.
const framesOf = (text: string, delimiter: string, most: number): Array<Frame> => {
  const frames: Array<Frame> = []
  const endWith = (problem: string): Array<Frame> => [...frames, { line: row, text: new Refusal(problem) }]
  let open: string | undefined
  let row = 1
  for (let start = 0; start < text.length && frames.length < most;) {
    const found = text.indexOf("\n", start)
    const end = found < 0 ? text.length : found
    const line = text.slice(start, end)
    start = end + 1
    if (row > mostRows) return endWith("the file has more rows than a spreadsheet holds")
    if (line.length + (open?.length ?? 0) > longestRow) {
      return endWith(open === undefined ? "the row is too long" : `a quote opens and runs on too long; ${quoteRemedy}`)
    }
    if (line.length > mostCells && line.split(delimiter, mostCells + 1).length > mostCells) {
      return endWith("the row has more cells than a spreadsheet holds")
    }
    if (open === undefined && (line === "" || line.replaceAll(delimiter, "").trim() === "")) {
      row++
      continue
    }
    const quoted = followQuotes(line, delimiter, open !== undefined)
    const record = open === undefined ? quoted.text : `${open}\n${quoted.text}`
    open = quoted.state === "open" ? record : undefined
    if (open !== undefined) continue
    const broken = quoted.state === "broken" && new Refusal(`text follows a closing quote; ${quoteRemedy}`)
    frames.push({ line: row++, text: broken || record })
  }
  return open === undefined ? frames : endWith(`a quote opens and never closes; ${quoteRemedy}`)
}

const split = (text: string, delimiter: string, most: number, { whyUnreliable }: Text): Effect.Effect<Split> => {
  const frames = framesOf(text, delimiter, most)
  const cellOf = (text: string): Cell => {
    const doubt = whyUnreliable(text)
    return doubt === undefined
      ? { text }
      : { text, fault: `cannot be trusted: ${doubt.replace("--encoding", "the encoding option")}` }
  }
  return Effect.map(cellDecoder(delimiter)(frames), (records) => {
    const rows: Array<DraftRow> = []
    const faults: Array<Fault> = []
    for (const [i, record] of records.entries()) {
      const number = frames[i]!.line
      const cells = record instanceof Refusal ? [] : record.map(cellOf)
      if (record instanceof Refusal) faults.push(faultIn(number, record.reason))
      else if (!cells.every(isBlank)) rows.push({ number, cells })
    }
    return { delimiter, rows, faults }
  })
}

/** The draft of the table in a text file. */
export const readCsv: (
  contract: Contract,
  columns: Columns,
  bytes: Uint8Array,
  source: string | undefined,
  options: { readonly encoding?: string | undefined; readonly delimiter?: string | undefined }
) => Effect.Effect<Draft, InvalidTable> = Effect.fnUntraced(function* (contract, columns, bytes, source, options) {
  const decoder = makeText(options.encoding)
  const whole = decoder.decode(bytes, true)
  const binary = decoder.binary()
  if (binary !== undefined) return yield* invalid(contract, source, [{ message: binary }])
  // Excel obeys this line, and does not show it as a row.
  const declared = /^"?sep=([^"\n])"?[,;\t ]*\n/i.exec(whole)
  const text = whole.slice(declared?.[0].length)
  const given = options.delimiter ?? declared?.[1]

  let best = { delimiter: ",", names: -1, width: 0, row: 0 }
  for (const delimiter of given === undefined ? [",", ";", "\t", "|"] : [given]) {
    const { rows } = yield* split(text, delimiter, headerWindow, decoder)
    const { at, names } = findHeader(contract, columns, rows)
    const width = rows[at]?.cells.length ?? 0
    if (names > best.names || (names === best.names && width > best.width)) {
      best = { delimiter, names, width, row: rows[at]?.number ?? 0 }
    }
  }
  const { delimiter } = best
  let cells = 0
  for (let at = text.indexOf(delimiter); at >= 0 && cells <= limits.pieces; at = text.indexOf(delimiter, at + 1))
    cells++
  if (cells > limits.pieces) {
    const message = `it has more than ${limits.pieces.toLocaleString("en")} cells; delete the empty rows and columns, or split it`
    return yield* invalid(contract, source, [{ message }])
  }
  const most = limits.rows + headerWindow + 1
  const all = yield* split(text, delimiter, most, decoder)
  if (best.names === 0 && all.faults.length > 0) return yield* invalid(contract, source, all.faults)
  const usualMark = delimiter === "," ? "." : delimiter === ";" ? "," : undefined
  const draft = yield* orInvalid(contract, source, () => {
    if (all.rows.length + all.faults.length >= most) throw tooManyRows()
    // A row that is wider than the header is a fault of that row, and makes no column.
    const rows = all.rows.map((row) =>
      row.number > best.row ? { ...row, cells: row.cells.slice(0, best.width) } : row
    )
    return draftOf(contract, columns, { source, rows, usualMark })
  })

  // A delimiter too many or too few moves every later cell into another column.
  const widths = new Map(all.rows.map(({ cells, number }) => [number, cells.length]))
  const named = draft.headings.length
  const fits = (row: number): boolean => widths.get(row)! >= named && widths.get(row)! <= best.width
  const kept = new Set(draft.rows.map(({ number }) => number))
  const isCutOff = ({ cells, number }: DraftRow): boolean =>
    number > best.row && cells.length > best.width && cells.slice(0, best.width).every(isBlank)
  const ragged = all.rows.filter((row) => (kept.has(row.number) || isCutOff(row)) && !fits(row.number))
  const faults = ragged.map(({ cells, number }) => {
    const remedy = cells.length > named ? `; put quotes around a cell that holds ${quote(delimiter)}` : ""
    return faultIn(
      number,
      `the row has ${cells.length} ${cells.length === 1 ? "cell" : "cells"} and the header has ${named}${remedy}`
    )
  })
  return {
    ...draft,
    rows: draft.rows.filter(({ number }) => fits(number)),
    faults: [...draft.faults, ...all.faults.filter(({ row }) => row! > best.row), ...faults]
  }
})
