/**
 * The one check for work that stands. A repair keeps the rows of such work, and makes the calls around them again. Those
 * may now give other data, and lead the run another way. So before each new call the run must still be able to come to
 * all the work that stands, and must not be about to repeat any, or to go on from a step that was undone.
 *
 * It goes by positions alone, so it holds for every kind of block.
 */
import { describePlace, keyOf, pathIn, type Place } from "../../workflow/front.ts"
import { isIrreversible } from "../journal/outline.ts"
import { PositionMap } from "../journal/positionMap.ts"
import { type Position, positionOf } from "../journal/positions.ts"
import { hasRole, isCleanUp, isStepCall, type Name, type Named, type Row, tookEffect } from "../journal/rows.ts"
import { byPosition, describeWork, type Recorded, standingWork, stands, startsDetachedWork } from "../journal/work.ts"
import { digestOf, type Items } from "./items.ts"

/** The defect with which the check stops a run. */
export class WorkStands extends Error {
  override readonly name: string = "WorkStands"
  readonly #row: number

  constructor(row: Row, message: string) {
    super(message)
    this.#row = row.n
  }

  /** The number of the row that another retry goes back to. */
  get row(): number {
    return this.#row
  }
}

/** The defect for a child whose key names a run that has been undone. */
export class WorkUndone extends Error {
  override readonly name: string = "WorkUndone"
}

/** Whether a defect is one of these two, also as a parent reads it from its child's outcome. Neither holds a run. */
export const isStop = (defect: unknown): boolean =>
  defect instanceof Error && (defect.name === "WorkStands" || defect.name === "WorkUndone")

/** Work that stands, and the row at which the run comes to it. */
interface Work {
  readonly at: Row
  readonly description: string
}

const remedy = "Put back the data that changed and retry again, or start a new run for what is left"

const stoppedFor = ({ at, description }: Work, place: Place, why: string): WorkStands =>
  new WorkStands(at, `The run stopped at ${describePlace(place)}, ${why}: ${description} still stands. ${remedy}`)

const leavesTheWay = "as its way has changed since it was repaired"
const mightRepeat = "which might repeat what succeeded in another round, attempt or arm"

/** The check, for one pass. */
export class Standing {
  private readonly run: Recorded
  private readonly lastRepaired: number
  /** The work in the run's own journal that this pass has yet to come to. */
  private readonly ahead = new PositionMap<Work>()
  /** The same for former children that hold such work. A step finds its former child in any attempt. */
  private readonly formerChildren = new PositionMap<Work>()
  /** By path, the transactions and children that stood at the last repair. */
  private readonly stood = new Map<string, Row>()
  /** By path, the detached work that began before the last repair, and that this pass has yet to come to. */
  private readonly detached = new Map<string, Row>()
  /** The steps that this pass has replayed, and whose undos it has yet to. */
  private readonly undone = new PositionMap<Row>()
  /** The ids of the calls that were made in rows which have been set aside. */
  private readonly madeBefore = new Set<string>()
  /** The digests that each `forEach` had in such rows. */
  private readonly itemsByKey = new Map<string, ReadonlyArray<string>>()
  private readonly itemsByPath = new Map<string, ReadonlyArray<string>>()
  private kept: PositionMap<Row> | undefined

  /** `workOfChildren` names what stands in each former child that has any such work. */
  constructor(run: Recorded, workOfChildren: ReadonlyMap<Row, string>) {
    const { journal, outline } = run
    this.run = run
    this.lastRepaired = journal.lastRepaired
    if (this.lastRepaired === 0) return
    for (const { at, work } of standingWork(run)) {
      if (at.n > this.lastRepaired) continue
      this.ahead.set(positionOf(outline, at.name), { at, description: describeWork(work) })
      if (isStepCall(at.name)) this.stood.set(pathIn(at.name.key), at)
    }
    for (const [at, description] of workOfChildren) {
      this.formerChildren.set(this.inAnyAttempt(at.name), { at, description })
    }
    for (const row of journal.rows) {
      if (journal.setAsideBy.has(row.n)) this.noteSetAside(row)
      else if (row.n <= this.lastRepaired && startsDetachedWork(outline, row))
        this.detached.set(pathIn(row.name.key), row)
    }
  }

  private noteSetAside({ entry, id, name }: Row): void {
    if (entry._tag !== "Refused" && entry._tag !== "Skipped") this.madeBefore.add(id)
    if (entry._tag !== "Succeeded" || entry.digests === undefined) return
    this.itemsByKey.set(name.key, entry.digests)
    this.itemsByPath.set(pathIn(name.key), entry.digests)
  }

  private inAnyAttempt(name: Name): Position {
    return positionOf(this.run.outline, {
      ...name,
      key: pathIn(name.key),
      ...("attempt" in name && { attempt: 1 })
    } as Name)
  }

  private get hasWorkAhead(): boolean {
    return !this.ahead.isEmpty || !this.formerChildren.isEmpty
  }

