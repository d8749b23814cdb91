/**
 * All that one run has stored, in memory: the one place where rows and events are folded into a state. Replay, repair,
 * history and the inspector all read this. A runner keeps it up to date, so it is read once however many passes follow.
 */
import { pathIn, withoutIndexes } from "../../workflow/front.ts"
import { problemIn } from "../encryption/envelope.ts"
import { type JournalRow, outcomeRow, requestRow } from "../store/rows.ts"
import { EventLog } from "./eventLog.ts"
import { isRepair, type RepairEvent, type UpgradeEvent } from "./events.ts"
import { renamedRow } from "./renames.ts"
import { decodeEntry, decodeRow, type Entry, hasEnded, hasRole, type Named, type Origin, type Row } from "./rows.ts"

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
  /** Where a replay begins, if not at the start. What that leaves behind is not here. */
  origin: Origin | undefined
  /** Every row but the origins, in order. */
  rows: Array<Row> = []
  /** The live rows by their ids, in order. */
  readonly live = new Map<string, Row>()
  readonly log: EventLog
  /** A repair takes the run from its owner, and an upgrade needs one with none, so neither comes while a runner has this. */
  readonly repairs: ReadonlyArray<RepairEvent>
  readonly upgrades: ReadonlyArray<UpgradeEvent>
  /** How often the run has been retried. */
  readonly retries: number
  /** By the key of each pure step, the digest of the patch that the run has acted on. */
  readonly digests = new Map<string, string>()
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
  /** The number of the last row. */
  lastNumber = 0

  private rowBytes = 0
  private unopenedRow: string | undefined
  /** By its number, the size of each row that counts. */
  private readonly sizes = new Map<number, number>()
  /** The numbers of the rows that have no entry yet. */
  private readonly numbers = new Map<string, number>()
  private readonly voids = new Map<string, number>()
  /** By key, the latest child of each step. */
  private readonly children = new Map<string, string>()
  /**
   * By path, the rows that started the step's own children since it was last undone. An older child may rely on a keyed
   * run that went with that undo.
   */
  private readonly starts = new Map<string, Array<Row>>()
  private readonly everyChild = new Set<string>()

  /** It throws if the texts are not what was stored. */
  constructor(stored: ReadonlyArray<JournalRow>, eventTexts: ReadonlyArray<string> = [], origin?: Origin) {
    this.origin = origin
    this.log = new EventLog(eventTexts, origin)
    const events = this.log.posted.map(({ event }) => event)
    this.repairs = events.filter((event) => event._tag === "Repair")
    this.upgrades = events.filter((event) => event._tag === "Upgrade")
    this.retries = (origin?.retries ?? 0) + this.repairs.filter(({ repair }) => repair === "retry").length
    this.setAsideBy = new Map(this.repairs.flatMap(({ voids = [] }, i) => voids.map((n) => [n, i] as const)))
    for (const row of stored) this.read(row)
  }

  /** Takes in the next stored row. */
  read(stored: JournalRow): void {
    const { entry, n, name } = stored
    if (entry !== null && !this.setAsideBy.has(n)) this.weigh(n, name.length + Buffer.byteLength(entry))
    if (entry !== null) this.unopenedRow ??= problemIn(entry, n === requestRow)
    if (n === outcomeRow) this.outcome = entry!
    else if (n === requestRow) this.request = entry!
    else {
      const row = decodeRow(renamedRow(this.upgrades, stored))
      this.fold(row)
      // A stored row keeps its name, so the entry of a call that was renamed under way needs a row of its own.
      if (row.id !== name) this.numbers.delete(row.id)
    }
  }

  private weigh(n: number, bytes: number): void {
    this.sizes.set(n, bytes)
    this.rowBytes += bytes
  }

  /** Why the run's code cannot replay it, if one of its texts has stayed sealed. */
  get unopened(): string | undefined {
    return this.log.unopened ?? this.unopenedRow
  }

  /** About how much its request, rows and events hold. */
  get bytes(): number {
    return this.rowBytes + this.log.bytes
  }

  // A repair that goes back to before a pure step may give it other data. A `resume` of its hold accepts its new patch.
  private noteDigests({ entry, n }: Row): void {
    if (!("pure" in entry) || entry.pure === undefined) return
    const later = this.repairs.filter(({ after }) => after >= n)
    if (later.some(({ voids }) => voids?.some((each) => each <= n))) return
    const holds = later.flatMap(({ hold, repair }) =>
      repair === "resume" && hold?.reason === "Definition" ? hold : []
    )
    const accepted = holds.map(({ path = "" }) => withoutIndexes(path))
    for (const [key, digest] of Object.entries(entry.pure)) {
      if (!accepted.includes(withoutIndexes(pathIn(key)))) this.digests.set(key, digest)
    }
  }

  private fold(row: Row): void {
    const { entry, id, n, name } = row
    const isLive = !this.setAsideBy.has(n)
    this.lastNumber = Math.max(this.lastNumber, n)
    if (name._tag === "Origin") {
      this.numbers.delete(id)
      return
    }
    this.rows.push(row)
    this.noteDigests(row)
    this.live.delete(id)
    if (isLive) this.live.set(id, row)
    else count(this.voids, id)
    if (isLive && entry._tag === "Began") this.numbers.set(id, n)
    else this.numbers.delete(id)

    if (entry._tag === "Started") {
      const child = entry.child!
      this.children.set(name.key, child)
      this.everyChild.add(child)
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

  /** The number of the last row that there was when a repair last set rows aside, or 0. */
  get lastRepaired(): number {
    return this.repairs.findLast(({ voids }) => voids !== undefined)?.after ?? 0
  }

  /** Whether the run has been asked to stop. */
  get isStopping(): boolean {
    return this.log.stops.length > 0
  }

  /** The latest `abandon` that the run is under. */
  get abandoned(): RepairEvent | undefined {
    return this.log.stops.findLast((event) => isRepair(event, "abandon"))
  }

  /** How its children are to be stopped. One that was cancelled and then abandoned waits for no step of theirs either. */
  get stopOfChildren(): Stop {
    if (this.abandoned === undefined) return "cancel"
    return this.log.stops.some(({ _tag }) => _tag === "Cancel") ? "abandon" : "abandonIfHeld"
  }

  /** Whether the run was asked to stop while a defect held it. It then ends as cancelled. */
  get isDefectGivenUp(): boolean {
    return this.log.stops.some((event) => "hold" in event && event.hold?.reason === "Defect")
  }

  /** The id of the latest child of the step with this key. */
  childOf(key: string): string | undefined {
    return this.children.get(key)
  }

  /** How many rows with this id repairs have set aside. */
  timesSetAside(id: string): number {
    return this.voids.get(id) ?? 0
  }

  /** Whether a row names this child. */
  hasHadChild(child: string): boolean {
    return this.everyChild.has(child)
  }

  /** The numbers of the rows that are yet to get their entries. */
  get numbersUnderWay(): Iterable<number> {
    return this.numbers.values()
  }

  /** The row of the checkpoint at which a replay begins. */
  get checkpoint(): Row | undefined {
    return this.origin && this.rows.find(({ entry, n }) => n === this.origin!.checkpoint && hasEnded(entry))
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
    const n = this.numberOf(id)
    this.fold({ n, id, name, entry })
    this.weigh(n, id.length + Buffer.byteLength(text))
    return entry
  }

  /** Forgets what an origin leaves behind. Rows that came after the one with number `last` stay too. */
  trim(origin: Origin, last: number): void {
    const numbers = new Set(origin.rows)
    const isKept = (n: number): boolean => n <= requestRow || n > last || numbers.has(n)
    const rows = this.rows.filter(({ n }) => isKept(n))
    const underWay = [...this.numbers]
    const { children, digests, everyChild, formerChildren, live, ownChildren, starts, timesUndone } = this
    const folded = [children, digests, everyChild, formerChildren, live, ownChildren, starts, timesUndone]
    for (const each of [...folded, this.undoneChildren, this.undos, this.voids]) each.clear()
    this.rows = []
    for (const row of rows) this.fold(row)
    this.numbers.clear()
    for (const [id, n] of underWay) this.numbers.set(id, n)
    for (const [n, bytes] of this.sizes) if (!isKept(n) && this.sizes.delete(n)) this.rowBytes -= bytes
    this.log.trim(origin)
    this.origin = origin
  }
}
