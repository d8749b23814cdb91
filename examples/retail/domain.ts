import { BigDecimal, Schema } from "effect"

/** One line of an invoice, with the columns of the shop's export. */
export const OrderLine = Schema.Struct({
  InvoiceNo: Schema.NonEmptyString,
  StockCode: Schema.NonEmptyString,
  Description: Schema.optional(Schema.String),
  Quantity: Schema.Int,
  InvoiceDate: Schema.String,
  /** In pounds. A decimal, because binary floating point cannot hold 2.55. */
  UnitPrice: Schema.BigDecimal.check(Schema.isLessThanBigDecimal(BigDecimal.fromBigInt(1_000_000_000n))),
  CustomerID: Schema.optional(Schema.Int),
  Country: Schema.String
})
export type OrderLine = typeof OrderLine.Type

export class OutOfStock extends Schema.TaggedError<OutOfStock>()("OutOfStock", {
  stockCode: Schema.String,
  wanted: Schema.Int,
  available: Schema.Int
}) {
  override get message(): string {
    return `${this.wanted} of ${this.stockCode} wanted, ${this.available} left`
  }
}

export class CreditExceeded extends Schema.TaggedError<CreditExceeded>()("CreditExceeded", {
  customer: Schema.Int,
  pence: Schema.Finite,
  available: Schema.Int
}) {
  override get message(): string {
    return `customer ${this.customer} needs ${this.pence}p and has ${this.available}p`
  }
}

/** The price of a whole line in pence. It is rounded once, with a half going up. */
export const priceInPence = (line: Pick<OrderLine, "Quantity" | "UnitPrice">): number =>
  line.UnitPrice.pipe(
    BigDecimal.multiply(BigDecimal.fromBigInt(BigInt(line.Quantity) * 100n)),
    BigDecimal.round({ scale: 0, mode: "half-ceil" }),
    BigDecimal.toNumberUnsafe
  )
