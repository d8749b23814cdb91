/** A report as a value. Its parts are worked out when first read, so that one that nobody reads costs little. */
import * as Inspectable from "effect/Inspectable"
import * as Schema from "effect/Schema"
import { safeError } from "../base/walkSafeCopy.ts"
import { type Data, dataSchema, defined, type Entry, type Status } from "./entry.ts"
import { print } from "./print.ts"

/** What happened in one run. `String(report)` draws it as a tree with timeline bars. */
export interface Report extends Data, Inspectable.Inspectable {}

let encode: ((data: Data) => unknown) | undefined

/** By this a report is known, whichever copy of the package made it. */
export const ReportTypeId = "~effect-switchyard/Report"

/** The one implementation of `Report`. */
export class ReportValue implements Report {
  readonly name: string
  readonly status: Status
  readonly startedAt: number
  readonly durationMillis: number
  readonly memory: Data["memory"]
  readonly error: unknown
  readonly rejectedBy: string | undefined
  readonly reasons: Data["reasons"]
  declare readonly request?: Data["request"]
  declare readonly result?: Data["result"]
  declare readonly repairs?: Data["repairs"]
  declare readonly upgrades?: Data["upgrades"]
  declare readonly earlier?: Data["earlier"]
  readonly #correlationId: string | undefined
  #runId: string | (() => string)
  #entries: ReadonlyArray<Entry> | (() => ReadonlyArray<Entry>)

  constructor(
    head: Omit<Data, "runId" | "correlationId" | "entries"> & { readonly correlationId?: string | undefined },
    runId: string | (() => string),
    entries: ReadonlyArray<Entry> | (() => ReadonlyArray<Entry>)
  ) {
    this.name = head.name
    this.status = head.status
    this.startedAt = head.startedAt
    this.durationMillis = head.durationMillis
    this.memory = head.memory
    this.error = head.error
    this.rejectedBy = head.rejectedBy
    this.reasons = head.reasons
    if (head.request !== undefined) this.request = head.request
    if (head.result !== undefined) this.result = head.result
    if (head.repairs !== undefined) this.repairs = head.repairs
    if (head.upgrades !== undefined) this.upgrades = head.upgrades
    if (head.earlier !== undefined) this.earlier = head.earlier
    this.#correlationId = head.correlationId
    this.#runId = runId
    this.#entries = entries
  }

  get [ReportTypeId](): true {
    return true
  }

  get runId(): string {
    if (typeof this.#runId === "function") this.#runId = this.#runId()
    return this.#runId
  }

  get correlationId(): string {
    return this.#correlationId ?? this.runId
  }

  get entries(): ReadonlyArray<Entry> {
    if (typeof this.#entries === "function") this.#entries = this.#entries()
    return this.#entries
  }

  toString(): string {
    return print(this)
  }

  toJSON(): unknown {
    encode ??= Schema.encodeSync(dataSchema())
    return encode(dataOf(this))
  }

  [Inspectable.NodeInspectSymbol](): string {
    return print(this)
  }
}

const withSafeError = <A extends { readonly error?: unknown }>(part: A): A =>
  part.error === undefined ? part : { ...part, error: safeError(part.error) }

/** A report's fields as a plain object, with its errors made safe to write out. */
export const dataOf = (report: Report): Data => {
  const { correlationId, durationMillis, entries, error, memory, name, rejectedBy, runId, startedAt, status } = report
  return defined<Data>({
    name,
    runId,
    correlationId,
    status,
    startedAt,
    durationMillis,
    memory,
    error: safeError(error),
    rejectedBy,
    reasons: report.reasons,
    entries: entries.map(withSafeError),
    request: report.request,
    result: report.result,
    upgrades: report.upgrades,
    earlier: report.earlier,
    repairs: report.repairs?.map((repair) => withSafeError({ ...repair, entries: repair.entries.map(withSafeError) }))
  })
}
