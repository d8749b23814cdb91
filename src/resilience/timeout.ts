import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type { Task } from "./outcome.ts"

/**
 * Interrupts a fiber, unless all that is left of it is the uninterruptible region that it is in.
 *
 * Effect drops the result of a region that ends with an interruption pending, which would report a charge that went
 * through as timed out. It has no public hook for the end of a region, so this watches two of the fiber's own fields.
 * Should either go, the fiber is simply interrupted, as by `Effect.timeout`.
 */
const stop = (fiber: Fiber.Fiber<unknown, unknown> & { readonly _stack?: Array<unknown> }, by: number): void => {
  const flag = Object.getOwnPropertyDescriptor(fiber, "interruptible")
  if (flag?.value !== false) return fiber.interruptUnsafe(by)
  Object.defineProperty(fiber, "interruptible", {
    get: () => false,
    set: (value: boolean) => {
      if (!value) return
      if (fiber._stack?.length !== 0) fiber.interruptUnsafe(by)
      Object.defineProperty(fiber, "interruptible", { ...flag, value })
    }
  })
}

/** Puts a `TimeoutError` in place of the interruption, and keeps whatever went wrong while the call stopped. */
const timedOut = <A>(exit: Exit.Exit<A, unknown>, millis: number): Task<A> => {
  if (exit._tag === "Success" || !Cause.hasInterrupts(exit.cause)) return exit
  const error = new Cause.TimeoutError(`Timed out after ${Duration.format(Duration.millis(millis))}`)
  const others = exit.cause.reasons.filter((reason) => reason._tag !== "Interrupt")
  return Effect.failCause(Cause.fromReasons([Cause.makeFailReason(error), ...others]))
}

const immediately = { startImmediately: true }

/**
 * Interrupts a task that runs past `millis`, waits for it to stop, and fails with Effect's `TimeoutError`.
 * A task that reaches its own end keeps its result, however late. One that never waits costs no timer.
 */
export const timeLimited = <A>(task: Task<A>, millis: number): Task<A> =>
  Effect.withFiber((parent) => {
    const clock = parent.getRef(Clock.Clock)
    const started = clock.currentTimeMillisUnsafe()

    const watch = (call: Fiber.Fiber<A, unknown>): Task<A> =>
      Effect.callback<A, unknown>((resume) => {
        let late = false
        const left = millis - Math.max(0, clock.currentTimeMillisUnsafe() - started)
        const timer = Effect.runForkWith(parent.context)(clock.sleep(Duration.millis(left)))
        timer.addObserver(() => {
          if (call.pollUnsafe()) return
          late = true
          stop(call, parent.id)
        })
        call.addObserver((exit) => {
          timer.interruptUnsafe()
          resume(late ? timedOut(exit, millis) : exit)
        })
      })

    return Effect.uninterruptibleMask((restore) =>
      Effect.flatMap(
        Effect.forkDetach(task, immediately),
        (call) =>
          call.pollUnsafe() ??
          Effect.onExit(restore(watch(call)), () => (call.pollUnsafe() ? Effect.void : Fiber.interrupt(call)))
      )
    )
  })
