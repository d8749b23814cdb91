/** Asking, signal ids, deadlines, progress and `require`: what must mean the same in-process and durably. */
import { Cause, DateTime, Effect, Exit, Fiber, Latch, Option, Schema } from "effect"
import { Gate, Policy, Signal, Workflow } from "effect-switchyard"
import { expect } from "vitest"
import type { scenarios } from "./scenarios.ts"

const double = Signal.make("double", Schema.Int, { reply: Schema.Int })
const go = Signal.make("go", Schema.Int)
const hour = { deadline: "1 hour" } as const
const day = new Date("2031-02-03T04:05:06.007Z")

const gives = (value: unknown) => (exit: Exit.Exit<any, any>) => expect(exit).toStrictEqual(Exit.succeed(value))
const fails = (error: unknown) => (exit: Exit.Exit<any, any>) => expect(exit).toStrictEqual(Exit.fail(error))
const dies = (message: RegExp) => (exit: Exit.Exit<any, any>) => {
  expect(Exit.hasDies(exit)).toBe(true)
  expect((Cause.squash((exit as any).cause) as Error).message).toMatch(message)
}
const answers = (asked: Effect.Effect<unknown>, value: unknown) =>
  Effect.map(asked, (answer) => expect(answer).toStrictEqual(value))
const unanswered = (asked: Effect.Effect<unknown>, taken: boolean, reason: string) =>
  Effect.map(asked, (error) => expect(error).toMatchObject({ _tag: "Unanswered", taken, reason }))
const inTurn = (...steps: Array<Effect.Effect<unknown>>) => Effect.all(steps, { discard: true })

const scored = Policy.make<{ score: number }>("Scored", { version: 3 }).input(
  Gate.rejectIf("low", (it) => it.score < 600, { reason: (it) => `${it.score} is below 600` })
)

