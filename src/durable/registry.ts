/** The definitions that a Layer knows, and the check that none has changed under its unfinished runs. */
import * as Effect from "effect/Effect"
import { planOf } from "../workflow/front.ts"
import { DefinitionRefused, type StoreError } from "./errors.ts"
import { masksText } from "./history/masks.ts"
import { decodeOutline } from "./journal/outline.ts"
import { storedDefinition } from "./journal/storedRun.ts"
import { digestOfText } from "./keys.ts"
import { changed, type Definition, definitionOf } from "./replay/definition.ts"
import type { Guard } from "./store/failures.ts"
import type { Store } from "./store/store.ts"

/** Reads a workflow or policy, and refuses anything else. */
export const definitionFor = (what: string, runnable: unknown): Definition => {
  const plan = planOf(runnable)
  if (plan === undefined) throw new RangeError(`${what} needs a workflow or a policy`)
  return definitionOf(plan)
}

const isSame = (a: Definition, b: Definition): boolean =>
  a.name === b.name && a.version === b.version && JSON.stringify(a.outline.stored) === JSON.stringify(b.outline.stored)

/** Reads the `workflows` option, and adds the workflows of schedules and of children that it does not list. */
export const definitionsFor = (
  what: string,
  workflows: unknown,
  scheduled: ReadonlyArray<Definition>
): ReadonlyArray<Definition> => {
  if (!Array.isArray(workflows)) throw new RangeError(`${what}: workflows must be an array of workflows and policies`)
  const all = new Set(workflows.map((each) => definitionFor(`${what}: each of workflows`, each)))
  const addUnlisted = (definition: Definition): void => {
    if (!all.has(definition) && ![...all].some((other) => isSame(other, definition))) all.add(definition)
  }
  scheduled.forEach(addUnlisted)
  for (const { children } of all) children.map(definitionOf).forEach(addUnlisted)
  return [...all]
}

const refusal = (
  { name, version }: Definition,
  reason: "Duplicate" | "NotRegistered",
  rest: string
): DefinitionRefused => {
  const message = `Version ${version} of ${JSON.stringify(name)} ${rest}`
  return new DefinitionRefused({ reason, workflow: name, version, message })
}

/** Refuses definitions that no database could run. */
export const checkDefinitions: (definitions: ReadonlyArray<Definition>) => Effect.Effect<void, DefinitionRefused> =
  Effect.fnUntraced(function* (definitions) {
    for (const [i, each] of definitions.entries()) {
      if (each.refusal) return yield* each.refusal
      if (definitions.slice(0, i).some(({ name, version }) => name === each.name && version === each.version)) {
        return yield* refusal(each, "Duplicate", "is registered twice: give each definition its own version")
      }
    }
  })

/** The definitions of one Layer. */
export interface Registry {
  /** Those that it executes, by digest. */
  readonly definitions: ReadonlyMap<string, Definition>
  /** Gives the digest of a definition that runs may be started under. */
  readonly admit: (definition: Definition) => Effect.Effect<string, DefinitionRefused | StoreError>
  /** The names of the signals that the definition with this digest waits for. */
  readonly signalsOf: (digest: string) => Effect.Effect<ReadonlyArray<string>, StoreError>
}

/** What a run names the outline that it began under by. */
export const digestOf = ({ name, outline, version }: Definition): Effect.Effect<string> =>
  digestOfText(JSON.stringify([name, version, outline.stored]))

// Such a run would say nothing until it is next due, which may be months after its version was dropped.
const warnOfMissingVersions = Effect.fnUntraced(function* (store: Store, guard: Guard, own: Registry["definitions"]) {
  const names = new Set(Array.from(own.values(), ({ name }) => name))
  for (const { digest, version, workflow } of yield* guard(store.definitionsInUse)) {
    if (own.has(digest) || !names.has(workflow)) continue
    const name = JSON.stringify(workflow)
    yield* Effect.logWarning(
      `Version ${version} of ${name} has unsettled runs, and this runner lacks the definition that they began under. ` +
        `They cannot go on here until it is among the workflows. To find them, use ` +
        `Durable.list({ workflow: ${name}, version: ${version}, settled: false })`
    )
  }
})

/** Refuses a definition if unsettled runs have another under its version. It writes nothing, and gives the digest. */
export const refuseIfChanged: (
  store: Store,
  guard: Guard,
  definition: Definition
) => Effect.Effect<string, DefinitionRefused | StoreError> = Effect.fnUntraced(function* (store, guard, definition) {
  const { name: workflow, version } = definition
  const digest = yield* digestOf(definition)
  const other = yield* guard(store.conflictingOutline({ digest, workflow, version }))
  return other === undefined ? digest : yield* changed(definition, decodeOutline(other).stored)
})

/** Stores the definitions that a Layer executes. One that executes none stores each when it first starts a run of it. */
export const openRegistry: (
  store: Store,
  guard: Guard,
  registered: ReadonlyArray<Definition> | undefined
) => Effect.Effect<Registry, DefinitionRefused | StoreError> = Effect.fnUntraced(function* (store, guard, registered) {
  const define = Effect.fnUntraced(function* (definition: Definition, digest: string) {
    const { name: workflow, outline, signals, version } = definition
    const row = { digest, workflow, version, outline: JSON.stringify(outline.stored), signals: JSON.stringify(signals) }
    yield* refuseIfChanged(store, guard, definition)
    yield* guard(store.define(row, (stored) => masksText(definition, stored)))
  })

  const definitions = new Map<string, Definition>()
  for (const definition of registered ?? []) {
    const digest = yield* digestOf(definition)
    yield* define(definition, digest)
    definitions.set(digest, definition)
  }
  if (definitions.size > 0) yield* warnOfMissingVersions(store, guard, definitions)

  const digests = new WeakMap(Array.from(definitions, ([digest, definition]) => [definition, digest]))
  const admitNew = Effect.fnUntraced(function* (definition: Definition) {
    if (definition.refusal) return yield* definition.refusal
    const digest = yield* digestOf(definition)
    if (registered === undefined) yield* define(definition, digest)
    else if (!definitions.has(digest)) {
      return yield* refusal(definition, "NotRegistered", "is not among the workflows of this Layer: add it there")
    }
    // A rollback of the caller's transaction takes the definition's row with it.
    yield* store.afterCommit(() => digests.set(definition, digest))
    return digest
  })

  return {
    definitions,
    admit: (definition) => (digests.has(definition) ? Effect.succeed(digests.get(definition)!) : admitNew(definition)),
    signalsOf: (digest) => {
      const known = definitions.get(digest)
      if (known !== undefined) return Effect.succeed(known.signals)
      return Effect.map(storedDefinition(store, guard, digest), (row) => JSON.parse(row.signals) as Array<string>)
    }
  } satisfies Registry
})
