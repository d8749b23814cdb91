/**
 * A rehearsal: the real interpreter and the real journal's seam over a stored run, with a host that writes nothing. It is
 * how we learn what a run did or will do, in place of working that out a second time.
 */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as References from "effect/References"
import type { Seam } from "../../workflow/front.ts"
import type { RunJournal } from "../journal/runJournal.ts"
import { limitsOf } from "../options.ts"
import type { Children } from "../replay/childHost.ts"
import type { Definition } from "../replay/definition.ts"
import { type Attached, type Ending, pass } from "../replay/pass.ts"
import { type Host, Session } from "../replay/session.ts"
import type { State } from "../store/rows.ts"

/** A run to rehearse. */
export interface Script extends Omit<Attached, "around"> {
  readonly id: string
  readonly journal: RunJournal
  readonly state: State
  /** Goes around the journal's seam, and so sees every call. */
  readonly around?: ((journaled: Seam, session: Session) => Seam) | undefined
  /**
   * By default each line stops where the journal ends, and no step is called. With this, the run goes on from there:
   * `inside` answers the calls, no wait takes time, and the rows are added to `journal`, which must be a copy.
   */
  readonly goesOn?: { readonly inDoubt: boolean }
}

/** What a rehearsal came to. It has neither if it stopped at the end of the journal. */
export interface Rehearsed {
  readonly ending: Ending | undefined
  /** Why a runner would hold the run. */
  readonly hold: Session["hold"]
}

const limits = { ...limitsOf("A rehearsal", {}), maxRunBytes: Infinity }

/** Every deadline has passed on this clock. */
const endOfTime: Host["clock"] = { currentTimeMillisUnsafe: () => Number.MAX_VALUE, sleep: () => Effect.void }

const unasked = (): Effect.Effect<never> => Effect.die(new Error("A rehearsal has tried to reach outside its run"))

const noChildren: Children = {
  start: unasked,
  ending: unasked,
  stop: unasked,
  isUndone: unasked,
  noteUndo: () => Effect.void,
  workIn: () => Effect.undefined
}

const hostOf = ({ goesOn, journal, state }: Script): Host => ({
  journal,
  endedAs: state === "running" || state === "waiting" ? undefined : state,
  limits,
  children: noChildren,
  clock: endOfTime,
  isRehearsal: true,
  stopsAtEnd: goesOn === undefined,
  beginCall: () => Effect.void,
  endCall: () => {},
  store: (_, text) => Effect.succeed(text),
  transact: unasked,
  readEvents: Effect.void
})

/** Rehearses a run under a definition. Its pure steps and Schemas run, with the caller's services. Nothing is logged. */
export const rehearse: (definition: Definition, script: Script) => Effect.Effect<Rehearsed> = Effect.fnUntraced(
  function* (definition, script) {
    const session = new Session(hostOf(script), script.goesOn?.inDoubt === true)
    let ending: Ending | undefined
    const end = (ended: Ending): Effect.Effect<void> =>
      Effect.sync(() => {
        ending = ended
      })
    const around = (journaled: Seam): Seam => script.around?.(journaled, session) ?? journaled
    const passed = pass(session, definition, script.id, end, { ...script, around, inside: script.inside ?? {} })
    const main = session.fork(
      yield* Effect.context<never>(),
      Effect.provideService(passed, References.MinimumLogLevel, "None")
    )
    // Detached work goes on beside the run's own fiber.
    const isOver = Effect.gen(function* () {
      while (!session.isOver) {
        session.activity.closeUnsafe()
        yield* session.activity.await
      }
    })
    yield* Effect.onInterrupt(isOver, () => Effect.sync(() => session.abort()))
    yield* Effect.orDie(Fiber.join(main))
    return { ending, hold: session.hold }
  }
)
