/** Five durable steps with encryption and without, and how long `reencrypt` and `erase` take. */
import { Effect, ManagedRuntime, Redacted } from "effect"
import { randomBytes } from "node:crypto"
import { Durable } from "../dist/durable/index.js"
import { type Kind, runParts, scaled } from "./durable-databases.ts"
import { type Engine, fiveSteps, runnerOn, withCallers } from "./durable-engines.ts"
import { compare, figure, target } from "./measure.ts"

const five = fiveSteps()
const encryption = { keys: { a: Redacted.make(randomBytes(32)) }, current: "a" }

const runtimeOn = (db: string, keys?: Durable.Encryption) =>
  ManagedRuntime.make(runnerOn(db, { workflows: [five], encryption: keys }))

const engineOn = (db: string, keys?: Durable.Encryption): Engine => {
  const runtime = runtimeOn(db, keys)
  return { run: (n) => runtime.runPromise(Durable.run(five, { id: crypto.randomUUID(), n })), close: runtime.dispose }
}

const speed = async (kind: Kind): Promise<void> => {
  const [plain, encrypted] = [engineOn(await kind.empty()), engineOn(await kind.empty(), encryption)]
  for (const callers of [1, 100]) {
    const contenders = { plain: withCallers(callers, plain), encrypted: withCallers(callers, encrypted) }
    const title = `${kind.name}, ${callers === 1 ? "one caller" : `${callers} callers`}`
    const measured = await compare(title, contenders, () => 0, { rounds: 15, roundMillis: scaled(500) })
    const rates = Object.entries(measured.micros).map(([name, each]) => `${name} ${figure((callers * 1e6) / each)}`)
    console.log(`  runs a second: ${rates.join(", ")}`)
    target("times the speed without encryption", measured.ratio("plain", "encrypted"), { atLeast: 0.8 })
  }
  await Promise.all([plain.close(), encrypted.close()])
}

const upkeep = async (kind: Kind): Promise<void> => {
  const db = await kind.empty()
  const plain = engineOn(db)
  const perCaller = scaled(100)
  await withCallers(100, plain)(perCaller)
  await plain.close()
  const runs = 100 * perCaller
  const before = await kind.bytes(db)

  const runtime = runtimeOn(db, encryption)
  await runtime.runPromise(Effect.void)
  const timed = async <A>(work: Effect.Effect<A, unknown, Durable.Durable>): Promise<readonly [A, number]> => {
    const start = performance.now()
    return [await runtime.runPromise(work), performance.now() - start]
  }
  const [count, millis] = await timed(Durable.reencrypt)
  if (count !== runs) throw new Error(`It reencrypted ${count} runs of ${runs}`)
  const [[last]] = await timed(Durable.list({ limit: 1 }))
  const [, eraseMillis] = await timed(Durable.erase({ run: last!.id }))
  await runtime.dispose()

  const after = await kind.bytes(db)
  console.log(`\n${kind.name}, ${figure(runs)} runs of five steps`)
  console.log(`  reencrypt: ${figure((runs * 1000) / millis)} runs a second`)
  console.log(`  bytes a run: ${figure(before / runs)} plain, ${figure(after / runs)} after reencrypt`)
  console.log(`  erasing one run from ${figure(after / 1e6)} MB: ${figure(eraseMillis)} ms`)
}

await runParts({ speed, upkeep })
