/**
 * Keeps stored schedules to the code of the live runners.
 *
 * A runner that starts with new terms puts them in force. One that starts with the terms that those replaced, as an old
 * runner does that restarts in a roll, leaves them. Terms that no live runner has give way to those of one that lives.
 */
import * as Effect from "effect/Effect"
import { describeTerms, type Settings } from "../schedule.ts"
import type { ScheduleRow } from "../store/scheduleQueries.ts"
import { ticksOf } from "../ticks.ts"
import { Timeline } from "../timeline.ts"
import type { Peers } from "./peers.ts"
import type { Workplace } from "./workplace.ts"

/** Sees to the stored terms of a schedule that this runner has. It gives whether the row is to be read again. */
export type FollowTerms = (settings: Settings, row: ScheduleRow | undefined) => Effect.Effect<boolean, unknown>

/** Makes `FollowTerms` for one runner. */
export const makeFollowTerms = ({ clock, store }: Pick<Workplace, "clock" | "store">, peers: Peers): FollowTerms => {
  /** The schedules for which this runner has had its one chance to replace the terms of a live runner. */
  const introduced = new Set<string>()
  const lastWarnings = new Map<string, string | undefined>()

  const hasRunner = ({ name, terms }: ScheduleRow): boolean =>
    peers.roster.schedules.get(name)?.some((runner) => runner.terms === terms) === true

  const warnOfDisagreement = ({ name, terms }: Settings, row: ScheduleRow): Effect.Effect<void> => {
    const other = peers.roster.schedules.get(name)?.find((runner) => runner.terms !== terms)
    const subject = other && `${other.terms} ${row.terms}`
    if (lastWarnings.get(name) === subject) return Effect.void
    lastWarnings.set(name, subject)
    if (other === undefined) return Effect.void
    return Effect.logWarning(
      `The live runners disagree about the schedule ${JSON.stringify(name)}. This one has ${describeTerms(terms)}, and ` +
        `the one at ${other.address} has ${describeTerms(other.terms)}. For as long as a live runner has it, the ` +
        `schedule follows ${row.terms === terms ? "the first" : row.terms === other.terms ? "the second" : "a third"}`
    )
  }

  const replace = Effect.fnUntraced(function* (settings: Settings, row: ScheduleRow) {
    const { cron, definition, name, terms, timeZone } = settings
    const edited = new Timeline(row).edit({ cron, time_zone: timeZone }, clock.currentTimeMillisUnsafe())
    const change = { ...edited.change, workflow: definition.name, terms, replaced_terms: row.terms }
    if (!(yield* store.changeSchedule(row, change))) return
    introduced.add(name)
    if (edited.putOff !== undefined) {
      const [from, to] = [edited.putOff.from, edited.putOff.to].map((at) => new Date(at).toISOString())
      yield* Effect.logWarning(
        `The schedule ${JSON.stringify(name)}: Its cron has changed, so its next tick is at ${to}, and not at ${from}. ` +
          `If a run is needed before then, trigger one`
      )
    }
    if (row.terms === null) return
    yield* Effect.logInfo(
      `The schedule ${JSON.stringify(name)} now follows ${describeTerms(terms)}, in place of ${describeTerms(row.terms)}`
    )
  })

  return Effect.fnUntraced(function* (settings, row) {
    const { cron, definition, name, terms, timeZone } = settings
    if (row === undefined) {
      const stored = { cron, time_zone: timeZone }
      const next_at = ticksOf(stored).after(clock.currentTimeMillisUnsafe())
      yield* store.addSchedule({ ...stored, name, workflow: definition.name, next_at, terms })
      return true
    }
    const isNew = !introduced.has(name) && row.terms !== terms && row.replaced_terms !== terms
    if (isNew || !hasRunner(row)) {
      // The runner that stored the terms may have joined since the roster was read.
      yield* peers.refresh
      // The others would take back the terms of a runner that they do not know of.
      if (!peers.isListed) return false
      if (isNew || !hasRunner(row)) return yield* Effect.as(replace(settings, row), true)
    }
    introduced.add(name)
    yield* warnOfDisagreement(settings, row)
    return false
  })
}
