/** The decision tables of a module, and `switchyard check` on them. */
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { isOwnError } from "../base/tags.ts"
import { printable } from "../data/printable.ts"
import { tableAt } from "../policy/decision.ts"
import { quote } from "../records/errors.ts"
import type { Table } from "../tables/engine/table.ts"
import type { InvalidTable } from "../tables/errors.ts"
import { type Defined, definedOf, type Holder, loadedIn } from "../tables/rules.ts"
import { listOf, rowsOf } from "../tables/words.ts"
import { type Plan, slotsOf } from "../workflow/front.ts"
import { cannotStart, type Quit } from "./exit.ts"
import {
  type AnyWorkflow,
  type Exported,
  hasWorkflows,
  layerFailed,
  type Loaded,
  loadWorkflows,
  noRowsFor
} from "./module.ts"
import { Screen } from "./screen.ts"
import { plural } from "./tally.ts"

/** The tables that some plans ask, in their children too, and those that a module exports. */
export const tablesIn = (plans: ReadonlyArray<Plan>, exported: Exported = {}): Array<Defined> => {
  const tables = new Set<Defined | undefined>()
  const pending = new Set(plans)
  for (const plan of pending) {
    for (const slot of slotsOf(plan)) {
      const { node } = slot.place
      tables.add(tableAt(slot) as Defined | undefined)
      if (node?._tag === "Step" && node.child) pending.add(node.child.plan)
    }
  }
  for (const value of Object.values(exported).flat()) tables.add(definedOf(value))
  return [...tables].filter((table) => table !== undefined)
}

/** Like `loadWorkflows`, but a module that exports tables need have nothing else. */
export const definitionsOf = (
  path: string,
  exported: Exported,
  name: string | undefined
): Effect.Effect<ReadonlyArray<AnyWorkflow>, Quit> =>
  !hasWorkflows(exported) && tablesIn([], exported).length > 0 ? Effect.succeed([]) : loadWorkflows(path, name)

/** The rows of a table among a module's services. */
export const holderOf = (
  path: string,
  services: Context.Context<never>,
  table: Defined
): Effect.Effect<Holder, Quit> => {
  const holder = Context.getOrUndefined(services, table.key)
  return holder === undefined ? cannotStart(noRowsFor(path, table.name)) : Effect.succeed(holder)
}

/** Says which columns were taken for notes, if their headings leave any doubt. */
export const spellPassedOver = ({ passedOver }: Table): Array<string> =>
  passedOver.length === 0 ? [] : [`Passed over as notes: ${listOf(passedOver.map(quote), "and")}`]

/** Checks a module's tables, prints what it finds, and says whether they are free of errors. */
export const checkTables: (
  module: Pick<Loaded, "path" | "layer">,
  tables: ReadonlyArray<Defined>,
  allowGaps: boolean
) => Effect.Effect<boolean, Quit, Screen | Scope.Scope> = Effect.fnUntraced(function* (module, tables, allowGaps) {
  const screen = yield* Screen
  const say = (line: string): void => screen.print(printable(line))
  const built = yield* Effect.exit(Layer.build(module.layer))
  if (built._tag === "Failure") {
    const errors = built.cause.reasons.filter(Cause.isFailReason).map(({ error }) => error)
    const invalid = errors.filter((error) => isOwnError<InvalidTable>(error, "InvalidTable"))
    if (invalid.length === 0) return yield* layerFailed(module, built.cause)
    for (const { faults, source, table } of invalid) {
      for (const { cell, message } of faults) say(`error: ${cell === undefined ? "" : `${cell}: `}${message}`)
      say(`${table}${source === undefined ? "" : ` (${source})`}: cannot be loaded, ${plural(faults.length, "error")}`)
    }
    const unchecked = tables.filter(({ name }) => !invalid.some(({ table }) => table === name)).map(({ name }) => name)
    if (unchecked.length > 0) say(`Not checked until that is mended: ${listOf(unchecked, "and")}`)
    return false
  }
  let isSound = true
  for (const table of tables) {
    const { current } = yield* holderOf(module.path, built.value, table)
    const { complete, gaps, masked, overlaps } = current.check()
    const holes = gaps.map(({ message, rows }) => (rows.length === 0 ? message : `${message} (beside ${rowsOf(rows)})`))
    const cutShort = complete ? [] : ["The check stopped at its limit, so there may be more to find"]
    const errors = [...(allowGaps ? [] : holes), ...overlaps.map(({ message }) => message)]
    const warnings = [...(allowGaps ? holes : []), ...masked.map(({ message }) => message), ...cutShort]
    for (const message of errors) say(`error: ${message}`)
    for (const message of warnings) say(`warning: ${message}`)
    for (const message of spellPassedOver(loadedIn("check", current).table)) say(`note: ${message}`)
    say(
      `${table.name} (table ${current.digest}): ${plural(errors.length, "error")}, ${plural(warnings.length, "warning")}`
    )
    isSound &&= errors.length === 0
  }
  return isSound
})
