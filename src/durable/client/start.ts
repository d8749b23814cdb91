/** Starting a run. */
import * as Effect from "effect/Effect"
import type * as Schema from "effect/Schema"
import { cannotRead, problemIn } from "../encryption/envelope.ts"
import { KeyConflict, StoreError } from "../errors.ts"
import { makeKeyReader, newRunId } from "../keys.ts"
import type { Former } from "../replay/childHost.ts"
import type { Definition } from "../replay/definition.ts"
import { encodeRequest, requestRefusal } from "../replay/outcomes.ts"
import { isSameRequest } from "../replay/requests.ts"
import { byteLength, isTooLargeWrittenOut, valueTooLarge } from "../replay/sizes.ts"
import { Caller, type Start } from "../runner/workplace.ts"
import { type NewRun, shardCount, Stage } from "../store/rows.ts"
import { type ClientParts, type Stored, writeAndWake } from "./parts.ts"
import { limitKeyOf, readStartOptions } from "./startOptions.ts"

/** A key's run can be pruned between the insert that it blocks and the look at it. That is not likely twice. */
const mostTries = 5

/** Makes `start`. */
export const makeStart = (parts: ClientParts): Start => {
  const { clock, guard, limits, registry, runner, store } = parts
  const readKey = makeKeyReader()
  // The runner may execute a run as soon as it has stored it, so it is given none that has yet to commit.
  const insert = (run: NewRun): Stored<boolean> =>
    Effect.flatMap(store.inTransaction, (inTransaction) => {
      const started = inTransaction ? undefined : runner()?.start(run)
      if (started !== undefined) return guard(started)
      const inserted = Effect.map(store.insert(run), (seq) => seq !== undefined)
      return writeAndWake(parts, inserted, (isNew, runner) => {
        if (isNew) runner.wake(run)
      })
    })

  const hasRequest = (definition: Definition, id: string, stored: string, given: string): Stored<boolean> => {
    const problem = problemIn(stored, true)
    return problem === undefined ? isSameRequest(definition, limits, stored, given) : cannotRead(id, problem)
  }

  const insertOrFind = Effect.fnUntraced(function* (definition: Definition, run: NewRun, mayExist: boolean) {
    const { workflow } = run
    for (let tries = 0; tries < mostTries; tries++) {
      if (yield* insert(run)) return run.id
      if (mayExist && (yield* guard(store.find(run.id))) !== undefined) return run.id
      const key = run.run_key
      if (key === null) continue
      const other = yield* guard(store.find({ workflow, key }))
      const request = other && (yield* guard(store.ends(other.seq))).request
      if (other === undefined || request === undefined) continue
      if (!(yield* hasRequest(definition, other.id, request, run.request)))
        return yield* new KeyConflict({ workflow, key, id: other.id })
      if (run.parent === null || (yield* guard(store.join({ joined: other.id, joiner: run.parent })))) return other.id
    }
    const message = `The key ${JSON.stringify(run.run_key)} was taken and freed ${mostTries} times while its run was stored`
    return yield* new StoreError({ reason: "Unavailable", message })
  })

  const canGoOn = Effect.fnUntraced(function* (definition: Definition, { id, refusal }: Former, request: string) {
    const row = yield* guard(store.find(id))
    const stored = row && (yield* guard(store.ends(row.seq))).request
    if (stored === undefined) return false
    if (yield* hasRequest(definition, id, stored, request)) return true
    return refusal === undefined ? false : yield* Effect.die(refusal)
  })

  return Effect.fnUntraced(function* (definition, given, options) {
    const digest = yield* registry.admit(definition)
    const { name: workflow, plan, version } = definition
    if (plan.decode && isTooLargeWrittenOut(given, limits.maxValueBytes)) {
      return yield* requestRefusal(definition, valueTooLarge(limits.maxValueBytes))
    }
    const decoded = plan.decode ? yield* plan.decode(given) as Effect.Effect<unknown, Schema.SchemaError> : given
    const request = yield* encodeRequest(definition, limits, decoded)
    if (options.former !== undefined && (yield* canGoOn(definition, options.former, request))) return options.former.id
    const isKeyed = options.key !== undefined || plan.contract.key !== undefined
    const key = isKeyed ? yield* readKey(options.key ?? plan.contract.key?.(decoded as never)) : null
    if (key !== null) options.onKey?.(key)
    const { at, priority, tags } = yield* readStartOptions(options)
    const limitKey = yield* limitKeyOf(definition, decoded)
    const now = clock.currentTimeMillisUnsafe()
    const beginsAt = Math.max(at ?? now, now)
    const isQueued = limitKey !== null || beginsAt > now
    // A run that a step starts is as far ahead in line as its caller, or callers would pile up in memory behind a backlog.
    const caller = yield* Caller
    const inLineSince = Math.min(now, options.dueAt ?? (caller === undefined ? now : caller.startedAt - 1))
    const dueAt = beginsAt > now ? beginsAt : inLineSince
    const run: NewRun = {
      id: options.id ?? newRunId(),
      workflow,
      version,
      definition: digest,
      run_key: key,
      state: isQueued ? "waiting" : "running",
      started_at: now,
      due_at: limitKey === null ? dueAt : null,
      begins_at: isQueued ? beginsAt : null,
      concurrency_key: limitKey,
      stage: limitKey === null ? null : Stage.new,
      shard: 1 + Math.floor(Math.random() * shardCount),
      priority,
      parent: options.parent ?? null,
      tags,
      owner: null,
      bytes: byteLength(request),
      request
    }
    return yield* insertOrFind(definition, run, options.id !== undefined || caller !== undefined)
  })
}
