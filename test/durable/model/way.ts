/** The way through a scenario for given values, worked out with no help from the library. */
import { valueOf } from "./build.ts"
import { armPath, type Body, lists, type Part, rounds } from "./scenario.ts"

/** A part that the way comes to. A child's subject holds its own request. */
export interface Stop {
  readonly part: Part
  readonly place: string
  readonly subject: string
}

/** What is known of how things went. */
export interface Facts {
  /** The value that a step gave, if it gave one. */
  readonly valueAt: (stop: Stop) => number | undefined
  /** Whether the way goes past what is inside a child or a group, as when its fallback took its place. */
  readonly isPassedOver?: (stop: Stop) => boolean
  /** The subject of a child that stands, and so is not asked for again. */
  readonly subjectAt?: (stop: Stop) => string | undefined
}

interface Line {
  readonly path: string
  readonly subject: string
  readonly values: Record<string, number>
}

/** The parts on the way, in the order written. */
export const wayOf = (root: Body, facts: Facts): Array<Stop> => {
  const way: Array<Stop> = []

  /** Gives whether an `exitIf` has ended the workflow. */
  const walk = (body: Body, line: Line): boolean => body.some((part) => visit(part, line))

  const visit = (part: Part, line: Line): boolean => {
    const { path, subject, values } = line
    const value = valueOf(part, values)
    const place = path + part.name
    const asked = { part, place, subject: part.kind === "child" ? `${subject}/${value}` : subject }
    const stop = part.kind === "child" ? { ...asked, subject: facts.subjectAt?.(asked) ?? asked.subject } : asked
    const inside = (arm = ""): Line => ({ ...line, path: `${place}/${arm}` })
    way.push(stop)
    switch (part.kind) {
      case "step": {
        const given = facts.valueAt(stop)
        if (given !== undefined) values[part.name] = given
        return false
      }
      case "pure":
        values[part.name] = (value + 1) % 3
        return false
      case "exitIf":
        return value === 1
      case "wait":
      case "sleep":
      case "timeout":
      case "afterSuccess":
      case "checkpoint":
        return false
      case "child": {
        const own = { ...inside(), subject: stop.subject, values: { given: Number(stop.subject.at(-1)) } }
        if (!facts.isPassedOver?.(stop)) walk(part.body, own)
        return false
      }
      case "group":
      case "local":
        return !facts.isPassedOver?.(stop) && walk(part.body, inside())
      case "nested":
      case "detach":
        walk(part.body, inside())
        return false
      case "when":
      case "match": {
        const arm = part.kind === "when" ? Number(value === 0) : Number(value === 1)
        return walk(part.arms[arm]!, inside(armPath(part, arm)))
      }
      case "parallel":
        part.arms.forEach((body, arm) => walk(body, inside(armPath(part, arm))))
        return false
      case "forEach":
        lists[value]!.forEach((item, index) =>
          walk(part.body, { path: `${place}[${index}]/`, subject: `${subject}/${item}`, values: { ...values } })
        )
        return false
      case "loop":
        for (let round = 0; round < rounds[value]!; round++) {
          if (walk(part.body, { ...line, path: `${place}[${round}]/` })) return true
        }
        return false
    }
  }

  walk(root, { path: "", subject: "", values: {} })
  return way
}
