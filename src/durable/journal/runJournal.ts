/**
 * All that one run has stored, in memory: the one place where rows and events are folded into a state. Replay, repair,
 * history and the inspector all read this. A runner keeps it up to date, so it is read once however many passes follow.
 */
import { pathIn } from "../../workflow/front.ts"
import { problemIn } from "../encryption/envelope.ts"
import { type JournalRow, outcomeRow, requestRow } from "../store/rows.ts"
import { decodeEvent, type Event, isRepair, type RepairEvent, stopsIn } from "./events.ts"
import { decodeEntry, decodeRow, type Entry, hasEnded, hasRole, type Named, type Row } from "./rows.ts"

/** A way to stop a child. Whatever cannot be abandoned is cancelled. */
export type Stop = "cancel" | "abandonIfHeld" | "abandon"

const count = (counts: Map<string, number>, key: string): void => {
  counts.set(key, (counts.get(key) ?? 0) + 1)
}

/** A run's rows and events. A row is *live* unless a repair has set it aside, or a later row has the same name. */
export class RunJournal {
  /** The texts of the request and of the outcome, where those were read. */
  request: string | undefined
  outcome: string | undefined
  /** Every row, in order. */
  readonly rows: Array<Row> = []
  /** The live rows by their ids, in order. */
  readonly live = new Map<string, Row>()
  /** Event `n` is at `n - 1`. */
  readonly events: Array<Event> = []
  /** A repair takes the run from its owner, so none comes while a runner has the journal. */
  readonly repairs: ReadonlyArray<RepairEvent>
  /** For the number of each row that was set aside, the position of that repair. */
  readonly setAsideBy: ReadonlyMap<number, number>
  /** By the key of its step, the latest live row of each undo. */
  readonly undos = new Map<string, Row>()
  /** How often the step at each path was undone in rows that were set aside. */
  readonly timesUndone = new Map<string, number>()
  /** By path, the row that named a step's own child before a repair, unless the step was undone or has had another. */
  readonly formerChildren = new Map<string, Row>()
  /** The children that the run started, each with the path of its step. */
  readonly ownChildren = new Map<string, string>()
  /** The children whose steps have been undone, or have begun to be. */
  readonly undoneChildren = new Set<string>()
  bytes = 0
  /** Why the run's code cannot replay it, if one of its texts has stayed sealed. */
  unopened: string | undefined

  /** The numbers of the rows that have no entry yet. */
  private readonly numbers = new Map<string, number>()
  private lastNumber = 0
  private readonly voids = new Map<string, number>()
  /** By key, the latest child of each step. */
  private readonly children = new Map<string, string>()
  /**
   * By path, the rows that started the step's own children since it was last undone. An older child may rely on a keyed
   * run that went with that undo.
   */
  private readonly starts = new Map<string, Array<Row>>()
  private readonly childEnds = new Map<string, number>()

  /** It throws if the texts are not what was stored. */
  constructor(stored: ReadonlyArray<JournalRow>, eventTexts: ReadonlyArray<string> = []) {
    this.addEvents(0, eventTexts)
    this.repairs = this.events.filter((event) => event._tag === "Repair")
    this.setAsideBy = new Map(this.repairs.flatMap(({ voids = [] }, i) => voids.map((n) => [n, i] as const)))
    for (const row of stored) {
      if (row.entry !== null) this.unopened ??= problemIn(row.entry, row.n === requestRow)
      if (row.n === outcomeRow) this.outcome = row.entry!
      else if (row.n === requestRow) this.request = row.entry!
      else this.fold(decodeRow(row))
      if (row.entry !== null && !this.setAsideBy.has(row.n))
        this.bytes += row.name.length + Buffer.byteLength(row.entry)
    }
  }

