/** The two views of many runs: the overview, and a page of a filtered list. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { Client } from "../durable/client/client.ts"
import type { Stored } from "../durable/client/parts.ts"
import { states } from "../durable/store/rows.ts"
import type { Selection } from "../durable/store/runQueries.ts"
import type { OverviewView, RunsView, StateFilter, Trouble } from "./protocol.ts"
import { summaryOf } from "./summary.ts"

const pageSize = 50
const troubleShown = 4

const troubles: Record<Trouble, Partial<Selection>> = {
  held: { onHold: true, outboxFailed: false },
  rollbackFailed: { rollbackFailed: true },
  outboxFailed: { onHold: true, outboxFailed: true }
}

const isTrouble = (state: StateFilter): state is Trouble => Object.hasOwn(troubles, state)

/** The overview, with at most `mostEnded` runs counted for each workflow and ended state. */
export const overviewView: (client: Client, mostEnded: number | undefined) => Stored<OverviewView> = Effect.fnUntraced(
  function* (client, mostEnded) {
    const { counts, failedRollbacks, holds, queues } = yield* client.overview(mostEnded)
    const troubleOf = Effect.fnUntraced(function* (kind: Trouble, rows: ReadonlyArray<{ readonly count: number }>) {
      const count = rows.reduce((sum, row) => sum + row.count, 0)
      const newest = count === 0 ? [] : yield* client.list({ ...troubles[kind], limit: troubleShown })
      return { count, newest: newest.map(summaryOf) }
    })
    const ofOutbox = holds.filter(({ reason }) => reason === "AfterSuccess")
    const others = holds.filter(({ reason }) => reason !== "AfterSuccess")
    const trouble = {
      held: yield* troubleOf("held", others),
      rollbackFailed: yield* troubleOf("rollbackFailed", failedRollbacks),
      outboxFailed: yield* troubleOf("outboxFailed", ofOutbox)
    }
    return { counts, queues, trouble, schedules: yield* client.schedules }
  }
)

const text = Schema.optionalKey(Schema.String)
const time = Schema.optionalKey(Schema.DateFromString)
const tagPattern = /^((?:\\.|[^\\=])+)=(.*)$/s
const Tag = Schema.String.check(Schema.isPattern(tagPattern, { message: "Write a tag as name=value" }))
const Cursor = Schema.String.check(
  Schema.isPattern(/^\d{1,16}(\.\d+)?_[\da-z-]+$/, { message: "There is no such page" })
)

/** Which runs to list. */
export interface RunsFilter {
  readonly workflow?: string
  readonly state?: StateFilter
  /** A key, or an id. */
  readonly key?: string
  /** Each is `name=value`, with a backslash before any `=` or backslash in the name. */
  readonly tag?: string | ReadonlyArray<string>
  readonly parent?: string
  readonly from?: Date
  readonly to?: Date
  /** The start and the id of the last run of the page before. */
  readonly after?: string
}

/** A filter as the query of a URL. */
export const RunsFilter: Schema.Codec<RunsFilter, unknown> = Schema.Struct({
  workflow: text,
  state: Schema.optionalKey(Schema.Literals([...states, "held", "rollbackFailed", "outboxFailed"])),
  key: text,
  tag: Schema.optionalKey(Schema.Union([Tag, Schema.Array(Tag).check(Schema.isMaxLength(16))])),
  parent: text,
  from: time,
  to: time,
  after: Schema.optionalKey(Cursor)
})

const parseTag = (tag: string): [name: string, value: string] => {
  const [, name, value] = tagPattern.exec(tag)!
  return [name!.replace(/\\(.)/gs, "$1"), value!]
}

// A run has one value for a tag, so a filter that asks for two matches none.
const isContradictory = ({ tag = [] }: RunsFilter): boolean => {
  const pairs = [tag].flat().map(parseTag)
  const values = new Map(pairs)
  return pairs.some(([name, value]) => values.get(name) !== value)
}

const selectionOf = ({ after, from, state, tag = [], to, ...rest }: RunsFilter): Selection => {
  const [startedAt, id] = after?.split("_") ?? []
  return {
    ...rest,
    ...(state !== undefined && (isTrouble(state) ? troubles[state] : { state })),
    tags: Object.fromEntries([tag].flat().map(parseTag)),
    from: from?.getTime(),
    to: to?.getTime(),
    after: id === undefined ? undefined : { startedAt: Number(startedAt), id },
    limit: pageSize + 1
  }
}

/** One page of runs, newest first. */
export const runsView: (client: Client, filter: RunsFilter) => Stored<RunsView> = Effect.fnUntraced(
  function* (client, filter) {
    const found = isContradictory(filter) ? [] : yield* client.list(selectionOf(filter))
    const byId = found.length === 0 && filter.key !== undefined ? yield* client.find(filter.key) : undefined
    const runs = byId === undefined ? found.slice(0, pageSize) : [byId]
    const last = found.length > pageSize ? runs.at(-1) : undefined
    const next = last && `${last.startedAt}_${last.id}`
    return { runs: runs.map(summaryOf), next, workflows: yield* client.workflows }
  }
)
