/** Stretches of an ordered domain, with exact ends. A date is its milliseconds since the epoch. */
import * as BigDecimal from "effect/BigDecimal"

/** A border just before a value, or just after it. */
export interface Cut {
  readonly at: BigDecimal.BigDecimal
  readonly after: boolean
}

/** The values between two cuts. An end that is `undefined` is open. */
export interface Span {
  readonly from: Cut | undefined
  readonly to: Cut | undefined
}

/** Every value. */
export const everything: Span = { from: undefined, to: undefined }

/** The span of one value. */
export const pointAt = (at: BigDecimal.BigDecimal): Span => ({ from: { at, after: false }, to: { at, after: true } })

/** Orders cuts. */
export const compareCuts = (a: Cut, b: Cut): number => BigDecimal.Order(a.at, b.at) || Number(a.after) - Number(b.after)

/** The values that are in both spans. */
export const within = (a: Span, b: Span): Span => ({
  from: a.from && b.from ? (compareCuts(a.from, b.from) > 0 ? a.from : b.from) : (a.from ?? b.from),
  to: a.to && b.to ? (compareCuts(a.to, b.to) < 0 ? a.to : b.to) : (a.to ?? b.to)
})

/** Whether a span has no value. */
export const isEmpty = ({ from, to }: Span): boolean =>
  from !== undefined && to !== undefined && compareCuts(from, to) >= 0

/** Whether a span has a value. */
export const holds = (span: Span, at: BigDecimal.BigDecimal): boolean => !isEmpty(within(span, pointAt(at)))

/** A number moved by a whole amount. */
export const plus = (at: BigDecimal.BigDecimal, amount: number): BigDecimal.BigDecimal =>
  BigDecimal.sum(at, BigDecimal.fromBigInt(BigInt(amount)))

/** The same border among whole numbers, written as the cut before one. So nothing lies between `<= 5` and `>= 6`. */
export const wholeCut = ({ after, at }: Cut): Cut => ({
  at: after ? plus(BigDecimal.floor(at), 1) : BigDecimal.ceil(at),
  after: false
})

/** A number's digits, with no exponent. */
export const digitsOf = (at: BigDecimal.BigDecimal): string => {
  const { scale, value } = BigDecimal.normalize(at)
  if (scale <= 0) return `${value}${"0".repeat(-scale)}`
  const digits = String(value < 0n ? -value : value).padStart(scale + 1, "0")
  return `${value < 0n ? "-" : ""}${digits.slice(0, -scale)}.${digits.slice(-scale)}`
}

/** The float nearest to a number. */
export const floatOf = ({ scale, value }: BigDecimal.BigDecimal): number => Number(`${value}e${-scale}`)
