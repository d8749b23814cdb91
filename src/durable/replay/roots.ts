/** Ways into roots: the values that both the writer and the reader of a stored value have. */
import { maxDepth, type Path } from "../../base/walk.ts"

/** The number of a root, and the keys that lead from it to a value. It is stored. */
export type Way = ReadonlyArray<string | number>

/** Gives the way to the text, number or boolean at a path, if it is to be stored as that. */
export type LeafFinder = (leaf: unknown, path: Path) => Way | undefined

/** The keys of an object, each with the value there, that a search goes on to. */
export type Children = (holder: object) => Iterable<readonly [key: string | number, child: unknown]>

const isObject = (value: unknown): value is Record<string | number, unknown> =>
  typeof value === "object" && value !== null

/** Makes a function that follows a way, and throws if it leads nowhere. */
export const follower = (roots: ReadonlyArray<unknown>): ((way: Way) => unknown) => {
  let lists: Map<object, Array<unknown>> | undefined
  const listed = (collection: Map<unknown, unknown> | Set<unknown>): Array<unknown> => {
    lists ??= new Map()
    if (!lists.has(collection)) lists.set(collection, [...collection])
    return lists.get(collection)!
  }
  const step = (from: unknown, key: string | number): unknown => {
    const holder = from instanceof Map || from instanceof Set ? listed(from) : from
    if (isObject(holder) && Object.hasOwn(holder, key)) return holder[key]
    throw new TypeError(`A stored value refers to the field ${JSON.stringify(key)}, which is no longer there`)
  }
  return (way) => way.reduce(step, roots)
}

/** Whether a way leads to a value now. */
export const leadsTo = (follow: (way: Way) => unknown, way: Way, value: unknown): boolean => {
  try {
    return follow(way) === value
  } catch {
    return false
  }
}

interface Link {
  readonly from: Link | undefined
  readonly key: string | number
  readonly level: number
  readonly value: unknown
}

/** Getters can make up objects without end. */
const maxLinks = 4_000_000

/** A breadth-first search by identity. It goes no deeper than it has been asked to, and carries on from there. */
export class Search {
  private readonly children: Children
  private readonly links = new Map<unknown, Link>()
  private frontier: Array<Link>
  private level = 0

  constructor(start: unknown, children: Children) {
    const link = { from: undefined, key: "", level: 0, value: start }
    this.children = children
    this.links.set(start, link)
    this.frontier = [link]
  }

  /** Whether there may be values deeper than a level. */
  goesBelow(level: number): boolean {
    return level < this.level || this.frontier.length > 0
  }

  /** The shortest way to a value, if it has at most `levels` keys. */
  find(wanted: unknown, levels: number = Infinity): Way | undefined {
    while (!this.links.has(wanted) && this.level < levels && this.frontier.length > 0) this.descend()
    const found = this.links.get(wanted)
    if (found === undefined || found.level > levels) return undefined
    const way: Array<string | number> = []
    for (let link = found; link.from !== undefined; link = link.from) way.push(link.key)
    return way.reverse()
  }

  private descend(): void {
    const next: Array<Link> = []
    const level = ++this.level
    for (const from of this.frontier) {
      if (!isObject(from.value) || this.links.size > maxLinks) continue
      for (const [key, value] of this.children(from.value)) {
        if (this.links.has(value)) continue
        const link = { from, key, level, value }
        this.links.set(value, link)
        next.push(link)
      }
    }
    this.frontier = level > 2 * maxDepth ? [] : next
  }
}

/** A payload with more fields than this is searched as a whole. */
export const maxFieldsSearched = 256

/**
 * Searches the fields of a payload level by level. Each step has a new payload with mostly the same fields, so the
 * search of each field is kept in `searches`: otherwise every item of a `forEach` would search all the other items.
 */
export const findInFields = (
  fields: ReadonlyArray<readonly [key: string | number, value: unknown]>,
  wanted: unknown,
  searches: WeakMap<object, Search>,
  children: Children
): Way | undefined => {
  const direct = fields.find(([, value]) => value === wanted)
  if (direct) return [0, direct[0]]
  let open = fields.flatMap(([key, value]) => {
    if (!isObject(value)) return []
    if (!searches.has(value)) searches.set(value, new Search(value, children))
    return [{ key, search: searches.get(value)! }]
  })
  for (let level = 1; open.length > 0; level++) {
    for (const { key, search } of open) {
      const way = search.find(wanted, level)
      if (way) return [0, key, ...way]
    }
    open = open.filter(({ search }) => search.goesBelow(level))
  }
  return undefined
}

const hasJsonForm = (value: unknown): boolean =>
  value === null ||
  value === undefined ||
  typeof value === "string" ||
  typeof value === "number" ||
  typeof value === "boolean"

const liveChildren = (holder: object): Array<[string, unknown]> => {
  try {
    if (ArrayBuffer.isView(holder)) return []
    const entries = Object.entries(holder instanceof Map || holder instanceof Set ? [...holder] : holder)
    return entries.filter(([, child]) => !hasJsonForm(child))
  } catch {
    // A getter threw, so a reader could not follow a way through this object either.
    return []
  }
}

const liveSearches = new WeakMap<object, Search>()

/** Makes a function that finds a value in the roots by identity. */
export const finder = (roots: ReadonlyArray<unknown>): ((value: unknown) => Way | undefined) => {
  const [payload] = roots
  const follow = follower(roots)
  const fields = roots.length === 1 && isObject(payload) ? liveChildren(payload) : []
  const all = new Search(roots, (holder) => (holder === roots ? roots.entries() : liveChildren(holder)))
  let triesFields = fields.length <= maxFieldsSearched
  return (value) => {
    if (triesFields && value !== payload) {
      const way = findInFields(fields, value, liveSearches, liveChildren)
      if (way && leadsTo(follow, way, value)) return way
      // A kept search is out of date if a step has changed the field since.
      if (way) liveSearches.delete(follow(way.slice(0, 2)) as object)
      triesFields = false
    }
    return all.find(value)
  }
}
