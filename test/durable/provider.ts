/** For the tests of repairs: a provider whose calls can be made to go wrong, and a runner on the application's client. */
import { Effect, Layer } from "effect"
import { Durable } from "effect-switchyard/durable"
import { clientOf, createNotes, note, runnerOf } from "./bank.ts"
import type { Kind } from "./databases.ts"
import { settled } from "./scenes.ts"
import { silent } from "./support.ts"

export const makeProvider = () => {
  const calls: Array<string> = []
  const troubles = new Map<string, { how: "fail" | "die"; times: number }>()

  const answer = (name: string): Effect.Effect<void, string> => {
    calls.push(name)
    const trouble = troubles.get(name)
    if (trouble === undefined || trouble.times-- <= 0) return Effect.void
    return trouble.how === "fail" ? Effect.fail(`${name} is down`) : Effect.die(new TypeError(`a bug in ${name}`))
  }

  return {
    /** A step's function, which notes its call. */
    call: (name: string) => () => answer(name),
    /** A step's function that gives `patch` as it is at the time. */
    read:
      <Patch extends object>(name: string, patch: Patch) =>
      () =>
        Effect.as(answer(name), { ...patch }),
    /** The function of a transaction step. What it has committed is in `notes`. */
    pay: (name: string) => () => Effect.andThen(note(name), answer(name)),
    fails: (name: string, times = Infinity) => void troubles.set(name, { how: "fail", times }),
    dies: (name: string, times = Infinity) => void troubles.set(name, { how: "die", times }),
    mend: () => troubles.clear(),
    /** The calls since this was last asked. */
    takeCalls: () => calls.splice(0)
  }
}

export type Provider = ReturnType<typeof makeProvider>

export const once = { transaction: true } as const

/** Runs a program beside a runner, on a new database that has the table of `notes`. */
export const runOn = async (kind: Kind, workflows: Array<any>, program: Effect.Effect<unknown, unknown, any>) => {
  const db = await kind.create()
  const application = Layer.merge(clientOf(db, { maxConnections: 6 }), silent)
  const layer = Layer.provideMerge(
    runnerOf(db, workflows, db.startsWith("postgres:") ? { takeoverAfter: 20_000 } : {}),
    application
  )
  await Effect.runPromise(Effect.provide(Effect.andThen(createNotes, program), layer) as Effect.Effect<unknown>)
}

export const retried = (id: string) => Effect.andThen(Durable.retry(id), settled(id))

/** The run of a workflow that was started last. */
export const lastRunOf = (workflow: string) => Effect.map(Durable.list({ workflow, limit: 1 }), ([run]) => run!.id)
