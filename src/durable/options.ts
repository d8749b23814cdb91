/** The options that every durable Layer takes. */
import { wholeNumber } from "../base/settings.ts"
import { type Encryption, type Keyring, keyringOf } from "./encryption/keyring.ts"
import type { Schedule } from "./scheduleTypes.ts"

/** How values are stored. Sizes are in bytes of JSON. Give every Layer on one database the same. */
export interface SizeOptions {
  /** For one request, patch, signal or result. Default 64 MiB, and at most 200 MiB. */
  readonly maxValueBytes?: number | undefined
  /** For all that one run stores. Default 256 MiB, or four values if that is more. */
  readonly maxRunBytes?: number | undefined
  /** Encrypts every value that is stored from now on. Once a Layer has named a current key, none writes without one. */
  readonly encryption?: Encryption | undefined
}

/** The option of a `layerClient` that only reads. */
export interface ReadOnlyOption {
  /**
   * Writes nothing, not even a migration, and so needs only read rights. It reads the tables of the release before as
   * they are. Whatever would write fails with a `StoreError`.
   */
  readonly readOnly?: boolean | undefined
}

/** The options of a Layer that executes runs. */
export interface RunnerOptions<W, S = Schedule<W>> extends SizeOptions {
  /** Every workflow and policy to execute, in every version that still has unfinished runs. */
  readonly workflows: ReadonlyArray<W>
  /** What starts runs at set times. Their workflows, and the children of all, need not be listed. */
  readonly schedules?: ReadonlyArray<S> | undefined
  /** How many runs this process works on at once. A run that waits does not count. Default 1,000. */
  readonly maxActiveRuns?: number | undefined
  /** How often in a row a run is tried again after its process died with no progress made. Default 3. */
  readonly maxRecoveries?: number | undefined
}

/** The names of `SizeOptions`. */
export const sizeOptionNames: ReadonlyArray<string> = ["maxValueBytes", "maxRunBytes", "encryption"]

/** The names of `RunnerOptions`. */
export const runnerOptionNames: ReadonlyArray<string> = [
  "workflows",
  "schedules",
  "maxActiveRuns",
  "maxRecoveries",
  ...sizeOptionNames
]

/** The options, checked and with their defaults. */
export interface Limits {
  readonly maxValueBytes: number
  readonly maxRunBytes: number
  readonly maxActiveRuns: number
  readonly maxRecoveries: number
  readonly keyring: Keyring
}

const mebibyte = 1 << 20

// A value is escaped once more on its way to PostgreSQL, and a JavaScript string holds about 512 MiB.
const mostValueBytes = 200 * mebibyte

/** Reads the options of the Layer called `what`. */
export const limitsOf = (what: string, options: Omit<RunnerOptions<unknown>, "workflows">): Limits => {
  const maxValueBytes = wholeNumber(`${what}: maxValueBytes`, options.maxValueBytes ?? 64 * mebibyte, 1024)
  if (maxValueBytes > mostValueBytes) {
    throw new RangeError(`${what}: maxValueBytes must be at most ${mostValueBytes} (200 MiB), not ${maxValueBytes}`)
  }
  const runBytes = options.maxRunBytes ?? Math.max(256 * mebibyte, 4 * maxValueBytes)
  return {
    maxValueBytes,
    maxRunBytes: wholeNumber(`${what}: maxRunBytes`, runBytes, 1024),
    maxActiveRuns: wholeNumber(`${what}: maxActiveRuns`, options.maxActiveRuns ?? 1000),
    maxRecoveries: wholeNumber(`${what}: maxRecoveries`, options.maxRecoveries ?? 3),
    keyring: keyringOf(what, options.encryption)
  }
}
