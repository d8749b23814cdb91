/** Those in one process who wait for an answer, or follow a run's progress. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Explain } from "../store/failures.ts"
import type { Message, QuestionKey } from "../store/messageQueries.ts"
import type { ProgressNews, ProgressReader } from "../store/progressQueries.ts"
import type { Store } from "../store/store.ts"
import { type Poller, startPoller } from "./poller.ts"

/** The pollers. */
export interface Listeners {
  readonly askers: Poller<QuestionKey, Message | "Ended">
  readonly readers: Poller<ProgressReader, ProgressNews>
}

/** Starts them. */
export const startListeners = (store: Store, explain: Explain): Effect.Effect<Listeners, never, Scope.Scope> =>
  Effect.all({
    askers: startPoller({ who: "Those who have asked durable runs", look: store.endings }, explain),
    readers: startPoller({ who: "The streams of progress", look: store.progressNews }, explain)
  })
