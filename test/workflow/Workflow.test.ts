import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Option, Result, Schema } from "effect"
import { Step, Workflow } from "effect-switchyard"
import { Boom, captureLogs, defectOf, makeHang, makeLedger, problemOf } from "./support.ts"

const start = Workflow.make<{ n: number }>("W")

describe("steps", () => {
  it.effect("merges plain, Result and Effect patches, and changes no payload", () =>
    Effect.gen(function* () {
      const seen: Array<object> = []
      const keep = <P extends object>(p: P) => (seen.push(Object.freeze(p)), p)
      const result = yield* start
        .step("plain", (p) => ({ a: keep(p).n + 1 }))
        .step("result", (p) => Result.succeed({ b: keep(p).a + 1 }))
        .step("exit", (p) => Effect.succeed({ c: keep(p).b + 1 }))
        .step("async", (p) => Effect.promise(async () => ({ n: keep(p).c + 1 })))
        .step("nothing", (p) => void keep(p))
        .run({ n: 1 })
      expect(result).toEqual({ n: 5, a: 2, b: 3, c: 4 })
      expect(seen.slice(0, 2)).toEqual([{ n: 1 }, { n: 1, a: 2 }])
    })
  )

  it.effect("fails with the error of a Result or of a returned yieldable error, and dies of a throw", () =>
    Effect.gen(function* () {
      const boom = new Boom({ at: "a" })
      expect(yield* Effect.flip(start.step("a", () => Result.fail(boom)).run({ n: 1 }))).toBe(boom)
      expect(yield* Effect.flip(start.step("a", () => boom).run({ n: 1 }))).toBe(boom)
      const throws = () => {
        throw boom
      }
      expect(yield* defectOf(start.step("a", throws).run({ n: 1 }))).toBe(boom)
    })
  )

  it.effect("does nothing until it is run, and starts afresh each time", () =>
    Effect.gen(function* () {
      let calls = 0
      const run = start.step("count", () => ({ calls: ++calls })).run({ n: 0 })
      expect(calls).toBe(0)
      expect([yield* run, yield* run]).toEqual([
        { n: 0, calls: 1 },
        { n: 0, calls: 2 }
      ])
    })
  )

  it.effect("leaves a workflow as it was when it is extended, in any number of directions", () =>
    Effect.gen(function* () {
      const base = start.step("a", () => ({ a: 1 }))
      const left = base.step("b", () => ({ side: "left" }))
      const right = base.step("b", () => ({ side: "right" }))
      expect(yield* Effect.forEach([base, left, right], (each) => each.run({ n: 0 }))).toEqual([
        { n: 0, a: 1 },
        { n: 0, a: 1, side: "left" },
        { n: 0, a: 1, side: "right" }
      ])
      expect(() => right.step("a", () => {})).toThrow('the workflow "W" already has something named "a"')
      expect(() => right.step("b", () => {})).toThrow('named "b"')
    })
  )

  it.effect.each([
    ["Promise", Promise.resolve({}), "Effect.tryPromise"],
    ["Array", [1], "return an object"],
    ["Number", 1, "return an object"],
    ["Null", null, "return an object"],
    ["Map", new Map(), "return an object"],
    ["Option", Option.some(1), "return an object"],
    ["Array", Effect.sync(() => [1]), "return an object"],
    ["Result", Effect.succeed(Result.fail(1)), "return an object"]
  ] as const)("dies of a %s as a patch, naming the step and the remedy", ([type, value, remedy]) =>
    Effect.gen(function* () {
      const { events, note } = makeLedger()
      const plain = start.group("g", (b) => b.step("bad", () => value as never))
      const undone = start.step("bad", () => value as never, { undo: note("undo") })
      expect((yield* defectOf(plain.run({ n: 1 }))).message).toMatch(new RegExp(`"g/bad" in "W".*${type}.*${remedy}`))
      expect((yield* defectOf(undone.run({ n: 1 }))).message).toContain(type)
      expect(events).toEqual(["undo"])
    })
  )

  it.effect("keeps an own __proto__ key as data", () =>
    Effect.gen(function* () {
      const hostile = (): {} => JSON.parse('{"__proto__":{"admin":true}}')
      for (const step of [hostile, () => Effect.sync(hostile), () => Effect.succeed(hostile())]) {
        const first = start.step("parse", step).step("next", () => ({ next: 1 }))
        const result = yield* first.parallel("p", { a: (b) => b.step("s", () => ({ a: 1 })) }).run({ n: 1 })
        expect(Object.getPrototypeOf(result)).toBe(Object.prototype)
        expect(JSON.stringify(result)).toBe('{"n":1,"__proto__":{"admin":true},"next":1,"a":1}')
      }
    })
  )

  it.effect("keeps the class of the request through every kind of block", () =>
    Effect.gen(function* () {
      class Order extends Schema.Class<Order>("Order")({ qty: Schema.Finite }) {
        get double() {
          return this.qty * 2
        }
      }
      const order = new Order({ qty: 1 })
      const result = yield* Workflow.make("W", { input: Order })
        .step("more", (p) => ({ qty: p.double }))
        .parallel("p", { a: (b) => b.step("s", (p) => ({ a: p.double })) })
        .local(
          "l",
          () => ({ extra: 1 }),
          (b) => b.step("s", (p) => ({ qty: p.double + p.extra }))
        )
        .run(order)
      expect(result).toBeInstanceOf(Order)
      expect([result.a, result.double, order.qty]).toEqual([4, 10, 1])
    })
  )

  it.effect("takes a request that is no object, as long as nothing is added to it", () =>
    Effect.gen(function* () {
      const text = Workflow.make<string>("Text")
      expect(yield* text.step("look", () => {}).run("a")).toBe("a")
      expect(
        yield* text
          .init((text) => ({ text }))
          .step("s", () => ({ b: 1 }))
          .run("a")
      ).toEqual({ text: "a", b: 1 })
      expect((yield* defectOf(text.step("s", () => ({ b: 1 })).run("a"))).message).toContain(".init")
      expect(
        yield* Workflow.make("None")
          .step("s", () => ({ b: 1 }))
          .run()
      ).toEqual({ b: 1 })
    })
  )

  it.effect("runs reusable steps, renamed, with more options, or from a list", () =>
    Effect.gen(function* () {
      const add = (k: number) => Step.make(`add ${k}`, (p: { n: number }) => ({ n: p.n * 10 + k }))
      const workflow = start.step(add(1)).step("again", add(1), { timeout: "1 second" }).steps([2, 3].map(add))
      expect(yield* workflow.run({ n: 0 })).toEqual({ n: 1123 })
    })
  )

  it.effect("tells a step its path, and a key that lasts until it is undone", () =>
    Effect.gen(function* () {
      const seen: Array<Step.Current> = []
      const look = () => Effect.map(Step.current, (current) => void seen.push(current))
      const run = start
        .step("first", look)
        .group(
          "g",
          (b) =>
            b
              .step("a", look, { undo: look })
              .step("b", () => Effect.andThen(look(), Effect.fail("no")), { retry: { attempts: 2 } }),
          { retry: { attempts: 2 } }
        )
        .run({ n: 1 })
      yield* Effect.flip(run)
      expect(seen.map((each) => each.path)).toEqual(["first", "g/a", "g/b", "g/b", "g/a", "g/a", "g/b", "g/b", "g/a"])
      const keys = seen.map((each) => each.idempotencyKey)
      expect(keys.map((key) => keys.indexOf(key))).toEqual([0, 1, 2, 2, 4, 5, 2, 2, 8])
      expect([seen[4]!.stepKey, seen[8]!.stepKey]).toEqual([keys[1], keys[5]])
      yield* Effect.flip(run)
      expect(seen[9]!.idempotencyKey).not.toBe(keys[0])
    })
  )

  it.effect("gives every place its own path, whatever the names hold", () =>
    Effect.gen(function* () {
      const paths: Array<string> = []
      const look = () => Effect.map(Step.current, ({ path }) => void paths.push(path))
      yield* start
        .step("a/b", look)
        .group("a", (b) => b.step("b", look))
        .group("a\\", (b) => b.step("b", look))
        .group("e[0]", (b) => b.step("s", look))
        .forEach(
          "e",
          () => [1],
          (b) => b.step("s", look)
        )
        .loop("l", (b) => b.step("s", look), { until: (_, round) => round === 2, max: 2 })
        .when(
          "w",
          () => false,
          (b) => b,
          (b) => b.step("s", look)
        )
        .when(
          "v",
          () => true,
          (b) => b.group("#else", (b) => b.step("s", look))
        )
        .run({ n: 1 })
      expect(paths).toEqual([
        "a\\/b",
        "a/b",
        "a\\\\/b",
        "e\\[0]/s",
        "e[0]/s",
        "l[0]/s",
        "l[1]/s",
        "w/#else/s",
        "v/\\#else/s"
      ])
    })
  )
})

