/** What the parts of the journal's seam share during one pass. */
import type * as Exit from "effect/Exit"
import type { Task } from "../../base/task.ts"
import type { Call, Place } from "../../workflow/front.ts"
import type { DefectHolds } from "./defects.ts"
import type { Frontier } from "./frontier.ts"
import type { Outbox } from "./outbox.ts"
import type { Outcome } from "./outcomes.ts"
import type { Coding, StoredExit } from "./results.ts"
import type { Rollback } from "./rollback.ts"
import type { Session } from "./session.ts"
import type { Standing } from "./standing.ts"

/** How a pass gets values from the journal. A definition reads them with its Schemas, and a skeleton has none. */
export interface Reader {
  readonly request: Task
  /** How a call or a wait ended. It fails if that cannot be read. */
  readonly exit: (call: Call, stored: StoredExit) => Task<Exit.Exit<unknown, unknown>>
  /** The stored form of the run's result. It fails with the defect for one that has none. */
  readonly outcome: (place: Place, result: unknown, request: unknown) => Task<Outcome>
}

/** The state. */
export interface PassState {
  readonly session: Session
  readonly coding: Coding
  readonly reader: Reader
  readonly rollback: Rollback
  readonly outbox: Outbox
  /** Absent for a skeleton, which cannot tell which way the run will take. */
  readonly standing: Standing | undefined
  /** Present if calls may have begun that the journal does not know of. */
  readonly frontier: Frontier | undefined
  /** Present if a defect is to hold the run. */
  readonly defects: DefectHolds | undefined
}
