import { Context, Effect, Layer } from "effect"
import { CreditExceeded, OutOfStock } from "./domain.ts"

export const openingStock = 500
export const openingCreditPence = 100_000

/** Amounts drawn from accounts that all open with the same balance. */
const makeAccounts = <Key>(opening: number) => {
  const drawn = new Map<Key, number>()
  return {
    left: (key: Key): number => opening - (drawn.get(key) ?? 0),
    draw: (key: Key, amount: number): void => void drawn.set(key, (drawn.get(key) ?? 0) + amount),
    total: Effect.sync(() => [...drawn.values()].reduce((sum, amount) => sum + amount, 0))
  }
}

export class Stock extends Context.Service<
  Stock,
  {
    reserve(stockCode: string, units: number): Effect.Effect<void, OutOfStock>
    release(stockCode: string, units: number): Effect.Effect<void>
    readonly unitsReserved: Effect.Effect<number>
  }
>()("retail/Stock") {
  static readonly layerMemory = Layer.sync(Stock, () => {
    const shelves = makeAccounts<string>(openingStock)
    return Stock.of({
      reserve: (stockCode, wanted) =>
        Effect.suspend(() => {
          const available = shelves.left(stockCode)
          if (wanted > available) return new OutOfStock({ stockCode, wanted, available })
          return Effect.succeed(shelves.draw(stockCode, wanted))
        }),
      release: (stockCode, units) => Effect.sync(() => shelves.draw(stockCode, -units)),
      unitsReserved: shelves.total
    })
  })
}

export class Credit extends Context.Service<
  Credit,
  {
    charge(customer: number, pence: number): Effect.Effect<void, CreditExceeded>
    refund(customer: number, pence: number): Effect.Effect<void>
    readonly revenuePence: Effect.Effect<number>
  }
>()("retail/Credit") {
  static readonly layerMemory = Layer.sync(Credit, () => {
    const accounts = makeAccounts<number>(openingCreditPence)
    return Credit.of({
      charge: (customer, pence) =>
        Effect.suspend(() => {
          const available = accounts.left(customer)
          if (pence > available) return new CreditExceeded({ customer, pence, available })
          return Effect.succeed(accounts.draw(customer, pence))
        }),
      refund: (customer, pence) => Effect.sync(() => accounts.draw(customer, -pence)),
      revenuePence: accounts.total
    })
  })
}

export class Shipping extends Context.Service<
  Shipping,
  { quote(country: string, units: number): Effect.Effect<number> }
>()("retail/Shipping") {
  static readonly layerFlatRate = Layer.succeed(Shipping, {
    quote: (country, units) => Effect.succeed((country === "United Kingdom" ? 295 : 995) + units * 2)
  })
}

export class Mailer extends Context.Service<
  Mailer,
  { confirm(customer: number, invoice: string): Effect.Effect<void> }
>()("retail/Mailer") {
  static readonly layerLog = Layer.succeed(Mailer, {
    confirm: (customer, invoice) => Effect.logDebug("Order confirmed", { customer, invoice })
  })
}

export class Audit extends Context.Service<
  Audit,
  { record(invoice: string, outcome: "fulfilled" | "failed"): Effect.Effect<void> }
>()("retail/Audit") {
  static readonly layerLog = Layer.succeed(Audit, {
    record: (invoice, outcome) => Effect.logDebug("Order line ended", { invoice, outcome })
  })
}
