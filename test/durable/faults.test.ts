/** A short bad day on each database. bench/durable-faults.ts plays longer ones, and one that must fail. */
import { Effect } from "effect"
import { expect, test } from "vitest"
import { databases } from "./databases.ts"
import { playBadDay } from "./faults/harness.ts"
import questions from "./faults/questions.ts"
import releases from "./faults/releases.ts"
import renewals from "./faults/renewals.ts"
import transfers from "./faults/transfers.ts"

const { kinds } = databases()

test.concurrent.for(kinds)(
  "on $name, through failing statements and killed and frozen workers, every transfer ends, balances and repeats no finished step",
  { timeout: 300_000 },
  async (kind) => {
    const summary = await playBadDay(transfers, { db: await kind.create(), seed: 1, blows: 2 })
    expect(summary).toMatch(/\([1-9]\d* succeeded, [1-9]\d* failed, [1-9]\d* cancelled\)/)
  }
)

test.concurrent.for(kinds)(
  "on $name, through the same, no limit is passed, each child starts once, and no tick is doubled or lost",
  { timeout: 300_000 },
  async (kind) => {
    const summary = await playBadDay(renewals, { db: await kind.create(), seed: 1, blows: 2 })
    expect(summary).toMatch(/^[1-9]\d+ children, at most [3-6] at once, and [1-9]\d* ticks$/)
  }
)

test.concurrent.for(kinds)(
  "on $name, through a roll forward and back, each run has a runner of its version or says so, and limits and ticks hold",
  { timeout: 300_000 },
  async (kind) => {
    const summary = await playBadDay(releases, { db: await kind.create(), seed: 1, blows: 0 })
    expect(summary).toMatch(/^[1-9]\d* runs of version 1 and [1-9]\d* of version 2, at most [1-4] at once, and [1-9]/)
  }
)

test.concurrent.for(kinds)(
  "on $name, through failing statements and killed and frozen workers, no asker is misled or gets another's answer",
  { timeout: 300_000 },
  async (kind) => {
    const summary = await playBadDay(questions, { db: await kind.create(), seed: 1, blows: 2 })
    expect(summary).toMatch(/^[1-9]\d* answered, [1-9]\d* withdrawn, and [1-9]\d* taken with no answer$/)
  }
)

test.concurrent.for(kinds)(
  "on $name, every transfer ends and balances with encryption on, and a key that changes with each worker",
  { timeout: 300_000 },
  async (kind) => {
    const db = await kind.create()
    const summary = await playBadDay(transfers, { db, seed: 2, blows: 2, isEncrypted: true })
    expect(summary).toMatch(/\([1-9]\d* succeeded, [1-9]\d* failed, [1-9]\d* cancelled\)/)
    const plain = kind.query(db, "SELECT count(*) FROM switchyard_journal WHERE entry NOT LIKE '%sealedBy%'")
    expect(await Effect.runPromise(plain)).toBe("0")
  }
)