  /** Notes that the pass has come to a call, or to the start of detached work. */
  reached({ id, name }: Named): void {
    const { journal, outline } = this.run
    if (this.lastRepaired === 0 && journal.undos.size === 0) return
    const row = journal.live.get(id)
    if (hasRole(name, "undo")) this.undone.delete(positionOf(outline, name))
    if (row !== undefined && tookEffect(row) && journal.undos.has(name.key)) {
      this.undone.set(positionOf(outline, { _tag: "Start", key: name.key }), row)
    }
    if (row !== undefined && name._tag === "Start") this.detached.delete(pathIn(name.key))
    if (!this.hasWorkAhead || isCleanUp(name)) return

    const [position, inAnyAttempt] = [positionOf(outline, name), this.inAnyAttempt(name)]
    this.formerChildren.delete(inAnyAttempt)
    if (row === undefined) return
    this.ahead.delete(position)
    if (row.n <= this.lastRepaired || row.entry._tag === "Refused") return
    // An earlier release let this run go past work that stands. It goes on as it would have then.
    for (let work; (work = this.ahead.behind(position));) this.ahead.delete(positionOf(outline, work.at.name))
    for (let work; (work = this.formerChildren.behind(inAnyAttempt));) {
      this.formerChildren.delete(this.inAnyAttempt(work.at.name))
    }
  }

  /** The defect for a call, or a start of detached work, that has no row and must not be made. */
  refusal(row: Named, place: Place): WorkStands | undefined {
    const { name } = row
    if (!this.hasWorkAhead && this.undone.isEmpty && this.stood.size === 0) return undefined
    if (isCleanUp(name) || place.kind === "afterSuccess") return undefined
    const position = positionOf(this.run.outline, name)
    const undone = this.undone.inSequence(position)
    if (undone !== undefined) return this.undoneRefusal(undone, place)
    const left = this.ahead.behind(position) ?? this.formerChildren.behind(this.inAnyAttempt(name))
    if (left !== undefined) return stoppedFor(left, place, leavesTheWay)
    const repeated = this.repeatedBy(row, position)
    return repeated && stoppedFor(repeated, place, mightRepeat)
  }

  // A block's attempt that failed outside the journal can pass on a replay, under mended code or with another payload.
  private undoneRefusal(step: Row, place: Place): WorkStands {
    const message =
      `The run stopped at ${describePlace(place)}: the step ${JSON.stringify(pathIn(step.name.key))} was undone after ` +
      "a failure that its replay no longer meets, so the run cannot go on from it. Retry it, or start a new run for what is left"
    return new WorkStands(step, message)
  }

  // What nothing takes back must not begin while a later choice could still lead away from work that stands.
  private repeatedBy({ id, name }: Named, position: Position): Work | undefined {
    const part = this.run.outline.partAt(name.key)
    const isOwnWork =
      name._tag === "Start" || isStepCall(name) || hasRole(name, "duration") || part?.kind === "checkpoint"
    if (part === undefined || !isOwnWork) return undefined
    const stood = this.stood.get(pathIn(name.key))
    if (stood !== undefined && stands(this.run, stood)) return { at: stood, description: describeWork(stood) }
    if (!isIrreversible(part)) return undefined
    if (!this.madeBefore.has(id)) {
      return this.ahead.afterChoice(position) ?? this.formerChildren.afterChoice(this.inAnyAttempt(name))
    }
    return part.kind === "wait" ? undefined : this.ahead.afterChoice(position)
  }

  /** The defect for the items of a `forEach`, if work stands for an index that now has another item or none. */
  itemsRefusal(place: Place, items: Items): WorkStands | undefined {
    const key = keyOf(place)
    const refusalBy = (
      digests: ReadonlyArray<string> = [],
      workIn: (item: Name) => Work | undefined
    ): WorkStands | undefined => {
      for (const [index, digest] of digests.entries()) {
        const work = workIn({ _tag: "Start", key: `${key}[${index}]` })
        if (work === undefined || (index < items.length && digestOf(items[index]) === digest)) continue
        const changed = `Item ${index} of ${describePlace(place)} is not what it was before the retry`
        return new WorkStands(work.at, `${changed}, and ${work.description} still stands for the old one. ${remedy}`)
      }
      return undefined
    }
    return (
      refusalBy(this.itemsByKey.get(key), (item) => this.keptIn(item)) ??
      refusalBy(this.itemsByPath.get(pathIn(key)), (item) => this.formerChildren.within(this.inAnyAttempt(item)))
    )
  }

  // Any row that a repair has kept in an item would count for the item that now has its index.
  private keptIn(item: Name): Work | undefined {
    const { journal, outline } = this.run
    const position = positionOf(outline, item)
    this.kept ??= byPosition(
      outline,
      [...journal.live.values()].filter(({ n }) => n <= this.lastRepaired)
    )
    const at = this.kept.within(position)
    return this.ahead.within(position) ?? (at && { at, description: `what ${JSON.stringify(pathIn(at.name.key))} did` })
  }

  /** Whether the detached work with this key began before the last repair, in another attempt of a block around it. */
  beganElsewhere(key: string): boolean {
    return this.detached.delete(pathIn(key))
  }
}
