/**
 * Points and commas between digits. `1,500` can be fifteen hundred, one and a half, or a list. A cell is read in each of
 * these ways, and is refused if more than one is left once the options and the rest of the file have had their say.
 */
import { Refusal } from "../../records/errors.ts"
import type { Reading, Style } from "./cell.ts"

/** A decimal mark. */
export type Mark = Style["mark"]

/** What each way makes of a cell. A way that cannot apply is absent. */
export interface Readings<A> {
  readonly text: string
  readonly point: Reading<A> | Refusal
  readonly comma?: Reading<A> | Refusal
  readonly list?: Reading<A> | Refusal | undefined
}

/** What is known of a file's decimal mark, the surest first. */
export interface Marks {
  /** The `decimal` option. */
  readonly given: Mark | undefined
  /** For each mark, how many cells can be read only by it. */
  readonly shown: Readonly<Record<Mark, number>>
  /** What files of this kind mostly have. */
  readonly usual: Mark | undefined
}

const hasTightComma = (text: string): boolean => /\d,\d/.test(text)

/** Reads a cell in every way that could differ. */
export const readEachWay = <A>(
  text: string,
  canBeList: boolean,
  read: (way: Pick<Style, "mark" | "splitsDigits">) => Reading<A> | Refusal
): Readings<A> => {
  const point = read({ mark: ".", splitsDigits: false })
  if (!/(?<!\.)[.,]\d/.test(text)) return { text, point }
  const isList = canBeList && hasTightComma(text) && !/[%\p{Sc}]/u.test(text)
  const list = isList ? read({ mark: ".", splitsDigits: true }) : undefined
  return { text, point, comma: read({ mark: ",", splitsDigits: false }), list }
}

const valid = <A>(reading: Reading<A> | Refusal | undefined): Reading<A> | undefined =>
  reading instanceof Refusal ? undefined : reading

/** The decimal mark that a cell gives away, if it does. */
export const markShown = (readings: Readings<unknown>): Mark | undefined => {
  const [point, comma] = [valid(readings.point), valid(readings.comma)]
  if (readings.comma === undefined || valid(readings.list) || (point && comma)) return undefined
  if ((point ?? comma)?.isOdd !== false) return undefined
  return point ? "." : ","
}

/** The one reading of a cell. `whole` says that its column holds whole numbers. */
export const settle = <A>(
  readings: Readings<A>,
  { given, shown, usual }: Marks,
  whole: boolean
): Reading<A> | Refusal => {
  if (readings.comma === undefined) return readings.point
  const { text } = readings
  // Dollars and pounds, with the sign in front, are written with a decimal point.
  const [points, commas] = [shown["."] + Number(/(?<!R)\$\s*\d|£/.test(text)), shown[","]]
  // Where decimal commas are not usual, one or two may be slips for thousands.
  const isByComma = points === 0 && commas >= (usual === "," ? 1 : 3)
  const mark = given ?? (isByComma ? "," : points > 0 && commas === 0 ? "." : undefined)
  const likely = mark ?? (points + commas === 0 ? usual : undefined)
  let point = given === "," ? undefined : valid(readings.point)
  let comma = given === "." ? undefined : valid(readings.comma)
  let list = valid(readings.list)

  if (point && comma) {
    const natural = point.isOdd === comma.isOdd ? undefined : point.isOdd ? "," : "."
    // As in `Records`, a file with commas between its cells is trusted with 1.234, and not with 1,234.
    // But 10.000 and €1.234 are far more often thousands.
    const trusted = likely === "." && !whole && !/\d,\d|\.\d\d0(?!\d)|\p{Sc}/iu.test(text) ? "." : undefined
    const chosen = mark && natural && mark !== natural ? undefined : (mark ?? natural ?? trusted)
    if (chosen === ".") comma = undefined
    if (chosen === ",") point = undefined
  }
  const isOneDecimal = /^\d+,\d+$/.test(text) && mark === ","
  if (isOneDecimal || (comma && likely === "," && (mark === "," || !comma.isOdd))) list = undefined
  if (point && (given === "." || !/^[\d,\s]+$/.test(text))) list = undefined

  const left = [...new Map([point, comma, list].flatMap((it) => (it ? [[it.meaning, it] as const] : []))).values()]
  if (left.length === 1) return left[0]!
  if (left.length > 1) {
    const remedy = list ? "Put a space after each comma of a list, and write" : "Write"
    return new Refusal(
      `is ambiguous: it can mean ${left.map(({ meaning }) => `(${meaning})`).join(" or ")}. ` +
        `${remedy} a number with no mark for its thousands, or set the decimal option`
    )
  }
  const failed = likely === "," ? readings.comma : readings.point
  const other = likely === "," ? readings.point : readings.comma
  if (given !== undefined && valid(other)) return new Refusal(`is not written with the decimal mark "${given}"`)
  if (isOneDecimal && valid(readings.list))
    return new Refusal("is a decimal here; in a list, put a space after the comma")
  return [readings.list, failed, other].find((it) => it instanceof Refusal && !/^has "0\d/.test(it.reason)) ?? failed
}
