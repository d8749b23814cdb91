/**
 * A rehearsal runs only pure steps and Schemas, and those seldom need a service. A module's Layer may need secrets that
 * a pipeline lacks, or write as it starts, so it is built only once one of them asks.
 */
import * as Cause from "effect/Cause"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Database } from "../database.ts"
import { cannotStart, type Quit } from "../exit.ts"
import { missingService, type WorkModule } from "../module.ts"
import { servicesOn } from "../runner.ts"
import { Screen } from "../screen.ts"

/** A replay has asked for a service that was not there. */
export class LacksService extends Data.TaggedError("LacksService")<{ readonly defect: Error }> {}

/** Fails if the message of a finding tells of a missing service. */
export const checkForService = (message: string): Effect.Effect<void, LacksService> => {
  const said = /Service not found: .+?(?=\. |$)/.exec(message)?.[0]
  return said === undefined ? Effect.void : Effect.fail(new LacksService({ defect: new Error(said) }))
}

/** Does some work, and does it again with the module's services if it turns out to need one. */
export const withServicesIfAsked = <A, R>(
  module: WorkModule,
  database: Database,
  work: Effect.Effect<A, LacksService | Quit, R>
): Effect.Effect<A, Quit, R | Screen | Scope.Scope> => {
  const again = Effect.gen(function* () {
    const { note } = yield* Screen
    note(`A pure step or a Schema needs a service, so the layer of ${module.path} is built.`)
    return yield* Effect.provideContext(work, yield* servicesOn(module, database, module))
  })
  return work.pipe(
    Effect.catchTag("LacksService", () => again),
    Effect.catchTag("LacksService", ({ defect }) => cannotStart(missingService(module, Cause.die(defect))!))
  )
}
