/** The shop's rules and its order process. The `switchyard` command can run this module as it is. */
import { BigDecimal, Effect, Exit, Layer, Schema } from "effect"
import { Background, Gate, Policy, Workflow } from "effect-switchyard"
import { CreditExceeded, OrderLine, OutOfStock, priceInPence } from "./domain.ts"
import { Audit, Credit, Mailer, Shipping, Stock } from "./services.ts"

export const fulfil = Workflow.make<OrderLine>("Fulfil")
  .step("price", (line) => ({ pence: priceInPence(line) }), { pure: true })
  // The policy admits only lines that have a customer, so one without is a bug.
  .step("identify", (line) => Effect.fromNullishOr(line.CustomerID).pipe(Effect.orDie, Effect.bindTo("customer")), {
    pure: true
  })
  .parallel("prepare", {
    stock: (b) =>
      b.step("reserve", (p) => Stock.use((stock) => stock.reserve(p.StockCode, p.Quantity)), {
        undo: (p) => Stock.use((stock) => stock.release(p.StockCode, p.Quantity)),
        uninterruptible: true
      }),
    shipping: (b) =>
      b.step("quote", (p) =>
        Shipping.use((shipping) => shipping.quote(p.Country, p.Quantity)).pipe(Effect.bindTo("shippingPence"))
      )
  })
  .step("charge", (p) => Credit.use((credit) => credit.charge(p.customer, p.pence)), {
    undo: (p) => Credit.use((credit) => credit.refund(p.customer, p.pence)),
    uninterruptible: true
  })
  .detach("notify", (b) => b.step("email", (p) => Mailer.use((mailer) => mailer.confirm(p.customer, p.InvoiceNo))))
  .finally("audit", (p, exit) =>
    Audit.use((audit) => audit.record(p.InvoiceNo, Exit.isSuccess(exit) ? "fulfilled" : "failed"))
  )
  .returning(({ pence, shippingPence }) => ({ pence, shippingPence }))

export const orders = Policy.make("Orders", {
  input: OrderLine,
  error: Schema.Union([OutOfStock, CreditExceeded]),
  version: 1
})
  .input(
    Gate.rejectIf("cancellation", (line) => line.InvoiceNo.startsWith("C")),
    Gate.rejectUnless("quantity", (line) => line.Quantity > 0),
    Gate.rejectUnless("price", (line) => BigDecimal.isPositive(line.UnitPrice)),
    Gate.rejectIf("customer", (line) => line.CustomerID === undefined)
  )
  .process("fulfil", fulfil)

// Background goes on top, so that it drains before the services under it close.
export const layer = Background.layer().pipe(
  Layer.provideMerge(
    Layer.mergeAll(Stock.layerMemory, Credit.layerMemory, Shipping.layerFlatRate, Mailer.layerLog, Audit.layerLog)
  )
)

export default orders
