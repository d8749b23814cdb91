/** The world outside the library: it gives steps their data and their faults, and writes down every call. */
import { Effect, Latch } from "effect"
import { SqlClient } from "effect/sql"
import { Step } from "effect-switchyard"
import type { Fault, Part, Turn } from "./scenario.ts"

export type Payload = Record<string, any>

/** A run's start, the taking of a signal, the passing of a checkpoint, and then the calls that a preview names. */
export type Role = "begin" | "take" | "checkpoint" | "run" | "undo" | "cancel" | "fallback" | "afterSuccess" | "finally"

export interface Entry {
  /** Its position in the ledger, and so its receipt. */
  readonly n: number
  readonly role: Role
  /** The root has none. */
  readonly part: Part | undefined
  readonly run: string
  readonly place: string
  /** What it was done for: the items and the children's requests around it. */
  readonly subject: string
  readonly key: string
  readonly stepKey: string
  /** The payload that it was given. */
  readonly payload: Payload
  /** The receipts that the ancestors of its run had when they asked for it. */
  readonly inherited: ReadonlyArray<number>
  readonly value: number
  /** A call that hangs or was cut off is `open`, and so is a transaction until its row has been seen. */
  outcome: "open" | "done" | "fail" | "die"
}

/** Which part is called, and for what. */
export interface Caller {
  readonly role: Role
  readonly part: Part | undefined
  readonly subject: string
}

/** What version 2 adds to the name of a part that it renames. The ledger goes on knowing the part by its first name. */
export const renaming = " anew"
export const asFirstNamed = (path: string): string => path.replaceAll(renaming, "")

export const failure = "the provider is down"
export const bug = "a bug in the model's step"

/** A payload holds a receipt for each call that led to it, in a field named for the call's place. */
export const receiptField = (place: string): string => `@${place}`

/** The receipts in a payload, with those in the results of its children and items. */
export const receiptsIn = (payload: Payload, found: Record<string, number> = {}): Record<string, number> => {
  for (const [field, value] of Object.entries(payload)) {
    if (field.startsWith("@")) found[field] = value
    else if (typeof value === "object") receiptsIn(value, found)
  }
  return found
}

/** What a step's value is known by. */
export const readingOf = ({ place, subject }: Pick<Entry, "place" | "subject">): string => `${place} for ${subject}`

export const keyOf = ({ at, subject }: Payload): string => `${at} for ${subject}`

/** A table with no key. Whether a transaction committed is read from here, and not from the library. */
export const emptyCommits = SqlClient.SqlClient.use((sql) =>
  Effect.andThen(sql`CREATE TABLE IF NOT EXISTS commits (n INTEGER)`, sql`DELETE FROM commits`)
)

export class Ledger {
  readonly entries: Array<Entry> = []
  /** The keys of the keyed children that each run has asked for. */
  readonly asked = new Map<string, Set<string>>()
  /** Values that steps give in place of their dials', by `readingOf`. */
  pinned: ReadonlyMap<string, number> = new Map()
  /** How many calls hang. */
  hanging = 0

  private dials: Turn["dials"] = {}
  private faults: Array<{ readonly fault: Fault; calls: number }> = []
  private gate = { latch: Latch.makeUnsafe(), passes: true }
  private readonly inheritance = new Map<string, ReadonlyArray<number>>()
  private readonly noted = new Map<string, Entry>()

  set(dials: Turn["dials"], faults: Turn["faults"]): void {
    this.dials = dials
    this.faults = faults.map((fault) => ({ fault, calls: 0 }))
  }

  /** Ends the calls that hang. Unless they pass, they have no effect. */
  release(passes: boolean): void {
    const { gate } = this
    this.gate = { latch: Latch.makeUnsafe(), passes: true }
    gate.passes = passes
    gate.latch.openUnsafe()
  }

