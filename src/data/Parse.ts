/**
 * Strict parsers from text to `Option`, where Effect's own are as lenient as JavaScript: they can read `""` as 0, `"0x10"`
 * as 16 and the 30th of February as a day in March. Surrounding white space is ignored. No locale is consulted.
 */
import * as BigDecimal from "effect/BigDecimal"
import * as DateTime from "effect/DateTime"
import * as Option from "effect/Option"

const matching = (pattern: RegExp, text: string): Option.Option<string> =>
  Option.liftPredicate(text.trim(), (trimmed) => pattern.test(trimmed))

/** Decimal digits with an optional sign. `None` beyond the safe integers, where digits would be lost. */
export const int = (text: string): Option.Option<number> =>
  matching(/^[+-]?\d+$/, text).pipe(
    // Adding 0 turns -0 into 0.
    Option.map((digits) => Number(digits) + 0),
    Option.filter(Number.isSafeInteger)
  )

/** A finite decimal number, with an optional sign, fraction and exponent. */
export const number = (text: string): Option.Option<number> =>
  matching(/^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i, text).pipe(
    Option.map(Number),
    Option.filter(Number.isFinite)
  )

/** An exact decimal, for money. It takes no exponent, with which a few characters could stand for a billion digits. */
export const bigDecimal = (text: string): Option.Option<BigDecimal.BigDecimal> =>
  Option.map(matching(/^[+-]?(?:\d+(?:\.\d*)?|\.\d+)$/, text), (decimal) => {
    const [whole = "", fraction = ""] = decimal.split(".")
    return BigDecimal.make(BigInt(whole + fraction), fraction.length)
  })

/** `true` or `false`, in any case. */
export const boolean = (text: string): Option.Option<boolean> =>
  Option.map(matching(/^(?:true|false)$/i, text), (word) => word.toLowerCase() === "true")

const isoDateTime = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?:(:\d\d)(?:\.(\d+))?)?(Z|[+-]\d\d:\d\d)?)?$/i

/** An ISO 8601 date, or date and time, that exists. UTC unless it has an offset; cut to whole milliseconds. */
export const dateTime = (text: string): Option.Option<DateTime.Utc> => {
  const parts = isoDateTime.exec(text.trim())
  if (parts === null) return Option.none()
  const [, date, time = "00:00", seconds = ":00", fraction = "", offset = "Z"] = parts
  const local = `${date}T${time}${seconds}.${fraction.slice(0, 3).padEnd(3, "0")}`
  // Date rolls an impossible day or hour over into the next, so a real one is one that prints as it was written.
  if (new Date(`${local}Z`).toJSON() !== `${local}Z`) return Option.none()
  return DateTime.make(new Date(local + offset.toUpperCase()))
}
