/** The definitions that a worker with a module would have. */
import * as Effect from "effect/Effect"
import { definitionFor, definitionsFor, digestOf } from "../../durable/registry.ts"
import type { Definition } from "../../durable/replay/definition.ts"
import { codes, Quit } from "../exit.ts"
import type { WorkModule } from "../module.ts"

/** What a module has. */
export interface Offer {
  /** Its workflows, those of its schedules, and the children of all. */
  readonly all: ReadonlyArray<Definition>
  /** The same, by digest. */
  readonly definitions: ReadonlyMap<string, Definition>
  readonly schedules: ReadonlyArray<{ readonly name: string; readonly definition: Definition }>
}

/** Reads a module. */
export const offerOf: (module: WorkModule) => Effect.Effect<Offer> = Effect.fnUntraced(function* (module) {
  const schedules = module.schedules.map(({ name, workflow }) => ({ name, definition: definitionFor(name, workflow) }))
  const scheduled = schedules.map(({ definition }) => definition)
  const all = definitionsFor("The module", module.workflows, scheduled)
  const digests = yield* Effect.forEach(all, digestOf)
  return { all, schedules, definitions: new Map(digests.map((digest, i) => [digest, all[i]!])) }
})

/** Ends the command. A definition that no runner would take is a fault of the module, and trouble with the database is none. */
export const quitFor = ({ _tag, message }: { readonly _tag: string; readonly message: string }): Quit =>
  new Quit({ code: _tag === "StoreError" ? codes.notStarted : codes.failed, reason: message })