describe("the order of a run", () => {
  it.effect("is validations, guards, init, steps, returning, finally, wherever each is written", () =>
    Effect.gen(function* () {
      const { events, note } = makeLedger()
      yield* start
        .guard("guard", note("guard"))
        .init((request) => Effect.as(note("init")(), request))
        .finally("f1", note("f1"))
        .returning(note("returning"))
        .group("g", (b) => b.step("a", note("a")))
        .step("b", note("b"))
        .validate("v", note("validate"))
        .finally("f2", note("f2"))
        .run({ n: 1 })
      expect(events).toEqual(["validate", "guard", "init", "a", "b", "returning", "f1", "f2"])
    })
  )

  it.effect("stops at the first failed validation, with no finally, as there is no payload yet", () =>
    Effect.gen(function* () {
      const { events, fail, note } = makeLedger()
      const workflow = start
        .validate("a", fail("a"))
        .validate("b", fail("b"))
        .step("s", note("s"))
        .finally("f", note("f"))
      expect((yield* Effect.flip(workflow.run({ n: 1 }))).at).toBe("a")
      yield* Effect.flip(start.init(fail("init")).finally("f", note("f")).run({ n: 1 }))
      expect(events).toEqual(["a", "init"])
    })
  )

  it.effect("collects every failure of validateAll", () =>
    Effect.gen(function* () {
      const workflow = start.validateAll("shape", {
        positive: (r) => (r.n > 0 ? Effect.void : Effect.fail("not positive")),
        fine: () => {},
        even: (r) => (r.n % 2 === 0 ? Result.void : Result.fail("odd"))
      })
      const error = yield* Effect.flip(workflow.run({ n: -1 }))
      expect(error.failures).toEqual([
        { name: "positive", error: "not positive" },
        { name: "even", error: "odd" }
      ])
      expect(error.message).toBe('The request for "W" failed "positive", "even"')
      expect(yield* workflow.run({ n: 2 })).toEqual({ n: 2 })
    })
  )

  it.effect.each([
    false,
    true,
    "an error",
    Effect.succeed(false),
    Effect.succeed(Effect.suspend(() => Effect.fail("denied"))),
    Promise.resolve()
  ])("does not take %s from a guard for a pass", (value) =>
    Effect.gen(function* () {
      const defect = yield* defectOf(start.guard("allowed", () => value as never).run({ n: 1 }))
      expect(defect.message).toContain('The guard "allowed" in "W" returned')
    })
  )

  it.effect("decodes an encoded request, only checks a decoded one, and names the field of a bad one", () =>
    Effect.gen(function* () {
      const input = Schema.Struct({ qty: Schema.FiniteFromString.check(Schema.isGreaterThan(0)) })
      const { run } = Workflow.make("W", { input })
      expect([yield* run({ qty: "2" }), yield* run({ qty: 2 })]).toEqual([{ qty: 2 }, { qty: 2 }])
      for (const qty of [-1, "-1"])
        expect((yield* Effect.flip(run({ qty } as never))).message).toMatch(/greater than 0.*qty/s)
    })
  )
})