export const talkScenarios: typeof scenarios = {
  "an asker gets its answer through the reply's Schema": (name) => {
    const due = Signal.make("due", Schema.Date, { reply: Schema.Option(Schema.Date) })
    return {
      workflow: Workflow.make(name)
        .waitFor("asked", due, hour)
        .sleep("think", 5)
        .reply("answer", due, (p) => Option.some(p.due))
        .reply("again", due, () => Option.none())
        .returning(() => "done"),
      drive: ({ ask }) => answers(ask(due, day), Option.some(day)),
      log: [],
      check: gives("done")
    }
  },

  "many askers of one loop each get their own answer": (name) => ({
    workflow: Workflow.make(name)
      .loop("serve", (b) => b.waitFor("asked", double, hour).reply("answer", double, (p) => p.double * 2), {
        until: (_, round) => round === 12,
        max: 12
      })
      .returning(() => "done"),
    drive: ({ ask }) =>
      Effect.forEach(Array(12).keys(), (n) => answers(ask(double, n), n * 2), { concurrency: "unbounded" }),
    log: [],
    check: gives("done")
  }),

  "items that run side by side each answer the asker that they took": (name) => ({
    workflow: Workflow.make(name)
      .forEach(
        "desks",
        () => [30, 1, 15],
        (b) =>
          b
            .waitFor("asked", double, hour)
            .sleep("think", (p) => p.item)
            .reply("answer", double, (p) => p.double * 2),
        { concurrency: 3 }
      )
      .returning(() => "done"),
    drive: ({ ask }) => Effect.forEach([1, 2, 3], (n) => answers(ask(double, n), n * 2), { concurrency: 3 }),
    log: [],
    check: gives("done")
  }),

  "a question that a branch took is answered after the block, and not by its sibling": (name) => ({
    workflow: Workflow.make(name)
      .parallel("both", {
        takes: (b) => b.waitFor("asked", double, hour),
        sibling: (b) => b.waitFor("go", go, hour).reply("wrong", double, () => -1)
      })
      .reply("answer", double, (p) => p.double * 2)
      .returning(() => "done"),
    drive: ({ ask, send }) =>
      Effect.all([answers(ask(double, 4), 8), Effect.delay(send(go, 0), 50)], { concurrency: 2 }),
    log: [],
    check: gives("done")
  }),

  "detached work answers the question that was taken before it, after the run has ended": (name) => ({
    workflow: Workflow.make(name)
      .waitFor("asked", double, hour)
      .detach("later", (b) => b.sleep("think", 60).reply("answer", double, (p) => p.double * 2))
      .returning(() => "done"),
    drive: ({ ask }) => answers(ask(double, 4), 8),
    log: [],
    check: gives("done")
  }),

  "a reply to a signal that was only sent reaches no earlier asker": (name) => ({
    workflow: Workflow.make(name)
      .waitFor("first", double, hour)
      .waitFor("second", double, hour)
      .reply("answer", double, (p) => p.double * 2)
      .returning((p) => p.double),
    drive: ({ ask, send }) => inTurn(unanswered(ask(double, 1), true, "NoReply"), send(double, 2)),
    log: [],
    check: gives(2)
  }),

  "an asker is told at once when the run goes past its reply": (name) => ({
    workflow: Workflow.make(name)
      .loop(
        "serve",
        (b) =>
          b.waitFor("asked", double, hour).when(
            "even",
            (p) => p.double % 2 === 0,
            (b) => b.reply("answer", double, (p) => p.double * 2)
          ),
        { until: (p) => p.double === 3, max: 5 }
      )
      .waitFor("go", go, hour)
      .returning(() => "done"),
    drive: ({ ask, send }) =>
      inTurn(
        unanswered(ask(double, 1), true, "NoReply"),
        answers(ask(double, 2), 4),
        unanswered(ask(double, 3), true, "NoReply"),
        send(go, 0)
      ),
    log: [],
    check: gives("done")
  }),

  "an asker is told when the run ends, whether or not it was taken": (name) => {
    const [taken, queued] = [Latch.makeUnsafe(), Latch.makeUnsafe()]
    return {
      workflow: Workflow.make(name)
        .waitFor("asked", double, hour)
        .step("fail", () => Effect.andThen(inTurn(taken.open, queued.await), Effect.fail("no")))
        .reply("answer", double, () => 0)
        .waitFor("never", double, hour),
      drive: ({ ask }) => {
        const hasty = inTurn(
          taken.await,
          unanswered(ask(double, 1, { id: "a", timeout: 200 }), true, "Timeout"),
          queued.open
        )
        const second = inTurn(taken.await, unanswered(ask(double, 2), false, "Ended"))
        return Effect.all([unanswered(ask(double, 1, { id: "a" }), true, "Ended"), second, hasty], { concurrency: 3 })
      },
      log: [],
      check: fails("no")
    }
  },

  "an asker is told at once when the run is past its last wait for the signal": (name) => ({
    workflow: Workflow.make(name)
      .waitFor("go", go, hour)
      .waitFor("asked", double, hour)
      .reply("answer", double, (p) => p.double * 2)
      .waitFor("more", go, hour)
      .returning((p) => p.double),
    drive: ({ ask, send }) =>
      inTurn(
        send(double, 1),
        Effect.all([unanswered(ask(double, 2), false, "NoReply"), Effect.delay(send(go, 0), 50)], { concurrency: 2 }),
        unanswered(ask(double, 3), false, "NoReply"),
        send(go, 0)
      ),
    log: [],
    check: gives(1)
  }),

  "an asker does not wait for a slow undo": (name) => {
    const told = Latch.makeUnsafe()
    return {
      workflow: Workflow.make(name)
        .step("reserve", () => {}, { undo: () => told.await })
        .waitFor("asked", double, hour)
        .step("fail", () => Effect.fail("no"))
        .reply("answer", double, () => 0),
      drive: ({ ask }) => inTurn(unanswered(ask(double, 1), true, "Ended"), told.open),
      log: [],
      check: fails("no")
    }
  },

  "an asker is told of a cancel": (name) => {
    const taken = Latch.makeUnsafe()
    return {
      workflow: Workflow.make(name)
        .waitFor("asked", double, hour)
        .step("work", () => Effect.andThen(taken.open, Effect.never))
        .reply("answer", double, () => 0),
      drive: ({ ask, cancel }) =>
        Effect.all([unanswered(ask(double, 1), true, "Ended"), Effect.andThen(taken.await, cancel)], {
          concurrency: 2
        }),
      log: [],
      check: (exit) => expect(Exit.hasInterrupts(exit)).toBe(true)
    }
  },

  "a question that timed out or whose asker was interrupted never acts, and its id is free again": (name) => ({
    workflow: Workflow.make(name)
      .waitFor("go", go, hour)
      .waitFor("asked", double, hour)
      .reply("answer", double, (p) => p.double * 2)
      .returning((p) => p.double),
    drive: ({ ask, send }) =>
      inTurn(
        unanswered(ask(double, 1, { id: "a", timeout: 30 }), false, "Timeout"),
        Effect.flatMap(Effect.forkChild(ask(double, 2)), (fiber) => Effect.delay(Fiber.interrupt(fiber), 50)),
        send(go, 0),
        answers(ask(double, 3, { id: "a" }), 6)
      ),
    log: [],
    check: gives(3)
  }),

  "askers with one id share one withdrawal or one answer, also after the end": (name, say) => ({
    workflow: Workflow.make(name)
      .waitFor("go", go, hour)
      .waitFor("asked", double, hour)
      .step("act", say("acted"))
      .reply("answer", double, (p) => p.double * 2)
      .waitForAny("more", [double], { deadline: 50 })
      .returning((p) => p.more._tag),
    drive: ({ ask, send }) =>
      Effect.gen(function* () {
        const withdrawn = (timeout: number) => unanswered(ask(double, 3, { id: "a", timeout }), false, "Timeout")
        yield* Effect.all([withdrawn(60_000), Effect.delay(withdrawn(80), 100)], { concurrency: 2 })
        const patient = answers(ask(double, 4, { id: "a" }), 8)
        yield* Effect.all([patient, patient, Effect.delay(send(go, 0), 50)], { concurrency: 3 })
        yield* Effect.delay(answers(ask(double, 5, { id: "a" }), 8), 150)
      }),
    log: ["acted"],
    check: gives("Timeout")
  }),

  "a signal with the same id comes once, even at the same moment": (name) => ({
    workflow: Workflow.make(name)
      .waitFor("first", go, hour)
      .waitFor("second", go, hour)
      .returning((p) => p.go),
    drive: ({ send }) =>
      inTurn(
        Effect.forEach([1, 1, 1, 1], (n) => send(go, n, { id: "a" }), { concurrency: 4 }),
        send(go, 2, { id: "b" }),
        Effect.delay(send(go, 1, { id: "a" }), 100)
      ),
    log: [],
    check: gives(2)
  }),

  "a send with the id of a waiting question keeps it from being withdrawn, and a sent id gets no answer": (name) => ({
    workflow: Workflow.make(name)
      .waitFor("go", go, hour)
      .waitFor("asked", double, hour)
      .reply("answer", double, (p) => p.double * 2)
      .returning((p) => p.double),
    drive: ({ ask, send }) =>
      inTurn(
        Effect.all(
          [
            unanswered(ask(double, 7, { id: "a", timeout: 1000 }), true, "Timeout"),
            Effect.delay(send(double, 7, { id: "a" }), 200)
          ],
          { concurrency: 2 }
        ),
        send(double, 8, { id: "b" }),
        unanswered(ask(double, 8, { id: "b" }), true, "Sent"),
        Effect.all([answers(ask(double, 7, { id: "a" }), 14), Effect.delay(send(go, 0), 50)], { concurrency: 2 })
      ),
    log: [],
    check: gives(7)
  }),

  "a deadline may be a moment": (name) => ({
    workflow: Workflow.make(name)
      .step("plan", () => ({ until: Date.now() + 80 }))
      .waitForAny("none", [double], { deadline: (p) => new Date(p.until) })
      .step("late", (p) => ({ isLate: Date.now() >= p.until - 2 }))
      .waitForAny("past", [go], { deadline: DateTime.makeUnsafe(0) })
      .waitFor("ahead", go, { deadline: day })
      .returning((p) => [p.none._tag, p.isLate, p.past._tag, p.go]),
    drive: ({ send }) => send(go, 1),
    log: [],
    check: gives(["Timeout", true, "Timeout", 1])
  }),

  ...Object.fromEntries(
    Object.entries({ "an invalid Date": new Date(NaN), "an object with no unit": { day: 1 }, null: null }).map(
      ([what, nonsense]) => [
        `a deadline that is ${what} is a defect`,
        (name) => ({
          workflow: Workflow.make(name).waitFor("wait", go, { deadline: () => nonsense as never }),
          log: [],
          check: dies(nonsense instanceof Date ? /"wait".*valid Date/ : /"wait".*finite duration/)
        })
      ]
    )
  ),

  "a sleep that is given a Date is a defect": (name) => ({
    workflow: Workflow.make(name).sleep("nap", () => day as never),
    log: [],
    check: dies(/"nap".*finite duration/)
  }),

  "progress that does not fit its Schema is a defect": (name, say) => ({
    workflow: Workflow.make(name, { progress: Schema.Int })
      .step("reserve", say("reserve"), { undo: say("release") })
      .progress("fits", () => 1)
      .progress("half", () => 0.5),
    log: ["reserve", "release"],
    check: dies(/"half".*does not fit its Schema/)
  }),

  "require lets an admitted payload through, and fails and undoes at a rejected one": (name, say) => ({
    workflow: Workflow.make(name)
      .step("score", () => ({ score: 700 }), { undo: say("undo score") })
      .require("first", scored)
      .step("rescore", () => ({ score: 500 }))
      .group("inner", (b) => b.require("second", scored))
      .step("pay", say("paid")),
    log: ["undo score"],
    check: fails(
      new Policy.Refused({ policy: "Scored", gate: "low", reasons: [{ gate: "low", reason: "500 is below 600" }] })
    )
  }),

  "an error that holdIf does not pass for goes on to the fallback": (name) => ({
    workflow: Workflow.make(name)
      .step("debit", () => Effect.fail("declined" as string), {
        retry: { attempts: 2 },
        holdIf: (error) => error === "outage",
        fallback: () => ({ paid: false })
      })
      .returning((p) => p.paid),
    log: [],
    check: gives(false)
  })
}
