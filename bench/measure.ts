/** Times contenders against each other in one process. Their rounds take turns, so that drift hits all alike. */
import { Context, Effect } from "effect"
import { deepStrictEqual } from "node:assert/strict"
import { setImmediate } from "node:timers/promises"

/** Does the work for the numbers 0 to `times - 1`, and gives the last result. */
export type Contender = (times: number) => Promise<unknown> | unknown

/** Repeats an Effect on one fiber, as a service that is written in Effect would run it. */
export const inEffect =
  (
    work: (n: number) => Effect.Effect<unknown, unknown>,
    context: Context.Context<never> = Context.empty()
  ): Contender =>
  (times) => {
    let n = 0
    let last: unknown
    const loop = Effect.whileLoop({ while: () => n < times, body: () => work(n++), step: (value) => (last = value) })
    return Effect.runPromiseWith(context)(Effect.map(loop, () => last))
  }

/** Repeats an asynchronous function. */
export const awaited =
  (work: (n: number) => PromiseLike<unknown> | unknown): Contender =>
  async (times) => {
    let last: unknown
    for (let n = 0; n < times; n++) last = await work(n)
    return last
  }

export const median = (values: ReadonlyArray<number>): number => values.toSorted((a, b) => a - b)[values.length >> 1]!

export const figure = (value: number): string =>
  value >= 100 ? Math.round(value).toLocaleString("en") : value.toPrecision(3)

/**
 * Prints and gives the time of one run in each contender's fastest round, in microseconds. A shared machine can halve its
 * speed for seconds on end, which a median would charge to whoever ran then.
 *
 * Every round's result must equal `expected(n)` for the last number `n` of that round.
 */
export const compare = async <Name extends string>(
  title: string,
  contenders: Record<Name, Contender>,
  expected: (n: number) => unknown,
  { rounds = 15, roundMillis = 60 } = {}
): Promise<Record<Name, number>> => {
  const entries = Object.entries<Contender>(contenders).map(([name, run]) => ({
    name,
    run,
    times: 1,
    micros: [] as Array<number>
  }))
  const time = async ({ name, run, times }: (typeof entries)[number]): Promise<number> => {
    // An untimed lap absorbs the garbage and the pending work of the contender before. A forced collection would
    // also throw away optimized code, which no running service does.
    await setImmediate()
    if (times >= 8) await run(times / 4)
    await setImmediate()
    const start = performance.now()
    const result = await run(times)
    const millis = performance.now() - start
    deepStrictEqual(result, expected(times - 1), `${title}: ${name} gave a wrong result`)
    return millis
  }
  // Warms each one up, twice over, while finding how many runs fill a round.
  for (const entry of [...entries, ...entries]) while ((await time(entry)) < roundMillis / 1.5) entry.times *= 2
  for (let round = 0; round < rounds; round++) {
    for (const entry of entries) entry.micros.push(((await time(entry)) * 1000) / entry.times)
  }
  const fastest = entries.map(({ micros, name }) => [name, Math.min(...micros)] as const)
  console.log(`\n${title}`)
  for (const [name, micros] of fastest) {
    console.log(`  ${name.padEnd(44)}${figure(micros).padStart(9)} µs${figure(micros / fastest[0]![1]).padStart(9)}×`)
  }
  return Object.fromEntries(fastest) as Record<Name, number>
}

/** Prints a figure beside its target. A miss is shown, and does not stop the other benchmarks. */
export const target = (
  what: string,
  value: number,
  bound: { readonly atMost: number } | { readonly atLeast: number }
): void => {
  const [met, goal] =
    "atMost" in bound
      ? [value <= bound.atMost, `at most ${bound.atMost}`]
      : [value >= bound.atLeast, `at least ${bound.atLeast}`]
  console.log(`  ${met ? "met   " : "MISSED"} ${what}: ${figure(value)} (target: ${goal})`)
}