  private fold(row: Row): void {
    const { entry, id, n, name } = row
    const isLive = !this.setAsideBy.has(n)
    this.rows.push(row)
    this.lastNumber = Math.max(this.lastNumber, n)
    this.live.delete(id)
    if (isLive) this.live.set(id, row)
    else count(this.voids, id)
    if (isLive && entry._tag === "Began") this.numbers.set(id, n)
    else this.numbers.delete(id)

    if (entry._tag === "Started") {
      const child = entry.child!
      this.children.set(name.key, child)
      // A later attempt finds the step's own child by its key.
      const isOwn = entry.link !== "joined" || this.ownChildren.get(child) === pathIn(name.key)
      if (isOwn) this.ownChildren.set(child, pathIn(name.key))
      if (entry.link === "new") this.noteStart(row)
      if (entry.link === "again" || (isOwn && !isLive)) this.formerChildren.set(pathIn(name.key), row)
      else if (isLive && !(isOwn && entry.link === "joined")) this.formerChildren.delete(pathIn(name.key))
    } else if (hasRole(name, "undo")) {
      if (isLive) this.undos.set(name.key, row)
      else if (name.attempt === 1) count(this.timesUndone, pathIn(name.key))
      if (this.children.has(name.key)) this.undoneChildren.add(this.children.get(name.key)!)
      this.formerChildren.delete(pathIn(name.key))
      this.starts.delete(pathIn(name.key))
    }
  }

  private noteStart(row: Row): void {
    const path = pathIn(row.name.key)
    const starts = this.starts.get(path) ?? []
    starts.push(row)
    this.starts.set(path, starts)
  }

  /** The rows that started children at a path before the last repair, and after its last undo, newest first. */
  earlierChildren(path: string): Array<Row> {
    const { lastRepaired } = this
    const starts = this.starts.get(path) ?? []
    return starts.filter(({ n }) => n <= lastRepaired).reverse()
  }

  /** The entry of the live row with this id, if what that is about has ended. */
  ended(id: string): Entry | undefined {
    const entry = this.live.get(id)?.entry
    return entry !== undefined && hasEnded(entry) ? entry : undefined
  }

  /** How often the run has been retried. */
  get retries(): number {
    return this.repairs.filter(({ repair }) => repair === "retry").length
  }

  /** The number of the last row that there was when a repair last set rows aside, or 0. */
  get lastRepaired(): number {
    return this.repairs.findLast(({ voids }) => voids !== undefined)?.after ?? 0
  }

  /** Whether the run has been asked to stop. */
  get isStopping(): boolean {
    return stopsIn(this.events).length > 0
  }

  /** The latest `abandon` that the run is under. */
  get abandoned(): RepairEvent | undefined {
    return stopsIn(this.events).findLast((event) => isRepair(event, "abandon"))
  }

  /** How its children are to be stopped. One that was cancelled and then abandoned waits for no step of theirs either. */
  get stopOfChildren(): Stop {
    if (this.abandoned === undefined) return "cancel"
    return stopsIn(this.events).some(({ _tag }) => _tag === "Cancel") ? "abandon" : "abandonIfHeld"
  }

  /** Whether the run was asked to stop while a defect held it. It then ends as cancelled. */
  get isDefectGivenUp(): boolean {
    return stopsIn(this.events).some((event) => "hold" in event && event.hold?.reason === "Defect")
  }

  /** The id of the latest child of the step with this key. */
  childOf(key: string): string | undefined {
    return this.children.get(key)
  }

  /** How many rows with this id repairs have set aside. */
  timesSetAside(id: string): number {
    return this.voids.get(id) ?? 0
  }

  /** How often the child with this id has reported its end. */
  timesEnded(child: string): number {
    return this.childEnds.get(child) ?? 0
  }

  /** The number of the next row with this id. It is the same for the row that says a call began, and for its entry. */
  numberOf(id: string): number {
    if (!this.numbers.has(id)) this.numbers.set(id, ++this.lastNumber)
    return this.numbers.get(id)!
  }

  /** Whether a row says, or is about to say, that this call began. */
  hasBegun(id: string): boolean {
    return this.numbers.has(id)
  }

  /** Takes in an entry that has been stored. Reading its text makes a first run see just what a replay will. */
  add({ id, name }: Named, text: string): Entry {
    const entry = decodeEntry(name, text)
    this.fold({ n: this.numberOf(id), id, name, entry })
    this.bytes += id.length + Buffer.byteLength(text)
    return entry
  }

  /** Takes in the events that follow the first `seen`, and gives those that were new. */
  addEvents(seen: number, texts: ReadonlyArray<string>): ReadonlyArray<Event> {
    return texts.slice(this.events.length - seen).map((text) => {
      const event = decodeEvent(text)
      this.unopened ??= problemIn(text)
      this.events.push(event)
      if (event._tag === "ChildrenEnded") for (const child of event.children) count(this.childEnds, child)
      this.bytes += Buffer.byteLength(text)
      return event
    })
  }
}
