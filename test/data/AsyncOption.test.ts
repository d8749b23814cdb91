import { expect, it } from "@effect/vitest"
import { Cause, Effect, Exit, Latch, Option, pipe } from "effect"
import { AsyncOption } from "effect-switchyard"

const unreachable = () => {
  throw new Error("must not run")
}
const steps = [
  AsyncOption.map(unreachable),
  AsyncOption.mapEffect(unreachable),
  AsyncOption.flatMap(unreachable),
  AsyncOption.tap(unreachable),
  AsyncOption.filter(unreachable),
  AsyncOption.zip(Effect.sync(unreachable))
]

it.effect("skips every step after None", () =>
  Effect.gen(function* () {
    for (const step of steps) expect(yield* step(Effect.succeedNone)).toEqual(Option.none())
  })
)

it.effect("never takes a failure for absence, not even NoSuchElementError", () =>
  Effect.gen(function* () {
    const error = new Cause.NoSuchElementError()
    const endings = [AsyncOption.orElse, AsyncOption.getOrElse, AsyncOption.getOrFail].map((end) => end(unreachable))
    for (const step of [...steps, ...endings]) {
      expect(yield* Effect.exit(step(Effect.fail(error)))).toEqual(Exit.fail(error))
    }
  })
)

it.effect.each([undefined, null, 0, false, Option.none()])("carries %j as a value", (value) =>
  Effect.gen(function* () {
    const found = pipe(
      Effect.succeedSome(1),
      AsyncOption.map(() => value),
      AsyncOption.filter(() => true),
      AsyncOption.filter(() => Effect.succeed(true)),
      AsyncOption.flatMap(Option.some),
      AsyncOption.flatMap(Effect.succeedSome),
      AsyncOption.orElse(unreachable),
      AsyncOption.getOrFail(unreachable)
    )
    expect(yield* found).toBe(value)
  })
)

it.effect("gives the values found in the order asked for", () =>
  Effect.gen(function* () {
    const last = yield* Latch.make()
    const lookups = [Effect.as(last.await, Option.some(1)), Effect.succeedNone, Effect.as(last.open, Option.some(3))]
    expect(yield* AsyncOption.somes(lookups, { concurrency: "unbounded" })).toEqual([1, 3])
  })
)
