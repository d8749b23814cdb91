/** The systems around a loan: the bank that takes the money, the post, and the ledger. */
import { Context, DateTime, Effect, Layer } from "effect"
import { SqlClient } from "effect/sql"
import type { BankDown, Bounced } from "./servicingDomain.ts"

export interface Payment {
  readonly loan: string
  readonly cents: number
  readonly at: DateTime.Utc
}

export class Bank extends Context.Service<
  Bank,
  {
    /** Takes the money, once for each key. */
    readonly debit: (loan: string, cents: number, key: string) => Effect.Effect<void, Bounced | BankDown>
    /** Gives back whatever was taken under a key, and refuses a debit with it that arrives later. */
    readonly cancel: (key: string) => Effect.Effect<void, BankDown>
    /** The debits that stand. */
    readonly statement: Effect.Effect<ReadonlyArray<Payment>>
  }
>()("Bank") {
  /** A bank in memory, whose accounts are never short. */
  static readonly layerDemo = Layer.sync(Bank, () => {
    const debits = new Map<string, Payment | "cancelled">()
    return {
      debit: Effect.fnUntraced(function* (loan, cents, key) {
        if (!debits.has(key)) debits.set(key, { loan, cents, at: yield* DateTime.now })
      }),
      cancel: (key) => Effect.sync(() => debits.set(key, "cancelled")),
      statement: Effect.sync(() => [...debits.values()].filter((debit) => debit !== "cancelled"))
    }
  })
}

export class Post extends Context.Service<
  Post,
  {
    /** Tells the borrower of a coming payment, once for each key. */
    readonly announce: (payment: Payment, key: string) => Effect.Effect<void>
    readonly announced: Effect.Effect<ReadonlyArray<Payment>>
  }
>()("Post") {
  static readonly layerDemo = Layer.sync(Post, () => {
    const notices = new Map<string, Payment>()
    return {
      announce: (payment, key) => Effect.sync(() => notices.set(key, payment)),
      announced: Effect.sync(() => [...notices.values()])
    }
  })
}

/** The ledger is a table in the database that also holds the runs. */
export const ledgerLayer = Layer.effectDiscard(
  SqlClient.SqlClient.use(
    (sql) => sql`CREATE TABLE IF NOT EXISTS ledger (key TEXT PRIMARY KEY, loan TEXT NOT NULL, cents INTEGER NOT NULL)`
  )
)
