/** What an upgrade does to names. Stored rows never change: they are renamed each time that they are read. */
import { isAttempt, segmentsOf, spell } from "../../workflow/front.ts"
import type { UpgradeEvent } from "./events.ts"
import type { JournalRow } from "../store/rows.ts"
import { decodeName, idOf } from "./rows.ts"

/** For each part that has another name, its path before and after. */
export type Renames = UpgradeEvent["renames"]

const lastName = (path: string): string => segmentsOf(path).at(-1)!.text

/** Respells each segment of a key or a path. `nameOf` is given the path of the segment's part. */
const respell = (key: string, nameOf: (path: string, name: string) => string): string => {
  let path = ""
  const segments = segmentsOf(key).map((segment) => {
    if (isAttempt(segment)) return spell(segment)
    path += path === "" ? segment.text : `/${segment.text}`
    return spell({ ...segment, text: nameOf(path, segment.text) })
  })
  return segments.join("/")
}

/** A key or a path as it is after some renames. */
export const renamedKey = (renames: Renames, key: string): string =>
  respell(key, (path, name) => {
    const found = renames.find(([before]) => before === path)
    return found === undefined ? name : lastName(found[1])
  })

/** The stored id of a Schema, which begins with the path of its part, as it is after some renames. */
export const renamedId = (renames: Renames, id: string): string => {
  const around = renames.filter(([before]) => id === before || id.startsWith(`${before}/`))
  const [innermost] = around.sort(([a], [b]) => b.length - a.length)
  return innermost === undefined ? id : innermost[1] + id.slice(innermost[0].length)
}

// A value that a Schema stored and an error that one declared both have an `id` beside their `json`.
const renamedEntry = (renames: Renames, text: string): string => {
  const entry = JSON.parse(text) as Record<string, unknown>
  const visit = (value: unknown): void => {
    if (typeof value !== "object" || value === null) return
    const holder = value as { $?: unknown; id?: unknown; declared?: { id: string } }
    if (holder.$ === "schema" && typeof holder.id === "string") {
      holder.id = renamedId(renames, holder.id)
      return
    }
    if (typeof holder.$ === "string" && holder.declared?.id) holder.declared.id = renamedId(renames, holder.declared.id)
    for (const [field, inner] of Object.entries(holder)) if (field !== "declared") visit(inner)
  }
  visit([entry.value, entry.cause, entry.unkept])
  const digests = Object.entries(entry.pure ?? {}).map(([key, digest]) => [renamedKey(renames, key), digest])
  return JSON.stringify({ ...entry, pure: entry.pure && Object.fromEntries(digests) })
}

/** A row as the upgrades that came after it have renamed it. */
export const renamedRow = (upgrades: ReadonlyArray<UpgradeEvent>, stored: JournalRow): JournalRow =>
  upgrades.reduce((row, { after, renames }) => {
    if (row.n > after || renames.length === 0) return row
    const name = decodeName(row.name)
    const id = name.key === "" ? row.name : idOf({ ...name, key: renamedKey(renames, name.key) } as typeof name)
    return { ...row, name: id, entry: row.entry && renamedEntry(renames, row.entry) }
  }, stored)

/**
 * A key or a path as it was spelt when the run began. Idempotency keys and the ids of children are made from that. A
 * part that has taken over the former name of another is told apart by the version that brought it.
 */
export const firstSpelling = (upgrades: ReadonlyArray<UpgradeEvent>, key: string): string =>
  upgrades.reduceRight((later, { renames, version }) => {
    if (renames.length === 0) return later
    const back = renames.map(([before, after]) => [after, before] as const)
    return respell(later, (path, name) => {
      const found = back.find(([after]) => after === path)
      if (found !== undefined) return lastName(found[1])
      const former = renamedKey(back, path)
      return renames.some(([before]) => before === former) ? `${name}#${version}` : name
    })
  }, key)
