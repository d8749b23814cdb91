/** Whether a run's detached work has ended too. `Durable.find` does not tell, so this reads the run's row itself. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import { SqlClient } from "effect/sql/SqlClient"
import { tablesOn } from "../durable/tables.ts"
import type { Database } from "./database.ts"
import { cannotStart, type Quit } from "./exit.ts"

const clientFor = async (database: Database): Promise<Layer.Layer<SqlClient, unknown>> =>
  "url" in database
    ? (await import("@effect/sql-pg/PgClient")).layer({ url: Redacted.make(database.url), maxConnections: 1 })
    : (await import("@effect/sql-sqlite-node/SqliteClient")).layer({ ...database, readonly: true, disableWAL: true })

/** Opens a connection for the test. A pruned run is settled, and none is while the database is away. */
export const settledIn = (
  database: Database
): Effect.Effect<(id: string) => Effect.Effect<boolean>, Quit, Scope.Scope> =>
  Effect.promise(() => clientFor(database)).pipe(
    Effect.flatMap(Layer.build),
    // The driver's own error can hold the URL.
    Effect.mapError(() => cannotStart("Could not open a connection to watch for detached work")),
    Effect.map((context) => {
      const { find } = tablesOn(Context.get(context, SqlClient))
      return (id: string) => Effect.match(find(id), { onFailure: () => false, onSuccess: (row) => row?.settled !== 0 })
    })
  )
