/** A pool of connections to PostgreSQL, from a URL. */
import * as PgClient from "@effect/sql-pg/PgClient"
import * as PgConnection from "@effect/sql-pg/PgConnection"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import type { SqlClient } from "effect/sql/SqlClient"
import type { SqlError } from "effect/sql/SqlError"
import { noAnswer } from "./store/connections.ts"
import { type SslOptions, tlsOptions } from "./tls.ts"

/** How to connect. */
export interface Pooling {
  readonly ssl?: SslOptions | undefined
  readonly prepare?: boolean | undefined
  readonly maxConnections: number
  /** In milliseconds. */
  readonly deadline: number
}

const decoded = (text: string): string => new URLSearchParams(`text=${text.replaceAll("+", "%2B")}`).get("text")!

/** A database as a message names it, and the texts of its URL that no message may hold. */
export const describeUrl = (url: URL): { readonly label: string; readonly secrets: ReadonlyArray<string> } => {
  const inQuery = ["password", "sslpassword"].flatMap((name) => url.searchParams.getAll(name))
  return {
    label: `the PostgreSQL database ${JSON.stringify(url.host + url.pathname)}`,
    secrets: [url.password, decoded(url.password), ...inQuery].filter(Boolean)
  }
}

// A pooler in transaction mode keeps no prepared statements. It gives itself away by making up its process ids.
const isDirect = (config: PgConnection.Config, deadline: number): Effect.Effect<boolean, SqlError> =>
  Effect.gen(function* () {
    const connection = yield* PgConnection.make({ ...config, prepare: false })
    const [row] = yield* connection.queryValues("SELECT pg_backend_pid()")
    return row?.[0] === connection.processId
  }).pipe(Effect.scoped, Effect.timeoutOrElse({ duration: deadline, orElse: () => Effect.fail(noAnswer(deadline)) }))

/** Opens a pool for as long as the scope lasts. `url` is `text`, parsed. */
export const openPool: (text: string, url: URL, pooling: Pooling) => Effect.Effect<SqlClient, unknown, Scope.Scope> =
  Effect.fnUntraced(function* (text, url, pooling) {
    const { deadline, maxConnections } = pooling
    const config = {
      url: Redacted.make(text),
      ssl: yield* tlsOptions(url, pooling.ssl),
      applicationName: "effect-switchyard",
      keepAlive: Math.min(deadline, 60_000)
    }
    const prepare = pooling.prepare ?? (yield* isDirect(config, deadline))
    return Context.get(yield* Layer.build(PgClient.layer({ ...config, maxConnections, prepare })), PgClient.PgClient)
  })
