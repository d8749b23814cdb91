/** What must mean the same in-process and durably. Each scenario is made afresh for each way of running it. */
import { Cause, Data, DateTime, Duration, Effect, Exit, Latch, Option, Schedule, Schema } from "effect"
import { Breaker, Gate, Policy, Signal, Step, Workflow } from "effect-switchyard"
import { expect } from "vitest"

export class Declined extends Schema.TaggedError<Declined>()("Declined", { code: Schema.Int, at: Schema.Date }) {}
class Undeclared extends Data.TaggedError("Undeclared")<{ readonly sku: string; readonly left: bigint }> {}
class Line extends Schema.Class<Line>("Line")({ sku: Schema.String, due: Schema.Date }) {
  get label() {
    return `${this.sku}@${this.due.getUTCFullYear()}`
  }
}
class Order extends Schema.Class<Order>("Order")({ lines: Schema.Array(Line) }) {
  get size() {
    return this.lines.length
  }
}

const day = new Date("2031-02-03T04:05:06.007Z")
const declined = new Declined({ code: 51, at: day })
const approval = Signal.make("approval", Schema.Struct({ by: Schema.String, at: Schema.Date }))

const withdrawn = Signal.make("withdrawn", Schema.Date)

/** What a scenario can do to its run while that is under way. */
export interface Control {
  readonly cancel: Effect.Effect<void>
  readonly send: <A>(signal: Signal.Signal<string, A>, value: A, options?: Signal.SendOptions) => Effect.Effect<void>
  /** Gives the answer, or the error. */
  readonly ask: <A, B>(
    signal: Signal.WithReply<string, A, B>,
    value: A,
    options?: Signal.AskOptions
  ) => Effect.Effect<unknown>
}

export interface Scenario {
  readonly workflow: Workflow.Runnable<any, unknown, unknown, any>
  readonly request?: unknown
  readonly drive?: (control: Control) => Effect.Effect<unknown>
  readonly log: ReadonlyArray<string>
  /** A cancelled run ends with an interruption here. */
  readonly check: (exit: Exit.Exit<any, any>) => void
}

type Say = (text: string) => () => Effect.Effect<void>
const gives = (value: unknown) => (exit: Exit.Exit<any, any>) => expect(exit).toStrictEqual(Exit.succeed(value))
const errorOf = (exit: Exit.Exit<any, any>): any => Option.getOrThrow(Exit.findErrorOption(exit))
const defectOf = (exit: Exit.Exit<any, any>): any => (
  expect(Exit.hasDies(exit)).toBe(true),
  Cause.squash((exit as any).cause)
)
const fails = (error: unknown) => (exit: Exit.Exit<any, any>) => expect(errorOf(exit)).toStrictEqual(error)
const isCancelled = (exit: Exit.Exit<any, any>) =>
  expect(Exit.isFailure(exit) && Cause.hasInterruptsOnly(exit.cause)).toBe(true)
const make = (name: string, options: { error?: Schema.Constraint } = {}) =>
  Workflow.make(name, { error: Declined, ...options })

