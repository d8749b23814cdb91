/** The lists of a preview, while rehearsals fill them in. */
import * as Effect from "effect/Effect"
import { withoutIndexes } from "../../workflow/front.ts"
import type { StoreError } from "../errors.ts"
import { type Part, within } from "../journal/outline.ts"
import type { RunReader } from "../journal/storedRun.ts"

/**
 * What an action would do, as paths of steps, `afterSuccess` steps and `finally` steps. Those of a child follow the path
 * of its step, as in `checkout/charge`. Every such call that comes of the action is in one of the lists.
 */
export interface Preview {
  /** Those that were called before, and are certain to be called again unless the run fails or is stopped first. */
  readonly rerun: ReadonlyArray<string>
  /** The others that it calls if its way leads there. They have no indexes. */
  readonly ahead: ReadonlyArray<string>
  /** Those that are certain to be undone, newest first. */
  readonly undo: ReadonlyArray<string>
  /** Those under way. A cancel undoes one that still finishes, and `abandon` leaves its outcome unknown. */
  readonly underWay: ReadonlyArray<string>
  /** What else may be called if a step fails, such as `charge/#undo`, where there is any. They have no indexes. */
  readonly onFailure?: ReadonlyArray<string>
  /** How a `cancel` or an `abandon` ends the run, unless one of the undos that follow fails. Absent if that is open. */
  readonly endsAs?: "succeeded" | "failed" | "cancelled"
}

/** The lists of calls that are only possible. */
type Possible = "ahead" | "onFailure"

const hooks = [
  ["undo", "undo"],
  ["onCancel", "cancel"],
  ["fallback", "fallback"],
  ["recover", "recover"]
] as const

/** Whether a preview lists the calls of a part. */
export const isListed = ({ flags, kind }: Part): boolean =>
  (kind === "step" && !flags.has("pure")) || kind === "afterSuccess" || kind === "finally"

/** A preview in the making. A `prefix` is the path of a child's step and a slash, or `""`. */
export class Forecast {
  readonly rerun = new Set<string>()
  readonly undo = new Set<string>()
  readonly underWay = new Set<string>()
  private readonly possible = { ahead: new Set<string>(), onFailure: new Set<string>() }
  /** For each part, the lists and prefixes with which it has been noted as a whole. */
  private readonly noted = new Map<Part, Set<string>>()
  private readonly reader: RunReader

  constructor(reader: RunReader) {
    this.reader = reader
  }

  /** Notes a call that may be made. */
  may(list: Possible, path: string): void {
    this.possible[list].add(withoutIndexes(path))
  }

  /** Notes the hooks of one part. */
  mayCallHooks(list: Possible, prefix: string, { flags, path }: Part): void {
    for (const [flag, role] of hooks) if (flags.has(flag)) this.may(list, `${prefix}${path}/#${role}`)
  }

  /** Notes every call in a part, for where the way through it cannot be told. `above` names the workflows around it. */
  mayRun(
    list: Possible,
    prefix: string,
    whole: Part,
    above: ReadonlyArray<string> = []
  ): Effect.Effect<void, StoreError> {
    const { reader } = this
    return Effect.gen({ self: this }, function* () {
      const [uses, use] = [this.noted.get(whole) ?? new Set<string>(), `${list} ${withoutIndexes(prefix)}`]
      if (uses.has(use)) return
      this.noted.set(whole, uses.add(use))
      for (const part of within(whole)) {
        if (isListed(part)) this.may(list, prefix + part.path)
        this.mayCallHooks("onFailure", prefix, part)
        if (part.kind !== "step" || part.child === undefined || above.includes(part.child)) continue
        // The parent's code settles the version of a new child, so it may be any.
        for (const { root } of yield* reader.outlinesOf(part.child)) {
          yield* this.mayRun(list, `${prefix}${part.path}/`, root, [...above, part.child])
        }
      }
    })
  }

  /** The preview. A run that is only being undone does not go on, and so has no `onFailure`. */
  finish(goesOn: boolean): Preview {
    const { ahead } = this.possible
    const isUncertain = (path: string): boolean => !this.rerun.has(path)
    const onFailure = [...this.possible.onFailure].filter((path) => isUncertain(path) && !ahead.has(path))
    return {
      rerun: [...this.rerun],
      ahead: [...ahead].filter(isUncertain),
      undo: [...this.undo],
      underWay: [...this.underWay],
      ...(goesOn && onFailure.length > 0 && { onFailure })
    }
  }
}
