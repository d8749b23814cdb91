/** What stands in the way of stored runs, grouped by cause and path, in memory that does not grow with the runs. */
import { printable } from "../../data/printable.ts"
import { withoutIndexes } from "../../workflow/front.ts"
import { hidePasswords } from "../secrets.ts"
import { plural } from "../tally.ts"

/** What stands in the way of one run. */
export interface Finding {
  readonly run: string
  readonly workflow: string
  readonly version: number
  readonly cause?: string | undefined
  readonly path: string
  readonly message: string
}

/** The runs that have one finding. Its `message` is that of the first of its `examples`. */
export interface Group extends Omit<Finding, "run"> {
  count: number
  readonly examples: Array<string>
  /** Its runs have several messages, since their place had too many for a group each. */
  readonly mixed?: true
}

const mostExamples = 3
const mostMessages = 5

// Messages that differ only in an amount or a round have one cause.
const gistOf = (message: string): string => message.replace(/\d+/g, "0")

/** Groups findings as they come. */
export class Findings {
  count = 0
  private readonly places = new Map<string, Map<string | undefined, Group>>()

  add({ cause, message, path: given, run, version, workflow }: Finding): void {
    const path = withoutIndexes(given)
    const place = JSON.stringify([workflow, version, cause, path])
    const groups = this.places.get(place) ?? new Map<string | undefined, Group>()
    this.places.set(place, groups)
    const hasOwnGroup = groups.has(gistOf(message)) || groups.size < mostMessages
    const gist = hasOwnGroup ? gistOf(message) : undefined
    const group = groups.get(gist) ?? {
      ...{ workflow, version, cause, path, message: hidePasswords(message), count: 0, examples: [] },
      ...(!hasOwnGroup && { mixed: true })
    }
    groups.set(gist, group)
    group.count++
    if (group.examples.length < mostExamples) group.examples.push(run)
    this.count++
  }

  /** The largest first. */
  get groups(): Array<Group> {
    return [...this.places.values()].flatMap((groups) => [...groups.values()]).sort((a, b) => b.count - a.count)
  }
}

/** A group, for a terminal. `label` begins its first line. */
export const groupLines = (label: string, group: Group): Array<string> => {
  const { count, examples, message, mixed, path, version, workflow } = group
  const where = path === "" ? "" : `, at ${JSON.stringify(path)}`
  return [
    `${label}: ${plural(count, "run")} of ${workflow}, version ${version}${where}`,
    `  ${mixed ? "other causes, such as: " : ""}${message}`,
    `  ${count > examples.length ? "such as " : ""}${examples.join(", ")}`
  ].map(printable)
}