describe("finally", () => {
  it.effect("sees the last good payload and the Exit on every ending, after the undos", () =>
    Effect.gen(function* () {
      const { hang, interrupt } = makeHang()
      const seen: Array<unknown> = []
      const ending = (last: () => Effect.Effect<void, string>) =>
        start
          .when(
            "w",
            () => true,
            (b) => b.step("a", () => ({ a: 1 }), { undo: () => seen.push("undo") }).step("last", last)
          )
          .finally("f", (p, exit) => seen.push([p, Exit.isSuccess(exit) ? "Success" : exit.cause.reasons[0]!._tag]))
          .run({ n: 1 })
      yield* ending(() => Effect.void)
      yield* Effect.exit(ending(() => Effect.fail("no")))
      yield* Effect.exit(ending(() => Effect.die("bug")))
      yield* interrupt(ending(hang))
      const p = { n: 1, a: 1 }
      expect(seen).toEqual([[p, "Success"], "undo", [p, "Fail"], "undo", [p, "Die"], "undo", [p, "Interrupt"]])
    })
  )

  it.effect("logs one that fails, and changes neither the result nor the later ones", () =>
    Effect.gen(function* () {
      const { events, fail, note } = makeLedger()
      const { layer, logs } = captureLogs()
      const workflow = start.finally("first", fail("first")).finally("second", note("second"))
      expect(yield* workflow.run({ n: 1 }).pipe(Effect.provide(layer))).toEqual({ n: 1 })
      expect(events).toEqual(["first", "second"])
      expect(logs).toEqual([expect.stringMatching(/Error The finally step "first" in "W" failed.*Boom/s)])
    })
  )

  it.effect("of a nested workflow follows that workflow's undos, and comes before its parent's", () =>
    Effect.gen(function* () {
      const { events, fail, note, undoable } = makeLedger()
      const inner = start
        .step(...undoable("b"))
        .step("c", fail("c"))
        .finally("f", note("inner finally"))
      yield* problemOf(
        start
          .step(...undoable("a"))
          .step(inner)
          .finally("f", note("outer finally"))
          .run({ n: 1 })
      )
      expect(events).toEqual(["a", "b", "c", "undo b", "inner finally", "undo a", "outer finally"])
    })
  )
})

