/** Gauges of the stored runs. They are read from the database, so they cover every runner, and nothing is written. */
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Metric from "effect/Metric"
import { makeWarner } from "./runner/retrying.ts"
import { type Durable, Service } from "./service.ts"
import type { Overview } from "./store/overviewQueries.ts"
import type { HoldReason } from "./store/rows.ts"

// The reasons are the keys of a record, so that the compiler notices a new reason.
const holdReasons: Record<HoldReason, 0> = {
  Definition: 0,
  Unreadable: 0,
  Defect: 0,
  CrashLoop: 0,
  Unwritable: 0,
  AfterSuccess: 0,
  StepFailed: 0
}

/** The pause after a count is at least this many times as long as the count took, however many runs are unfinished. */
const restPerWork = 50

const makeGauges = () => ({
  runs: Metric.gauge("switchyard_runs", { description: "Stored runs, by status" }),
  held: Metric.gauge("switchyard_held_runs", { description: "Runs on hold" }),
  failedRollbacks: Metric.gauge("switchyard_failed_rollbacks", { description: "Runs that ended with an undo failed" }),
  queued: Metric.gauge("switchyard_queued_runs", { description: "Runs that wait for a permit or for a runner" }),
  oldestQueued: Metric.gauge("switchyard_oldest_queued_age", {
    description: "How long the oldest queued run has been ready",
    attributes: { time_unit: "milliseconds" }
  })
})

// Every series is set each time, so one that has nothing left to count goes back to 0.
const update = Effect.fnUntraced(function* (gauges: ReturnType<typeof makeGauges>, overview: Overview, now: number) {
  const set = (gauge: Metric.Gauge<number>, labels: Record<string, string>, value = 0): Effect.Effect<void> =>
    Metric.update(Metric.withAttributes(gauge, labels), value)
  for (const { count, state, workflow } of overview.counts) yield* set(gauges.runs, { workflow, status: state }, count)
  for (const workflow of new Set(overview.counts.map((each) => each.workflow))) {
    const isOwn = (each: { readonly workflow: string }): boolean => each.workflow === workflow
    const holds = overview.holds.filter(isOwn)
    const queues = overview.queues.filter(isOwn)
    for (const reason of Object.keys(holdReasons)) {
      yield* set(gauges.held, { workflow, reason }, holds.find((hold) => hold.reason === reason)?.count)
    }
    for (const waitsFor of ["limit", "runner"]) {
      yield* set(gauges.queued, { workflow, waits_for: waitsFor }, queues.find((it) => it.waitsFor === waitsFor)?.count)
    }
    yield* set(gauges.failedRollbacks, { workflow }, overview.failedRollbacks.find(isOwn)?.count)
    yield* set(gauges.oldestQueued, { workflow }, Math.max(0, ...queues.map(({ since = now }) => now - since)))
  }
})

/** Sets the gauges once as it is built, and then every `interval` milliseconds. */
export const metricsLayer = (interval: number, mostEnded: number): Layer.Layer<never, never, Durable> =>
  Layer.effectDiscard(
    Effect.gen(function* () {
      const client = yield* Service
      const gauges = makeGauges()
      const warn = makeWarner()
      let pause = interval
      const refresh = Effect.gen(function* () {
        const began = performance.now()
        const overview = yield* client.overview(mostEnded)
        pause = Math.max(interval, restPerWork * (performance.now() - began))
        yield* update(gauges, overview, yield* Clock.currentTimeMillis)
      }).pipe(
        Effect.catch((error) => warn(() => `The metrics of durable runs keep their last values. ${error.message}`))
      )
      const rest = Effect.suspend(() => Effect.sleep(Duration.millis(pause)))
      yield* refresh
      yield* Effect.forkScoped(Effect.forever(Effect.andThen(rest, refresh)))
    })
  )
