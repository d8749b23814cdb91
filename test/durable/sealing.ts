/** Keys, Layers with them, and the bytes of a database, for the tests of personal data. */
import { Effect, Redacted } from "effect"
import { Durable } from "effect-switchyard/durable"
import { execFileSync } from "node:child_process"
import { existsSync, realpathSync } from "node:fs"
import { dirname, join } from "node:path"
import { findProgram } from "../support/programs.ts"
import { isPostgres } from "./databases.ts"
import { until } from "./support.ts"

export const keyOf = (fill: number) => Redacted.make(new Uint8Array(32).fill(fill))
export const [a, b] = [keyOf(1), keyOf(2)]
export const underA = { keys: { a }, current: "a" }
export const underB = { keys: { a, b }, current: "b" }
export const onlyB = { keys: { b }, current: "b" }

/** All that a thief would get: a SQLite file with its log, or a `pg_dump`. Another process reads, so no lock is lost. */
export const bytesOf = (db: string): string => {
  const read = (program: string, ...args: Array<string>) =>
    execFileSync(program, args, { encoding: "latin1", maxBuffer: 1 << 28 })
  if (isPostgres(db)) return read(join(dirname(realpathSync(findProgram("initdb")!)), "pg_dump"), db)
  return read("cat", ...[db, `${db}-wal`].filter(existsSync))
}

/** The words that begin with `MARK-` in a database's bytes. */
export const marksIn = (db: string) => [...new Set(bytesOf(db).match(/MARK-[a-z]+/g))].sort()

export const found = (run: Durable.Target) => Effect.flatMap(Durable.find(run), Effect.fromOption)

export const once = (run: Durable.Target, test: (run: Durable.Run) => boolean) =>
  Effect.andThen(until(Effect.map(found(run), test)), found(run))

export const held = (run: Durable.Target) => once(run, ({ onHold }) => onHold)
export const settled = (run: Durable.Target) => once(run, (it) => it.settled)
