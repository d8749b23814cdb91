/**
 * Decides when plain data may be stored as a way into a root. The way is followed again after a restart, when finished
 * steps do not run. So it is only safe to data that came out of the store and that nothing has changed since: a step
 * that gives `{ sorted: p.items.sort() }` must have its array stored, and so must one that passes on a `pure` step's.
 */
import { type Visitor, type Walk, walkWhole } from "../../base/walk.ts"
import { Concealed } from "./concealed.ts"
import { type Children, findInFields, follower, leadsTo, maxFieldsSearched, Search, type Way } from "./roots.ts"
import { isSmallRecord, textKey, worthSharing } from "./sharing.ts"

type Holder = Readonly<Record<string | number, unknown>>

/** An object as it was when it was read. */
interface Snapshot {
  readonly value: object
  /** An array has none. */
  readonly keys: ReadonlyArray<string> | undefined
  /** A snapshot for each object that it held, and any other value itself. */
  readonly parts: ReadonlyArray<unknown>
  readonly size: number
}

/** Stands for a part that was not looked at. Nothing is equal to it. */
const unknownPart = Symbol()

const budget = { size: 256 * 1024 * 1024 }

const isObject = (value: unknown): value is Holder => typeof value === "object" && value !== null
const isSnapshot = (part: unknown): part is Snapshot => typeof part === "object" && part !== null
const isLongText = (value: unknown): value is string => typeof value === "string" && value.length >= worthSharing
const identityOf = (value: unknown): unknown => (typeof value === "string" ? textKey(value) : value)
const keysOf = (value: object): Array<string> => (ArrayBuffer.isView(value) ? [] : Object.keys(value))

const sameKeys = (a: ReadonlyArray<string>, b: ReadonlyArray<string>): boolean =>
  a.length === b.length && a.every((key, index) => key === b[index])

/** Makes a function that tells whether an object is still as it was. It looks at each large one only once. */
const checker = (): ((snapshot: Snapshot) => boolean) => {
  const checked = new Map<Snapshot, boolean>()
  const matches = (part: unknown, value: unknown): boolean =>
    isSnapshot(part) ? part.value === value && isUnchanged(part) : Object.is(part, value)
  const compare = ({ keys, parts, value }: Snapshot): boolean => {
    const isSameShape = keys ? sameKeys(keys, keysOf(value)) : parts.length === (value as Array<unknown>).length
    return isSameShape && parts.every((part, index) => matches(part, (value as Holder)[keys ? keys[index]! : index]))
  }
  const isUnchanged = (snapshot: Snapshot): boolean => {
    if (snapshot.size < worthSharing) return compare(snapshot)
    if (!checked.has(snapshot)) checked.set(snapshot, compare(snapshot))
    return checked.get(snapshot)!
  }
  return isUnchanged
}

/** The large values that one pass over a run has read from the store. */
export class StoredValues {
  readonly concealed: Concealed = new Concealed()
  private readonly snapshots = new WeakMap<object, Snapshot>()
  /** For each name of a field, the large values that a request or a patch had under it. */
  private readonly fields = new Map<string, Map<unknown, unknown>>()
  private readonly searches = new WeakMap<object, Search>()

  /**
   * Notes a request, a patch or a list of items as soon as it is read, before any user code has it. Give a signal as
   * the patch that it makes: `{ [name]: value }`.
   */
  add(value: unknown): void {
    if (!isObject(value) || isSmallRecord(value)) return
    const snapshot = walkWhole(value, this.visitor(), budget)
    if (!isSnapshot(snapshot) || snapshot.keys === undefined || snapshot.size < worthSharing) return
    for (const [key, field] of this.largeParts(snapshot)) {
      const values = this.fields.get(key) ?? new Map<unknown, unknown>()
      this.fields.set(key, values.set(identityOf(field), field))
    }
  }

  /** Lets go of the values from before a checkpoint, which no later payload holds. */
  forget(): void {
    this.fields.clear()
    this.concealed.forget()
  }

