/** A run that could not be undone must not be tried again or passed over: a retry after a failed refund charges twice. */
import * as Context from "effect/Context"

/** The error of such a run, which is defined a layer above this one. */
export interface Final {
  readonly _tag: "RollbackFailed"
}

/** Whether no retry or fallback may handle this error. */
export const isFinal = (error: unknown): boolean => (error as Partial<Final> | null)?._tag === "RollbackFailed"

type Listener = ((error: unknown) => void) | undefined

/** Where an interrupted run leaves a final error, as its fiber can only end interrupted. A timeout listens here. */
export const OnFinal: Context.Reference<Listener> = Context.Reference<Listener>("effect-switchyard/OnFinal", {
  defaultValue: () => undefined
})
