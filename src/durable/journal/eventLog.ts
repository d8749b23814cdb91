/** The events of one run in memory, with their numbers. Those that its origin has left behind are not among them. */
import { problemIn } from "../encryption/envelope.ts"
import { asksToStop, decodeEvent, type Event, isRepair } from "./events.ts"
import type { Origin } from "./rows.ts"

/** An event and its number. */
export interface Posted {
  readonly n: number
  readonly event: Event
  readonly bytes: number
}

/** The log. */
export class EventLog {
  posted: Array<Posted> = []
  /** The number of the last event that has been read. */
  count = 0
  /** The events that ask the run to stop, and still count. A `retry` takes back those before it. */
  stops: Array<Event> = []
  bytes = 0
  /** Why an event has stayed sealed, if one has. */
  unopened: string | undefined
  private readonly childEnds = new Map<string, number>()

  /** `texts` begins with the events that the origin keeps, and goes on with all that came after it. */
  constructor(texts: ReadonlyArray<string>, origin: Origin | undefined) {
    const kept = origin?.events ?? []
    for (const [i, text] of texts.slice(0, kept.length).entries()) this.read(kept[i]!, text)
    this.count = origin?.seen ?? 0
    this.add(this.count, texts.slice(kept.length))
  }

  private note(posted: Posted): Event {
    const { bytes, event } = posted
    this.posted.push(posted)
    this.bytes += bytes
    if (isRepair(event, "retry")) this.stops = []
    if (asksToStop(event)) this.stops.push(event)
    for (const child of event._tag === "ChildrenEnded" ? event.children : []) {
      this.childEnds.set(child, this.timesEnded(child) + 1)
    }
    return event
  }

  private read(n: number, text: string): Event {
    this.unopened ??= problemIn(text)
    return this.note({ n, event: decodeEvent(text), bytes: Buffer.byteLength(text) })
  }

  /** Takes in the events that follow the first `seen`, and gives those that were new. */
  add(seen: number, texts: ReadonlyArray<string>): ReadonlyArray<Event> {
    return texts.slice(this.count - seen).map((text) => this.read(++this.count, text))
  }

  /** Those with a higher number. */
  after(n: number): ReadonlyArray<Posted> {
    return this.posted.slice(this.posted.findLastIndex((each) => each.n <= n) + 1)
  }

  /** How often the child with this id has reported its end. */
  timesEnded(child: string): number {
    return this.childEnds.get(child) ?? 0
  }

  /** Forgets the events that an origin leaves behind. */
  trim({ events, seen }: Origin): void {
    const numbers = new Set(events)
    const kept = this.posted.filter(({ n }) => n > seen || numbers.has(n))
    this.posted = []
    this.stops = []
    this.bytes = 0
    this.childEnds.clear()
    for (const each of kept) this.note(each)
  }
}