  /** What the step `name` would give at a place now. */
  valueAt(name: string, at: Pick<Entry, "place" | "subject">): number {
    const indexes = [...at.place.matchAll(/\[(\d+)\]/g)].reduce((sum, [, index]) => sum + Number(index), 0)
    return this.pinned.get(readingOf(at)) ?? ((this.dials[name] ?? 0) + indexes) % 3
  }

  /** Notes that a run with this payload asks for a child. */
  request(payload: Payload, request: Payload, isKeyed: boolean): void {
    const inherited = this.inheritance.get(payload.at) ?? []
    this.inheritance.set(request.at, [...inherited, ...Object.values(receiptsIn(payload))])
    if (isKeyed) this.asked.set(payload.run, (this.asked.get(payload.run) ?? new Set<string>()).add(keyOf(request)))
  }

  /** Notes, once, what a pure step sees on every replay. */
  note(identity: string, caller: Caller, payload: Payload, current: Step.Current): Entry {
    if (!this.noted.has(identity)) {
      const entry = this.add(caller, payload, current)
      entry.outcome = "done"
      this.noted.set(identity, entry)
    }
    return this.noted.get(identity)!
  }

  /** Makes one call. Its patch has its value and its receipt. */
  call(caller: Caller, payload: Payload): Effect.Effect<Payload, unknown, any> {
    return Effect.flatMap(Step.current, (current) => {
      const entry = this.add(caller, payload, current)
      const { n, part, place, role, value } = entry
      const how = this.faultOf(caller)
      const isTransaction = part?.kind === "step" && part.transaction && role !== "fallback"
      const end = Effect.suspend(() => {
        if (how === "fail" || how === "die") entry.outcome = how
        else if (!isTransaction) entry.outcome = "done"
        if (how === "fail") return Effect.fail(failure)
        if (how === "die") return Effect.die(bug)
        return Effect.succeed({ [part?.name ?? "root"]: value, [receiptField(place)]: n })
      })
      if (how === "hang") return Effect.andThen(this.hang(), end)
      if (!isTransaction) return end
      const insert = SqlClient.SqlClient.use((sql) => sql`INSERT INTO commits (n) VALUES (${n})`)
      return Effect.andThen(Effect.orDie(insert), end)
    })
  }

  /** Marks the transactions that have committed. */
  readonly readCommits = Effect.gen({ self: this }, function* () {
    if (!this.entries.some(({ outcome }) => outcome === "open")) return
    const sql = yield* SqlClient.SqlClient
    for (const { n } of yield* sql<{ n: number }>`SELECT n FROM commits`) this.entries[n]!.outcome = "done"
  })

  private hang(): Effect.Effect<void, string> {
    const { gate } = this
    this.hanging++
    return gate.latch.await.pipe(
      Effect.ensuring(Effect.sync(() => this.hanging--)),
      Effect.andThen(() => (gate.passes ? Effect.void : Effect.fail(failure)))
    )
  }

  private faultOf({ part, role }: Caller): Fault["how"] | undefined {
    const wanted = role === "afterSuccess" ? "run" : role
    const armed = this.faults.find(({ fault }) => fault.part === part?.name && fault.role === wanted)
    if (armed === undefined) return undefined
    const { after, how, times } = armed.fault
    const call = armed.calls++
    return call >= after && call < after + times ? how : undefined
  }

  private add({ part, role, subject }: Caller, payload: Payload, current: Step.Current): Entry {
    const place = role === "begin" ? payload.at.slice(0, -1) : payload.at + asFirstNamed(current.path)
    const entry: Entry = {
      n: this.entries.length,
      role,
      part,
      run: current.runId,
      place,
      subject,
      key: current.idempotencyKey,
      stepKey: current.stepKey,
      payload,
      inherited: this.inheritance.get(payload.at) ?? [],
      value: this.valueAt(part?.name ?? "", { place, subject }),
      outcome: "open"
    }
    this.entries.push(entry)
    return entry
  }
}
