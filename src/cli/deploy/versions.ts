/** Which of a module's old versions can be dropped, and which stored runs the module has no code for. */
import { printable } from "../../data/printable.ts"
import { type Definition, definitionOf } from "../../durable/replay/definition.ts"
import type { Usage } from "../../durable/store/versionQueries.ts"
import { plural } from "../tally.ts"
import type { Offer } from "./offer.ts"

/** A version that is not the highest of its workflow. */
export interface OldVersion extends Pick<Usage, "workflow" | "version" | "unsettled" | "repairable"> {
  readonly droppable: boolean
  /** Each reason to keep it. */
  readonly keptFor: ReadonlyArray<string>
}

const isOf = (a: Definition, b: Definition): boolean => a.name === b.name && a.version === b.version

const repairableRuns = (count: number): string => plural(count, "failed or cancelled run")

/** Every version in a module but the highest of each name. */
export const oldVersions = ({ definitions, schedules }: Offer, usage: ReadonlyArray<Usage>): Array<OldVersion> => {
  const all = Array.from(definitions, ([digest, definition]) => ({
    definition,
    stored: usage.find((each) => each.digest === digest),
    keptFor: [] as Array<string>
  }))
  const newerThan = ({ name, version }: Definition): typeof all =>
    all.filter(({ definition }) => definition.name === name && definition.version > version)
  const old = all.filter(({ definition }) => newerThan(definition).length > 0)

  for (const { definition, keptFor, stored } of old) {
    if (stored?.unsettled) keptFor.push(plural(stored.unsettled, "unsettled run"))
    if (stored?.repairable) keptFor.push(`${repairableRuns(stored.repairable)} that could be retried`)
    if (stored && newerThan(definition).every((newer) => newer.stored === undefined)) {
      keptFor.push("no later version has been deployed yet, so runs of it may still start")
    }
    for (const schedule of schedules.filter((each) => isOf(each.definition, definition))) {
      keptFor.push(`the schedule ${JSON.stringify(schedule.name)} starts it`)
    }
  }
  // A version that stays may still start its children, so they stay too.
  const kept = new Set(all.filter((each) => !old.includes(each) || each.keptFor.length > 0))
  for (const { definition: parent } of kept) {
    const children = parent.children.map(definitionOf)
    for (const child of old.filter(({ definition }) => children.some((each) => isOf(each, definition)))) {
      child.keptFor.push(`version ${parent.version} of ${parent.name} starts it as a child`)
      kept.add(child)
    }
  }

  return old
    .map(({ definition: { name: workflow, version }, keptFor, stored }) => {
      const { repairable = 0, unsettled = 0 } = stored ?? {}
      return { workflow, version, droppable: keptFor.length === 0, unsettled, repairable, keptFor }
    })
    .sort((a, b) => a.workflow.localeCompare(b.workflow) || a.version - b.version)
}

/** An old version, for a terminal. */
export const versionLine = ({ droppable, keptFor, version, workflow }: OldVersion): string =>
  printable(`${workflow}, version ${version}: ${droppable ? "can be dropped" : `keep it: ${keptFor.join("; ")}`}`)

/** Warnings of the stored runs that are no problem of a rehearsal, and that the module could not execute. */
export const unservedIn = ({ definitions }: Offer, usage: ReadonlyArray<Usage>): Array<Unserved> => {
  const names = new Set(Array.from(definitions.values(), ({ name }) => name))
  return usage.flatMap(({ digest, repairable, unsettled, version, workflow }) => {
    const of = `${workflow}, version ${version}`
    if (!names.has(workflow) && unsettled > 0) {
      return { workflow, message: `${plural(unsettled, "unsettled run")} of ${of}: the module has no such workflow` }
    }
    if (!names.has(workflow) || definitions.has(digest) || repairable === 0) return []
    const message = `${repairableRuns(repairable)} of ${of}: the module lacks that definition, so a retry would need an upgrade first`
    return { workflow, message }
  })
}

/** A warning of stored runs. */
export interface Unserved {
  readonly workflow: string
  readonly message: string
}