export const scenarios: Record<string, (name: string, say: Say) => Scenario> = {
  "the parts of a run come in order": (name, say) => ({
    workflow: Workflow.make<{ n: number }>(name)
      .validate("valid", say("valid"))
      .guard("allowed", say("allowed"))
      .init(({ n }) => ({ total: n }))
      .step("double", (p) => ({ total: p.total * 2 }))
      .step("add", (p) => ({ total: p.total + 1 }), { pure: true })
      .when(
        "large",
        (p) => p.total > 5,
        (b) => b.step("yes", say("yes")),
        (b) => b.step("no", say("no"))
      )
      .when(
        "huge",
        (p) => p.total > 50,
        (b) => b.step("yes", say("huge")),
        (b) => b.step("no", say("not huge"))
      )
      .finally("audit", (p, exit) => say(`${exit._tag} ${p.total}`)())
      .returning((p) => p.total),
    request: { n: 4 },
    log: ["valid", "allowed", "yes", "not huge", "Success 9"],
    check: gives(9)
  }),

  "what JSON lacks comes through, and the result is the last payload": (name) => {
    const plain = {
      nothing: undefined,
      none: null,
      zero: -0,
      deep: [{ $: "at", u: undefined }, NaN],
      text: "\0\ud800é"
    }
    const typed = { when: day, big: 2n ** 80n, maybe: Option.some(Option.none()) }
    const output = { when: Schema.Date, big: Schema.BigInt, maybe: Schema.Option(Schema.Option(Schema.Int)) }
    return {
      workflow: make(name)
        .step("plain", () => plain)
        .step("typed", () => typed, { output })
        .step("copy", (p) => ({ ...p, again: [p.when] })),
      log: [],
      check: gives({ ...plain, ...typed, again: [day] })
    }
  },

  "a request's classes and dates last through items, copies and the result": (name) => ({
    workflow: Workflow.make(name, { input: Order })
      .forEach(
        "lines",
        (p) => p.lines,
        (b) => b.step("label", (p) => ({ label: p.item.label, line: p.item })),
        {
          into: "labelled",
          select: ({ label, line }) => ({ label, line }),
          concurrency: 2
        }
      )
      .step("count", (p) => ({ count: p.size })),
    request: { lines: ["a", "b", "c"].map((sku) => ({ sku, due: day })) },
    log: [],
    check: (exit) => {
      const order = Option.getOrThrow(Exit.getSuccess(exit))
      expect(order).toBeInstanceOf(Order)
      expect(order.count).toBe(3)
      expect(order.labelled[2]).toStrictEqual({ label: "c@2031", line: new Line({ sku: "c", due: day }) })
    }
  }),

  "returning may hold parts of the request and of patches": (name) => ({
    workflow: Workflow.make(name, { input: Order })
      .step("pay", () => ({ payment: { cents: 5n } }), { output: { payment: Schema.Struct({ cents: Schema.BigInt }) } })
      .returning((p) => ({ first: p.lines[0], cents: p.payment.cents })),
    request: new Order({ lines: [new Line({ sku: "a", due: day })] }),
    log: [],
    check: gives({ first: new Line({ sku: "a", due: day }), cents: 5n })
  }),

  "a success Schema stores a result that is new": (name) => ({
    workflow: Workflow.make(name, { success: Schema.Date }).returning(() => new Date(day)),
    log: [],
    check: gives(day)
  }),

  "a failure undoes newest first, across branches, items and nested workflows": (name, say) => {
    const inner = make("inner")
      .step("x", say("x"), { undo: say("-x") })
      .finally("end", say("inner end"))
    const first = Latch.makeUnsafe()
    return {
      workflow: make(name)
        .step("a", () => ({ a: 1 }), { undo: (p) => say(`-a ${JSON.stringify(p)}`)() })
        .parallel("both", {
          left: (b) => b.step("l", () => Effect.andThen(first.await, say("l")()), { undo: say("-l") }),
          right: (b) => b.step("r", () => Effect.asVoid(Effect.andThen(say("r")(), first.open)), { undo: say("-r") })
        })
        .forEach(
          "each",
          () => [1, 2],
          (b) => b.step("i", () => {}, { undo: (p) => say(`-i${p.item}`)() })
        )
        .step("nested", inner)
        .step("charge", () => declined, { undo: say("-charge") })
        .finally("end", (_, exit) => say(`end ${errorOf(exit).code}`)()),
      log: ["r", "l", "x", "inner end", "-x", "-i2", "-i1", "-r", "-l", '-a {"a":1}', "end 51"],
      check: fails(declined)
    }
  },

  "a failing undo gives RollbackFailed with both errors": (name, say) => ({
    workflow: make(name)
      .step("a", () => {}, { undo: say("-a") })
      .step("b", () => {}, { undo: () => Effect.fail("stuck") })
      .step("c", () => declined),
    log: ["-a"],
    check: (exit) => {
      const error = errorOf(exit)
      expect(error).toBeInstanceOf(Workflow.RollbackFailed)
      expect(Cause.squash(error.cause)).toStrictEqual(declined)
      expect(error.failures.map((it: any) => [it.path, Cause.squash(it.cause)])).toEqual([["b", "stuck"]])
    }
  }),

  "an undeclared error keeps its tag and fields, also for a retry's filter": (name, say) => ({
    workflow: make(name).step("s", () => Effect.andThen(say("try")(), new Undeclared({ sku: "a", left: 2n })), {
      retry: { attempts: 2, while: (error) => error._tag === "Undeclared" && error.left === 2n }
    }),
    log: ["try", "try"],
    check: (exit) => expect(errorOf(exit)).toMatchObject({ _tag: "Undeclared", sku: "a", left: 2n })
  }),

  "a nested workflow's own error Schema counts": (name) => ({
    workflow: Workflow.make(name).step(
      "nested",
      make("inner").step("s", () => declined)
    ),
    log: [],
    check: fails(declined)
  }),

  "a throw is a defect, and undoes": (name, say) => ({
    workflow: make(name)
      .step("a", () => {}, { undo: say("-a") })
      .step("b", (): void => {
        throw new RangeError("too far", { cause: new Error("root") })
      }),
    log: ["-a"],
    check: (exit) => {
      expect(defectOf(exit)).toBeInstanceOf(RangeError)
      expect(defectOf(exit)).toMatchObject({ message: "too far", cause: { message: "root" } })
    }
  }),

  "a step that returns no patch is a defect, and is undone": (name, say) => ({
    workflow: make(name).step("a", (() => [1]) as never as () => void, { undo: say("-a") }),
    log: ["-a"],
    check: (exit) => expect(defectOf(exit).message).toMatch(/"a".*Array/)
  }),

  "branches merge what they changed, and a nested copy overwrites nothing": (name) => ({
    workflow: Workflow.make<{ box: { n: number } }>(name).parallel("both", {
      left: (b) => b.step("write", () => ({ box: { n: 2 } })),
      right: (b) =>
        b.step(
          "copy",
          Workflow.make<{ box: { n: number } }>("inner").returning((p) => ({ ...p, seen: true }))
        )
    }),
    request: { box: { n: 1 } },
    log: [],
    check: gives({ box: { n: 2 }, seen: true })
  }),

  "two writes to one field are a MergeConflict": (name) => ({
    workflow: make(name)
      .step("start", () => ({ n: 0 }))
      .parallel("both", { a: (b) => b.step("s", () => ({ n: 1 })), b: (b) => b.step("s", () => ({ n: 2 })) }),
    log: [],
    check: (exit) =>
      expect(defectOf(exit)).toStrictEqual(
        new Workflow.MergeConflict({ workflow: name, path: "both", field: "n", branches: ["a", "b"] })
      )
  }),

  "retries keep the idempotency key, and a fallback follows them": (name, say) => {
    const keys = new Set<string>()
    const attempt = () =>
      Effect.flatMap(Step.current, (it) => Effect.andThen(say(`keys ${keys.add(it.idempotencyKey).size}`)(), declined))
    return {
      workflow: make(name).step("s", attempt, {
        retry: { schedule: Schedule.spaced(5), attempts: 3 },
        fallback: (error) => ({ code: error.code, real: error instanceof Declined })
      }),
      log: ["keys 1", "keys 1", "keys 1"],
      check: gives({ code: 51, real: true })
    }
  },

  "a retried group is undone between attempts, and then recovers": (name, say) => ({
    workflow: make(name).group("g", (b) => b.step("a", say("a"), { undo: say("-a") }).step("b", () => declined), {
      retry: { attempts: 2 },
      recover: () => ({ recovered: true })
    }),
    log: ["a", "-a", "a", "-a"],
    check: gives({ recovered: true })
  }),

  "a timeout runs onCancel and is a TimeoutError": (name, say) => ({
    workflow: make(name).step("slow", () => Effect.never, { timeout: 10, onCancel: say("cut") }),
    log: ["cut"],
    check: (exit) => expect(errorOf(exit)).toBeInstanceOf(Cause.TimeoutError)
  }),

  "an open breaker is a BreakerOpen": (name, say) => ({
    workflow: make(name).step("s", () => Effect.andThen(say("try")(), declined), {
      breaker: Breaker.make("conformance", { failures: 1, coolDown: "1 hour" }),
      retry: { attempts: 2 }
    }),
    log: ["try"],
    check: (exit) => {
      expect(errorOf(exit)).toBeInstanceOf(Breaker.BreakerOpen)
      expect(Duration.toMillis(errorOf(exit).retryAfter)).toBeGreaterThan(60_000)
    }
  }),

  "validations are collected": (name) => ({
    workflow: make(name).validateAll("all", { a: () => declined, b: () => {}, c: () => Effect.fail("no") }),
    log: [],
    check: fails(
      new Workflow.ValidationFailed({
        workflow: name,
        failures: [
          { name: "a", error: declined },
          { name: "c", error: "no" }
        ]
      })
    )
  }),

  "a SchemaError inside a step stays one": (name) => ({
    workflow: make(name).step("s", () => Schema.decodeUnknownEffect(Schema.Struct({ n: Schema.Int }))({ n: "x" })),
    log: [],
    check: (exit) => {
      expect(Schema.isSchemaError(errorOf(exit))).toBe(true)
      expect(errorOf(exit).message).toMatch(/Expected number[^]*"n"/)
    }
  }),

  "each round of a loop runs, up to the cap": (name, say) => ({
    workflow: make(name)
      .step("start", () => ({ n: 0 }))
      .loop("up", (b) => b.step("s", (p) => Effect.as(say(`${p.n}`)(), { n: p.n + 1 })), {
        until: () => false,
        max: 3
      }),
    log: ["0", "1", "2"],
    check: fails(new Workflow.LoopLimitReached({ workflow: name, path: "up", max: 3 }))
  }),

  "local fields go away, also one that changed nothing": (name) => ({
    workflow: make(name)
      .step("start", () => ({ n: 1 }))
      .local(
        "l",
        () => ({ n: 1, m: 2 }),
        (b) => b.step("s", (p) => ({ n: 5, sum: p.n + p.m }))
      ),
    log: [],
    check: gives({ n: 1, sum: 3 })
  }),

  "failFast cuts off a step and a sleep, and undoes what had finished": (name, say) => {
    const [began, slept] = [Latch.makeUnsafe(), Latch.makeUnsafe()]
    return {
      workflow: make(name).parallel(
        "race",
        {
          slow: (b) =>
            b
              .step("a", () => {}, { undo: say("-a") })
              .step("b", () => Effect.andThen(began.open, Effect.never), { onCancel: say("cut"), undo: say("-b") }),
          asleep: (b) =>
            b
              .step("c", () => Effect.asVoid(slept.open), { undo: say("-c"), uninterruptible: true })
              .sleep("nap", "1 day"),
          bad: (b) => b.step("d", () => Effect.andThen(Effect.all([began.await, slept.await]), declined))
        },
        { failFast: true }
      ),
      log: ["cut", "-c", "-a"],
      check: fails(declined)
    }
  },

  "a cancel cuts off the step under way, undoes and finalizes": (name, say) => {
    const began = Latch.makeUnsafe()
    return {
      workflow: make(name)
        .step("a", () => {}, { undo: say("-a") })
        .step("b", () => Effect.andThen(began.open, Effect.never), { onCancel: say("cut"), undo: say("-b") })
        .finally("end", (_, exit) => say(`end ${Exit.hasInterrupts(exit)}`)()),
      drive: ({ cancel }) => Effect.andThen(began.await, cancel),
      log: ["cut", "-a", "end true"],
      check: isCancelled
    }
  },

  "an uninterruptible step outlasts a cancel and is undone, and the next never begins": (name, say) => {
    const [began, watching, cancelled] = [Latch.makeUnsafe(), Latch.makeUnsafe(), Latch.makeUnsafe()]
    return {
      workflow: make(name).parallel("both", {
        charge: (b) =>
          b
            .step("a", () => Effect.as(Effect.andThen(began.open, cancelled.await), { paid: 5 }), {
              uninterruptible: true,
              undo: (p) => say(`refund ${p.paid}`)()
            })
            .step("b", say("b"), { onCancel: say("cut b") }),
        witness: (b) =>
          b.step("w", () => Effect.andThen(watching.open, Effect.never), {
            onCancel: () => Effect.asVoid(cancelled.open)
          })
      }),
      drive: ({ cancel }) => Effect.andThen(Effect.all([began.await, watching.await]), cancel),
      log: ["refund 5"],
      check: isCancelled
    }
  },

  "signals queue, one to a wait, while a sibling's step is under way": (name, say) => {
    const approved = Latch.makeUnsafe()
    return {
      workflow: make(name).parallel("both", {
        busy: (b) => b.step("s", () => approved.await),
        review: (b) =>
          b
            .loop(
              "rounds",
              (b) => b.waitFor("w", approval, { deadline: "1 day" }).step("note", (p) => say(p.approval.by)()),
              { until: (p) => p.approval.by === "last", max: 5 }
            )
            .sleep("nap", 20)
            .step("open", () => Effect.asVoid(approved.open))
      }),
      drive: ({ send }) => Effect.forEach(["first", "second", "last"], (by) => send(approval, { by, at: day })),
      log: ["first", "second", "last"],
      check: gives({ approval: { by: "last", at: day } })
    }
  },

  "a deadline is a SignalTimeout, and undoes": (name, say) => ({
    workflow: make(name)
      .step("a", () => {}, { undo: say("-a") })
      .waitFor("w", approval, { deadline: 30 }),
    log: ["-a"],
    check: fails(new Workflow.SignalTimeout({ workflow: name, path: "w", signal: "approval" }))
  }),

  "detached work outlives the run, and its failure undoes only itself": (name, say) => {
    const ended = Latch.makeUnsafe()
    return {
      workflow: make(name)
        .step("a", () => {}, { undo: say("-a") })
        .detach("later", (b) =>
          b
            .step("x", () => ended.await, { undo: say("-x") })
            .sleep("nap", 10)
            .step("y", () => declined)
        )
        .finally("end", () => Effect.asVoid(Effect.andThen(say("end")(), ended.open)))
        .returning(() => "done"),
      log: ["end", "-x"],
      check: gives("done")
    }
  },

  "a match runs the arm for a tag, a literal or the rest": (name, say) => ({
    workflow: Workflow.make<{ method: { _tag: "Card"; last4: string } | { _tag: "Sepa" }; tier: 1 | 2 | 3 }>(name)
      .match("pay", "method", {
        Sepa: (b) => b.step("debit", say("debit")),
        Card: (b) => b.step("charge", (p) => say(p.method.last4)(), { undo: say("-charge") })
      })
      .match("perks", "tier", { 1: (b) => b.step("one", say("one")), _: (b) => b.step("more", say("more")) })
      .step("fail", () => Effect.fail("no")),
    request: { method: { _tag: "Card", last4: "4242" }, tier: 3 },
    log: ["4242", "more", "-charge"],
    check: fails("no")
  }),

  "an exit ends the run from deep inside, with finally and the outbox and no undo": (name, say) => ({
    workflow: Workflow.make(name, { success: Schema.Date })
      .step("a", say("a"), { undo: say("-a") })
      .afterSuccess("early", say("early"))
      .group(
        "g",
        (b) =>
          b.loop(
            "l",
            (b) =>
              b
                .exitIf(
                  "now",
                  () => true,
                  () => new Date(day)
                )
                .step("skipped", say("skipped")),
            { until: () => Effect.as(say("until")(), false), max: 3 }
          ),
        { retry: { attempts: 2 } }
      )
      .afterSuccess("late", say("late"))
      .finally("end", (_, exit) => say(exit._tag)())
      .returning(() => Effect.as(say("returning")(), new Date(0))),
    log: ["a", "Success", "early"],
    check: gives(day)
  }),

  "an exit's result may hold parts of the request": (name) => ({
    workflow: Workflow.make(name, { input: Order }).exitIf(
      "one",
      (p) => p.size === 1,
      (p) => ({ only: p.lines[0] })
    ),
    request: { lines: [{ sku: "a", due: day }] },
    log: [],
    check: gives({ only: new Line({ sku: "a", due: day }) })
  }),

  "a nested workflow's exit ends only itself, and is undone with the run": (name, say) => ({
    workflow: make(name)
      .step(
        Workflow.make("inner", { success: Schema.Struct({ at: Schema.Date }) })
          .step("x", say("x"), { undo: say("-x") })
          .group("g", (b) =>
            b.exitIf(
              "done",
              () => true,
              () => ({ at: new Date(day) })
            )
          )
          .step("y", say("y"))
      )
      .step("next", (p) => Effect.andThen(say(`${p.at?.getUTCFullYear()}`)(), declined)),
    log: ["x", "2031", "-x"],
    check: fails(declined)
  }),

  "the outbox runs in written order, past a failure, and without what was undone": (name, say) => {
    const fast = Latch.makeUnsafe()
    let tries = 0
    return {
      workflow: make(name)
        .step("one", () => ({ n: 1 }))
        .afterSuccess("first", (p) => say(`first ${p.n}`)())
        .afterSuccess("broken", () => Effect.andThen(say("broken")(), declined))
        .parallel("both", {
          slow: (b) => b.step("s", () => fast.await).afterSuccess("e", say("slow")),
          fast: (b) => b.afterSuccess("e", say("fast")).step("s", () => Effect.asVoid(fast.open))
        })
        .group("g", (b) => b.afterSuccess("e", say("undone")).step("s", () => declined), { recover: () => {} })
        .forEach(
          "each",
          () => [1, 2],
          (b) => b.step(Workflow.make<{ item: number }>("inner").afterSuccess("e", (p) => say(`item ${p.item}`)()))
        )
        .afterSuccess("flaky", () => (++tries < 3 ? declined : say("third try")()), {
          retry: { attempts: 3, schedule: Schedule.spaced(5) }
        })
        .step("two", () => Effect.as(say("last step")(), { n: 2 })),
      log: ["last step", "first 1", "broken", "slow", "fast", "item 1", "item 2", "third try"],
      check: gives({ n: 2 })
    }
  },

  "a failed run sends nothing from its outbox": (name, say) => ({
    workflow: make(name)
      .step(make("inner").afterSuccess("e", say("sent")))
      .step("charge", () => declined)
      .finally("end", say("end")),
    log: ["end"],
    check: fails(declined)
  }),

  "sleepUntil waits for its moment, and not at all for one that has passed": (name) => ({
    workflow: make(name)
      .step("due", () => ({ due: Date.now() + 60 }))
      .sleepUntil("past", DateTime.makeUnsafe(0))
      .sleepUntil("soon", (p) => new Date(p.due))
      // A timer may fire a millisecond before the wall clock says so.
      .returning((p) => Date.now() >= p.due - 2),
    log: [],
    check: gives(true)
  }),

  "of two queued signals the oldest wins, the other stays, and a deadline is no error": (name) => {
    const sent = Latch.makeUnsafe()
    return {
      workflow: make(name)
        .step("busy", () => sent.await)
        .waitForAny("first", [approval, withdrawn], { deadline: "1 day" })
        .waitForAny("second", [approval, withdrawn], { deadline: "1 day" })
        .waitForAny("third", [approval, withdrawn], { deadline: 20 }),
      drive: ({ send }) => Effect.all([send(withdrawn, day), send(approval, { by: "a", at: day }), sent.open]),
      log: [],
      check: gives({
        first: { _tag: "withdrawn", value: day },
        second: { _tag: "approval", value: { by: "a", at: day } },
        third: { _tag: "Timeout" }
      })
    }
  },

  "a child gives its result, stands once it has succeeded, and is undone before its error is the step's": (
    name,
    say
  ) => {
    const child = Workflow.make(`${name}: child`, { input: Schema.Int, success: Schema.Date, error: Declined })
      .init((n) => ({ n }))
      .step("hold", () => {}, { undo: (p) => say(`-hold ${p.n}`)() })
      .step("charge", (p) => (p.n === 3 ? declined : Effect.void))
      .afterSuccess("tell", () => {})
      .returning(() => day)
    return {
      workflow: make(name)
        .child("stands", child, () => 1)
        .child("undone", child, () => 2, { into: "at", undo: (p) => say(`refund ${p.at.getUTCFullYear()}`)() })
        .child("fails", child, () => 3, { retry: { attempts: 2 } }),
      log: ["-hold 3", "-hold 3", "refund 2031"],
      check: fails(declined)
    }
  },

  "a cancel undoes a child before its parent": (name, say) => {
    const began = Latch.makeUnsafe()
    const child = make(`${name}: child`)
      .step("hold", () => {}, { undo: say("-hold") })
      .step("stay", () => Effect.andThen(began.open, Effect.never))
    return {
      workflow: make(name)
        .step("open", () => {}, { undo: say("-open") })
        .child("child", child, () => undefined),
      drive: ({ cancel }) => Effect.andThen(began.await, cancel),
      log: ["-hold", "-open"],
      check: isCancelled
    }
  },

  "a policy as a child gives its outcome": (name) => {
    const policy = Policy.make<{ sku: string }>(`${name}: child`).input(Gate.rejectIf("blank", (it) => it.sku === ""))
    return {
      workflow: make(name)
        .child("blank", policy, () => ({ sku: "" }), { into: "rejected" })
        .child("full", policy, () => ({ sku: "a" }), { into: "processed" }),
      log: [],
      check: gives({
        rejected: { _tag: "Rejected", item: { sku: "" }, gate: "blank" },
        processed: { _tag: "Processed", item: { sku: "a" } }
      })
    }
  },

  "a policy as a guard refuses with every reason": (name, say) => ({
    workflow: Workflow.make<{ age: number }>(name)
      .guard(
        "eligible",
        Policy.make<{ age: number }>("SignUp").input(
          Gate.all([
            Gate.rejectIf("young", (it) => it.age < 18, { reason: (it) => `${it.age}` }),
            Gate.rejectIf("closed", () => true)
          ])
        )
      )
      .step("never", say("never")),
    request: { age: 12 },
    log: [],
    check: fails(
      new Policy.Refused({
        policy: "SignUp",
        gate: "young",
        reasons: [{ gate: "young", reason: "12" }, { gate: "closed" }]
      })
    )
  }),

  "a policy processes what its gates admit": (name, say) => ({
    workflow: Policy.make(name, { input: Line })
      .input(Gate.parallel([Gate.rejectIf("old", (line: Line) => line.due < day), Gate.make("ok", () => "Continue")]))
      .process("label", (line) => ({ text: line.label }))
      .output("publish", say("publish")),
    request: { sku: "a", due: day },
    log: ["publish"],
    check: (exit) => {
      const { _tag, item } = Option.getOrThrow(Exit.getSuccess(exit))
      expect([_tag, item.text, item.label]).toEqual(["Processed", "a@2031", "a@2031"])
    }
  }),

  "a policy's rejection is a value": (name, say) => ({
    workflow: Policy.make(name, { input: Line })
      .input(Gate.rejectIf("blank", (line: Line) => line.sku === ""))
      .process("never", say("never")),
    request: { sku: "", due: day },
    log: [],
    check: gives({ _tag: "Rejected", item: new Line({ sku: "", due: day }), gate: "blank" })
  })
}
