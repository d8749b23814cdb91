import { expect, it } from "@effect/vitest"
import { DateTime, Effect, pipe, Result } from "effect"
import { Failure } from "effect-switchyard"

const good = Result.succeed(42)
const bad = Result.fail(new Failure.ApplicationFailure({ reason: "Bad flow" }))

it("starts a flow from a value, and takes a value out", () => {
  expect(pipe(10 + 10, (n) => Result.succeed(String(n)))).toEqual(Result.succeed("20"))
  expect([good, bad].map(Result.match({ onFailure: () => 24, onSuccess: (n) => n }))).toEqual([42, 24])
})

it.effect("runs each action on its own side only, and can recover", () =>
  Effect.gen(function* () {
    const seen: Array<unknown> = []
    const observed = (flow: Result.Result<number, Failure.Failure>) =>
      Effect.fromResult(flow).pipe(
        Effect.tap((n) => Effect.sync(() => seen.push(n))),
        Effect.tapError((failure) => Effect.sync(() => seen.push(failure.reason)))
      )
    const ending = Effect.match({ onFailure: () => 24, onSuccess: (n) => n })
    expect([yield* ending(observed(good)), yield* ending(observed(bad))]).toEqual([42, 24])
    expect(seen).toEqual([42, "Bad flow"])
    expect(yield* ending(Effect.catch(observed(bad), () => Effect.succeed(4224)))).toBe(4224)
  })
)

it.effect("searches for customers, turning a database's exception into a failure", () =>
  Effect.gen(function* () {
    const outage = new Error("timeout")
    const toFailure = (cause: unknown) =>
      new Failure.DatabaseFailure({ reason: "Search failed", details: { table: "customers" }, subtype: 2, cause })
    const search = (query: () => Promise<Array<string>>) =>
      Effect.try({ try: () => "Al", catch: toFailure }).pipe(
        Effect.flatMap((prefix) =>
          Effect.map(Effect.tryPromise({ try: query, catch: toFailure }), (all) =>
            all.filter((c) => c.startsWith(prefix))
          )
        )
      )
    expect(yield* search(async () => ["Alder", "Birch"])).toEqual(["Alder"])
    const failure = yield* Effect.flip(search(() => Promise.reject(outage)))
    expect(failure).toMatchObject({ reason: "Search failed", details: { table: "customers" }, subtype: 2 })
    expect([failure.cause, failure.canRetry, DateTime.isUtc(failure.occurredAt)]).toEqual([outage, false, true])
  })
)

it.effect("retries a failure of your own only while it says it can", () =>
  Effect.gen(function* () {
    class Busy extends Failure.Kind<Busy>()("Busy") {}
    let attempts = 0
    const call = Effect.suspend(() => new Busy({ reason: "Try later", canRetry: ++attempts < 3 }))
    expect((yield* Effect.flip(Effect.retry(call, { while: Failure.canRetry, times: 9 })))._tag).toBe("Busy")
    expect(attempts).toBe(3)
  })
)
