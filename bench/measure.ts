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

const quantile = (values: ReadonlyArray<number>, share: number): number => {
  const sorted = values.toSorted((a, b) => a - b)
  const position = (sorted.length - 1) * share
  const [below, above] = [sorted[Math.floor(position)]!, sorted[Math.ceil(position)]!]
  return below + (above - below) * (position % 1)
}

export const median = (values: ReadonlyArray<number>): number => quantile(values, 0.5)

/** A median, and the quartiles between which half of the rounds lie. */
export interface Spread {
  readonly median: number
  readonly low: number
  readonly high: number
}

export const spreadOf = (values: ReadonlyArray<number>): Spread => ({
  median: median(values),
  low: quantile(values, 0.25),
  high: quantile(values, 0.75)
})

export const figure = (value: number): string =>
  value >= 100 ? Math.round(value).toLocaleString("en") : value.toPrecision(3)

const withSpread = ({ high, low, median }: Spread, unit = ""): string =>
  `${figure(median)}${unit} (${figure(low)} to ${figure(high)})`

/** What `compare` measured. Two contenders are set against each other within each round, before the median is taken. */
export interface Comparison<Name extends string> {
  /** The median time of one run, in microseconds. */
  readonly micros: Record<Name, number>
  /** The time of `a` divided by that of `b`. */
  readonly ratio: (a: Name, b: Name) => Spread
  /** The time of `a` less that of `b`, in microseconds. */
  readonly difference: (a: Name, b: Name) => Spread
}

/**
 * Times every contender once in each round, and prints its median time and its median ratio to the first contender.
 * A shared machine can halve its speed for seconds on end, which mostly cancels out of a ratio within one round.
 *
 * Every round's result must equal `expected(n)` for the last number `n` of that round.
 */
export const compare = async <Name extends string>(
  title: string,
  contenders: Record<Name, Contender>,
  expected: (n: number) => unknown,
  { rounds = 15, roundMillis = 60 } = {}
): Promise<Comparison<Name>> => {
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
    // Every other round runs backwards, so that no contender always follows the same one.
    const order = round % 2 === 0 ? entries : entries.toReversed()
    for (const entry of order) entry.micros.push(((await time(entry)) * 1000) / entry.times)
  }

  const roundsOf = Object.fromEntries(entries.map(({ micros, name }) => [name, micros]))
  const paired = (a: string, b: string, combine: (a: number, b: number) => number): Spread =>
    spreadOf(roundsOf[a]!.map((micros, round) => combine(micros, roundsOf[b]![round]!)))
  const ratio = (a: string, b: string): Spread => paired(a, b, (x, y) => x / y)

  console.log(`\n${title}: medians of ${rounds} rounds, with their quartiles`)
  for (const { micros, name } of entries) {
    const againstFirst = name === entries[0]!.name ? "" : withSpread(ratio(name, entries[0]!.name), "×")
    console.log(`  ${name.padEnd(44)}${withSpread(spreadOf(micros), " µs").padEnd(32)}${againstFirst}`.trimEnd())
  }
  return {
    micros: Object.fromEntries(entries.map(({ micros, name }) => [name, median(micros)])) as Record<Name, number>,
    ratio,
    difference: (a, b) => paired(a, b, (x, y) => x - y)
  }
}

/** Prints a figure beside its target. A miss is shown, and does not stop the other benchmarks. */
export const target = (
  what: string,
  measured: number | Spread,
  bound: { readonly atMost: number } | { readonly atLeast: number }
): void => {
  const value = typeof measured === "number" ? measured : measured.median
  const shown = typeof measured === "number" ? figure(measured) : withSpread(measured)
  const [met, goal] =
    "atMost" in bound
      ? [value <= bound.atMost, `at most ${bound.atMost}`]
      : [value >= bound.atLeast, `at least ${bound.atLeast}`]
  console.log(`  ${met ? "met   " : "MISSED"} ${what}: ${shown}, target ${goal}`)
}

/** Measures a size and ten times that, in turns. */
export const pairs = async <A>(size: number, rounds: number, measure: (size: number) => Promise<A>) => {
  const measured: Array<{ readonly small: A; readonly large: A }> = []
  for (let round = 0; round < rounds; round++) {
    if (round % 2 === 0) measured.push({ small: await measure(size), large: await measure(10 * size) })
    else measured.push({ large: await measure(10 * size), small: await measure(size) })
  }
  return {
    small: (of: (it: A) => number) => median(measured.map(({ small }) => of(small))),
    large: (of: (it: A) => number) => median(measured.map(({ large }) => of(large))),
    growth: (of: (it: A) => number) => spreadOf(measured.map(({ large, small }) => of(large) / of(small)))
  }
}
