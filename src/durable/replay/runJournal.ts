/** All that one run has stored, in memory. Its owner keeps it up to date, so it is read once however many passes follow. */
import { type JournalRow, requestRow } from "../store/rows.ts"
import { type Entry, type Event, isChildStart, type Name, pathIn, type RepairEvent, sinceRetry } from "./entries.ts"
import { byteLength } from "./sizes.ts"

const count = (counts: Map<string, number>, key: string): void => {
  counts.set(key, (counts.get(key) ?? 0) + 1)
}

/** A run's request, entries and events. */
export class RunJournal {
  /** The text of the request. */
  readonly request: string
  readonly entries = new Map<string, Entry>()
  /** The calls that were recorded as begun and did not end, with the numbers of their rows. */
  readonly cutOff = new Map<string, number>()
  /** The failed undos that a repair has asked to be tried again. */
  readonly undosToRetry = new Set<string>()
  /** How often the step at each path was undone in rows that a `retry` has set aside. */
  readonly undone = new Map<string, number>()
  /** By path, the child that a step had before a `retry`, unless the step was undone or has had one since. */
  readonly formerChildren = new Map<string, string>()
  /** The children whose steps were undone, before a `retry` or since. Their results no longer stand. */
  readonly undoneChildren = new Set<string>()
  /** By key, the digests of the items that a `forEach` last had before a `retry`. */
  readonly formerItems = new Map<string, ReadonlyArray<string>>()
  /** How often the run has been retried. */
  readonly retries: number
  /** The `abandon` that the run is under, if it is. */
  readonly abandoned: RepairEvent | undefined
  /** Event `n` is at `n - 1`. */
  readonly events: Array<Event> = []
  bytes = 0

  /** The numbers of the rows that have no entry yet. */
  private readonly numbers = new Map<string, number>()
  private lastNumber = 0
  private readonly voided = new Map<string, number>()
  /** By path, the latest run that a step waited for in rows that have been set aside. */
  private readonly voidedChildren = new Map<string, string>()
  /** By key, the run that a step waited for in rows that count. */
  private readonly children = new Map<string, string>()
  private readonly childEnds = new Map<string, number>()

  /** `rows` begins with the request. It throws if they are not what was stored. */
  constructor(rows: ReadonlyArray<JournalRow>, eventTexts: ReadonlyArray<string> = []) {
    const [request, ...calls] = rows
    if (request?.n !== requestRow || request.entry === null) throw new TypeError("The run's request is missing")
    this.request = request.entry
    this.bytes = byteLength(request.entry)
    this.addEvents(0, eventTexts)
    // A repair takes the run from its owner, so every repair that counts is among these.
    const repairs = this.events.filter((event) => "repair" in event)
    this.retries = repairs.filter(({ repair }) => repair === "retry").length
    const abandons = sinceRetry(repairs).filter(
      (event): event is RepairEvent => "repair" in event && event.repair === "abandon"
    )
    // A later one gives up an undo that has got stuck since.
    this.abandoned = abandons[0] && { ...abandons[0], after: abandons.at(-1)!.after }
    const voids = new Set(repairs.flatMap((event) => event.voids ?? []))
    const undos = new Set(repairs.flatMap((event) => event.undos ?? []))
    for (const { entry, n, name } of calls) {
      this.lastNumber = n
      if (voids.has(n)) {
        this.setAside(name, entry)
        continue
      }
      if (undos.has(n)) this.undosToRetry.add(name)
      this.numbers.set(name, n)
      if (entry === null) this.cutOff.set(name, n)
      else this.add(name, entry)
    }
  }

  private setAside(name: string, text: string | null): void {
    const [key, , role, attempt] = JSON.parse(name) as Name
    this.cutOff.delete(name)
    count(this.voided, name)
    const path = pathIn(key)
    if (role === "undo" && attempt === 1) {
      count(this.undone, path)
      this.formerChildren.delete(path)
      const child = this.voidedChildren.get(path)
      if (child !== undefined) this.undoneChildren.add(child)
    }
    const digests = role === "items" && text !== null ? (JSON.parse(text) as Entry).digests : undefined
    if (digests !== undefined) this.formerItems.set(key, digests)
    if (!isChildStart(key)) return
    const started = JSON.parse(text!) as Entry
    this.voidedChildren.set(path, started.child!)
    if (started.value !== "joined") this.formerChildren.set(path, started.child!)
  }

  private noteChild(name: string, { child, held }: Entry): void {
    const [key, , role] = JSON.parse(name) as Name
    if (role === "undo" && this.children.has(key)) this.undoneChildren.add(this.children.get(key)!)
    // A held row outlasts the retry that sets aside the start of its child.
    if (child === undefined || held) return
    this.formerChildren.delete(pathIn(key))
    if (role === "run") this.children.set(key, child)
  }

  /** How many rows of this name repairs have set aside. */
  timesVoided(name: string): number {
    return this.voided.get(name) ?? 0
  }

  /** How often the child with this id has reported its end. */
  timesEnded(child: string): number {
    return this.childEnds.get(child) ?? 0
  }

  /** The number of a name's row. It is the same for the row that says a call began, and for the call's entry. */
  numberOf(name: string): number {
    if (!this.numbers.has(name)) this.numbers.set(name, ++this.lastNumber)
    return this.numbers.get(name)!
  }

  /** Whether a row says, or is about to say, that this call began. */
  hasBegun(name: string): boolean {
    return this.numbers.has(name)
  }

  /** Takes in an entry that has been stored. Parsing its text makes a first run see just what a replay will. */
  add(name: string, text: string): Entry {
    const entry = JSON.parse(text) as Entry
    if (entry.held) this.cutOff.set(name, this.numberOf(name))
    else this.entries.set(name, entry)
    if (entry.child !== undefined || this.children.size > 0) this.noteChild(name, entry)
    this.numbers.delete(name)
    this.bytes += name.length + byteLength(text)
    return entry
  }

  /** Takes in the events that follow the first `seen`, and gives those that were new. */
  addEvents(seen: number, texts: ReadonlyArray<string>): ReadonlyArray<Event> {
    return texts.slice(this.events.length - seen).map((text) => {
      const event = JSON.parse(text) as Event
      this.events.push(event)
      if ("children" in event) for (const child of event.children) count(this.childEnds, child)
      this.bytes += byteLength(text)
      return event
    })
  }
}
