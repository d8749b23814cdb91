/** Paired rounds of durable engines, with one caller and with 100. */
import { scaled } from "./durable-databases.ts"
import { type Engine, withCallers } from "./durable-engines.ts"
import { compare, figure, target } from "./measure.ts"

/** A contender, and how many times its speed ours is to have with each number of callers at which it runs. */
export interface Rival {
  readonly engine: Engine
  readonly goals: { readonly 1: number; readonly 100?: number }
}

/** Races our engine against its rivals, and closes them all. */
export const race = async (where: string, ours: Engine, rivals: Record<string, Rival>): Promise<void> => {
  try {
    for (const callers of [1, 100] as const) {
      const running = Object.entries(rivals).filter(([, { goals }]) => callers in goals)
      const others = running.map(([name, { engine }]) => [name, withCallers(callers, engine)])
      const contenders = { switchyard: withCallers(callers, ours), ...Object.fromEntries(others) }
      const title = `${where}, ${callers === 1 ? "one caller" : `${callers} callers`}`
      const measured = await compare(title, contenders, () => 0, { rounds: 7, roundMillis: scaled(1500) })
      const rates = Object.entries(measured.micros).map(([name, each]) => `${name} ${figure((callers * 1e6) / each)}`)
      console.log(`  runs a second: ${rates.join(", ")}`)
      for (const [name, { goals }] of running) {
        target(`times the speed of ${name}`, measured.ratio(name, "switchyard"), { atLeast: goals[callers]! })
      }
    }
  } finally {
    for (const engine of [ours, ...Object.values(rivals).map(({ engine }) => engine)]) await engine.close()
  }
}
