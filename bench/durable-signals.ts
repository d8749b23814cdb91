/** What a signal costs a run that also has many sleeping items. */
import { Effect, ManagedRuntime, Schedule, Schema } from "effect"
import { Durable } from "../dist/durable/index.js"
import { Signal, Workflow } from "../dist/index.js"
import { type Kind, scaled } from "./durable-databases.ts"
import { runnerOn } from "./durable-engines.ts"
import { awaited, compare, figure, median, spreadOf, target } from "./measure.ts"

const poke = Signal.make("poke", Schema.Int)

/** Starts a run with so many sleeping items, and gives what sends it a signal and waits until it is at rest again. */
const withSleepers = async (kind: Kind, items: number) => {
  let taken = -1
  const workflow = Workflow.make("Sleepers").parallel("both", {
    sleeping: (b) =>
      b.forEach(
        "items",
        () => Array.from({ length: items }, (_, i) => i),
        (b) => b.sleep("nap", "1 day"),
        { concurrency: items }
      ),
    listening: (b) =>
      b.loop(
        "rounds",
        (b) => b.waitFor("wait", poke, { deadline: "1 day" }).step("note", (p) => void (taken = p.poke)),
        { until: () => false, max: 1_000_000 }
      )
  })
  const { dispose, runPromise } = ManagedRuntime.make(runnerOn(await kind.empty(), { workflows: [workflow] }))
  const id = await runPromise(Durable.start(workflow, undefined))
  const atRest = (n: number) =>
    Effect.repeat(
      Effect.suspend(() => (taken === n ? Durable.status(id) : Effect.succeed("running"))),
      { until: (status) => status === "waiting", schedule: Schedule.spaced(1) }
    )
  await runPromise(atRest(-1))
  let sent = 0
  /** The processor's microseconds for each signal, in each call. Waiting for rest adds the same idle time to both sizes. */
  const processor: Array<number> = []
  const send = awaited(() => runPromise(Effect.andThen(Signal.send(poke, id, ++sent), atRest(sent))))
  const signal = async (times: number) => {
    const before = process.cpuUsage()
    await send(times)
    const { system, user } = process.cpuUsage(before)
    processor.push((system + user) / times)
  }
  return { dispose, processor, signal }
}

export const signals = async (kind: Kind): Promise<void> => {
  const sizes = [100, scaled(10_000)] as const
  const [few, many] = [await withSleepers(kind, sizes[0]), await withSleepers(kind, sizes[1])]
  const title = `A signal beside ${sizes.map(figure).join(" and ")} sleeping items on ${kind.name}`
  const measured = await compare(title, { few: few.signal, many: many.signal }, () => undefined, { roundMillis: 400 })
  target("time beside many", measured.ratio("many", "few"), { atMost: 2 })
  // Each round is a lap and a timed call, so the last calls of both are pairs.
  const [ofFew, ofMany] = [few.processor.slice(-30), many.processor.slice(-30)]
  console.log(`  µs of this process's processor time: ${figure(median(ofFew))} and ${figure(median(ofMany))}`)
  target("processor time beside many", spreadOf(ofMany.map((micros, i) => micros / ofFew[i]!)), { atMost: 2 })
  await Promise.all([few.dispose(), many.dispose()])
}
