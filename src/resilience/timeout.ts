import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type { Task } from "./outcome.ts"

/**
 * Calls `stop` at once or, if the fiber is in an uninterruptible region, just after the region ends.
 *
 * Effect drops the result of a region that ends with an interruption pending, which would report a charge that went
 * through as timed out. It has no public hook for the end of a region, so this watches the fiber's own flag. Should
 * that flag ever go, `stop` is called at once, as `Effect.timeout` does.
 */
const whenInterruptible = (fiber: Fiber.Fiber<unknown, unknown>, stop: () => void): void => {
  const flag = Object.getOwnPropertyDescriptor(fiber, "interruptible")
  if (flag?.value !== false) return stop()
  Object.defineProperty(fiber, "interruptible", {
    get: () => false,
    set: (value: boolean) => {
      if (!value) return
      Object.defineProperty(fiber, "interruptible", { ...flag, value })
      fiber.currentDispatcher.scheduleTask(stop, 0)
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
          whenInterruptible(call, () => {
            late = true
            call.interruptUnsafe(parent.id)
          })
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
