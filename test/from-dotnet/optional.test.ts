import { expect, it } from "@effect/vitest"
import { Effect, Iterable, Option, Predicate, Result } from "effect"
import { AsyncOption, Sequence } from "effect-switchyard"

const complete = {
  flows: [{ id: 1, externalId: 10 }],
  metadata: [{ type: "material", recipientField: 5 }],
  details: new Map([[10, { name: "Steel", conditions: [{ field: 5, value: "mill" }] }]]),
  outputs: new Map([["mill", ["xml"]]])
}

const materialFlow = Effect.fnUntraced(function* (store: typeof complete, id: number) {
  const flows = Effect.promise(async () => store.flows.filter((flow) => flow.id === id))
  const metadata = Effect.promise(async () => store.metadata)
  const lookUp = <K, V>(table: Map<K, V>, key: K) => Effect.promise(async () => Option.fromNullishOr(table.get(key)))
  const material = Iterable.findFirst((entry: (typeof store.metadata)[number]) => entry.type === "material")

  const flow = yield* AsyncOption.getOrFail(Effect.map(flows, Sequence.single), () => "no flow")
  const meta = yield* AsyncOption.getOrFail(Effect.map(metadata, material), () => "no metadata")
  const detail = yield* AsyncOption.getOrFail(lookUp(store.details, flow.externalId), () => "no detail")
  const condition = Iterable.findFirst(detail.conditions, ({ field }) => field === meta.recipientField)
  const recipient = yield* Effect.fromOption(condition, () => "no recipient")
  const outputs = yield* AsyncOption.getOrFail(lookUp(store.outputs, recipient.value), () => "no outputs")
  return { name: detail.name, outputs }
})

it.effect.each([
  [{}, Result.succeed({ name: "Steel", outputs: ["xml"] })],
  [{ flows: [] }, Result.fail("no flow")],
  [{ flows: [...complete.flows, ...complete.flows] }, Result.fail("no flow")],
  [{ metadata: [] }, Result.fail("no metadata")],
  [{ details: new Map() }, Result.fail("no detail")],
  [{ metadata: [{ type: "material", recipientField: 6 }] }, Result.fail("no recipient")],
  [{ outputs: new Map() }, Result.fail("no outputs")]
])("runs five dependent look-ups as a flat program (%#)", ([change, expected]) =>
  Effect.gen(function* () {
    expect(yield* Effect.result(materialFlow({ ...complete, ...change }, 1))).toEqual(expected)
  })
)

it.effect("loads, filters and renders a report, or falls back", () =>
  Effect.gen(function* () {
    const report = (year: number | null) =>
      Effect.succeed(year).pipe(
        Effect.map(Option.fromNullishOr),
        AsyncOption.filter((n) => Effect.succeed(n >= 2020)),
        AsyncOption.mapEffect((n) => Effect.succeed(n + 1)),
        AsyncOption.flatMap((n) => Effect.asSome(Effect.succeed(`due ${n}`))),
        AsyncOption.orElse(() => Option.some("blank"))
      )
    expect(yield* Effect.forEach([2024, 1999, null], report)).toEqual(["due 2025", "blank", "blank"].map(Option.some))
  })
)

it.effect("adds, maps and drops the exception", () =>
  Effect.gen(function* () {
    const positive = Effect.filterOrFail(
      Effect.succeed(-1),
      (n) => n > 0,
      (n) => new RangeError(`${n} is too low`)
    )
    expect(yield* Effect.flip(Effect.mapError(positive, (error) => error.message))).toBe("-1 is too low")
    expect(yield* Effect.option(positive)).toEqual(Option.none())
  })
)

it("drops a null inside an option, and throws on taking the value of none", () => {
  const notNull = (value: number | null) => Option.filter(Option.some(value), Predicate.isNotNullish)
  expect(Option.getOrThrow(notNull(0))).toBe(0)
  expect(() => Option.getOrThrow(notNull(null))).toThrow("None")
})