  /** Makes a function that gives the way to a large object or a long text, if one is safe to store. */
  finder(roots: ReadonlyArray<unknown>): (value: unknown) => Way | undefined {
    const follow = follower(roots)
    const isUnchanged = checker()
    let search: ((identity: unknown) => Way | undefined) | undefined
    return (value) => {
      const snapshot = isObject(value) ? this.snapshots.get(value) : undefined
      if (snapshot === undefined && !isLongText(value)) return undefined
      search ??= this.searchOf(roots)
      const way = search(identityOf(value))
      return way && leadsTo(follow, way, value) && (!snapshot || isUnchanged(snapshot)) ? way : undefined
    }
  }

  // A search goes by the snapshots, so that it finds only the ways that a restart gives again.
  private readonly children: Children = (holder) => {
    const snapshot = this.snapshots.get(holder)
    return snapshot ? this.largeParts(snapshot).map(([key, part]) => [key, identityOf(part)]) : []
  }

  private searchOf(roots: ReadonlyArray<unknown>): (identity: unknown) => Way | undefined {
    const [payload] = roots
    const fields = isObject(payload) ? this.storedFields(payload) : []
    if (roots.length === 1 && fields.length <= maxFieldsSearched) {
      const isStored = (identity: unknown): boolean => identity === payload && this.snapshots.has(payload as object)
      return (identity) => (isStored(identity) ? [0] : findInFields(fields, identity, this.searches, this.children))
    }
    const all = new Search(roots, (holder) => {
      if (holder === roots) return roots.entries()
      return holder === payload ? fields : this.children(holder)
    })
    return (identity) => all.find(identity)
  }

  // A payload is merged from the request and the patches, so it has no snapshot of its own.
  private storedFields(payload: Holder): Array<readonly [string | number, unknown]> {
    if (this.snapshots.has(payload)) return [...this.children(payload)]
    return Object.keys(payload).flatMap((key) => {
      const values = this.fields.get(key)
      if (values === undefined) return []
      const identity = identityOf(payload[key])
      return values.has(identity) && values.get(identity) === payload[key] ? [[key, identity] as const] : []
    })
  }

  private largeParts({ keys, parts }: Snapshot): Array<readonly [string, unknown]> {
    const large: Array<readonly [string, unknown]> = []
    parts.forEach((part, index) => {
      const isLarge = isSnapshot(part) ? part.size >= worthSharing : isLongText(part)
      if (isLarge) large.push([keys ? keys[index]! : String(index), isSnapshot(part) ? part.value : part])
    })
    return large
  }

  private visitor(): Visitor<unknown> {
    // The records of a long list mostly have the same keys, and one copy of those is enough.
    let lastKeys: ReadonlyArray<string> = []
    const sizeOf = (part: unknown): number =>
      isSnapshot(part) ? part.size : typeof part === "string" ? part.length : 1
    const visit = (value: unknown, walk: Walk<unknown>): unknown => {
      if (!isObject(value)) return value
      const known = this.snapshots.get(value)
      if (known) return known
      if (walk.left <= 0) return unknownPart
      const ownKeys = Array.isArray(value) ? undefined : keysOf(value)
      if (ownKeys && !sameKeys(ownKeys, lastKeys)) lastKeys = ownKeys
      const keys = ownKeys && lastKeys
      const parts = keys ? keys.map((key) => walk.field(value, key)) : walk.items(value as unknown as Array<unknown>)
      const keysSize = keys ? keys.reduce((size, key) => size + key.length + 4, 0) : parts.length
      if (keys) walk.spend(keysSize)
      const snapshot = { value, keys, parts, size: parts.reduce<number>((size, part) => size + sizeOf(part), keysSize) }
      if (snapshot.size >= worthSharing) this.snapshots.set(value, snapshot)
      return snapshot
    }
    return { visit, cut: () => unknownPart, again: () => 0 }
  }
}