describe("definitions", () => {
  const nothing = () => {}
  it.each<[string, () => unknown]>([
    ["needs a name", () => Workflow.make("")],
    ["needs a name", () => start.step("", nothing)],
    ['named "a"', () => start.validate("a", nothing).step("a", nothing)],
    ['the group "g" already has', () => start.group("g", (b) => b.step("a", nothing).step("a", nothing))],
    ['no option "undoo"', () => start.step("a", nothing, { undoo: nothing } as never)],
    ['no option "undo"', () => start.step("a", start, { undo: nothing } as never)],
    ["must be a function", () => start.step("a", undefined as never)],
    ["must return the builder", () => start.group("g", nothing as never)],
    ["must return the builder", () => start.group("g", () => start)],
    ["max must be a whole number", () => start.loop("l", (b) => b, { until: () => true, max: 0 })],
    ["max must be a whole number", () => start.loop("l", (b) => b, { until: () => true, max: Infinity })],
    [
      "concurrency must be a whole number",
      () =>
        start.forEach(
          "e",
          () => [],
          (b) => b,
          { concurrency: 0 }
        )
    ],
    ["init comes once, before the steps", () => start.step("a", nothing).init(() => ({}))],
    ["defaults come once, before the steps", () => start.step("a", nothing).defaults({ timeout: 1 })],
    ["both hedge and an undo", () => start.step("a", nothing, { undo: nothing, hedge: { after: 1 } })],
    ["pure and have an undo", () => Step.make("a", nothing, { undo: nothing, pure: true })],
    ["finite duration", () => start.sleep("s", -1)],
    ["version must be a whole number", () => Workflow.make("W", { version: 1.5 })]
  ])("refuses nonsense where it is written: %s", (message, define) => {
    expect(define).toThrow(message)
    expect(define).toThrow(RangeError)
  })
})
