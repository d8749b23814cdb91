/** Keeps a table's rows in step with its file. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as FileSystem from "effect/FileSystem"
import * as Option from "effect/Option"
import { printable } from "../../data/printable.ts"
import type { Holder } from "../rules.ts"

/** What changes when a file is written or replaced. A watcher would miss a swapped link, and most network drives. */
export const stampOf = (path: string): Effect.Effect<string, never, FileSystem.FileSystem> =>
  Effect.match(
    FileSystem.FileSystem.use((fs) => fs.stat(path)),
    {
      onFailure: ({ reason }) => reason._tag,
      onSuccess: ({ ino, mode, mtime, size }) =>
        [Option.getOrUndefined(ino), mode, Option.getOrUndefined(mtime)?.getTime(), size].join()
    }
  )

/** Looks at the file every `millis`, for ever. `loaded` is its stamp from before the holder's rules were read. */
export const keepLoaded: (
  path: string,
  millis: number,
  holder: Holder,
  loaded: string,
  read: Effect.Effect<Holder["current"], { readonly message: string }, FileSystem.FileSystem>
) => Effect.Effect<never, never, FileSystem.FileSystem> = Effect.fnUntraced(
  function* (path, millis, holder, loaded, read) {
    let seen = loaded
    let hasFailed = false
    while (true) {
      yield* Effect.sleep(millis)
      const previous = seen
      seen = yield* stampOf(path)
      // Half of a CSV file can be a valid table, so a file is read only once it has stood still between two looks.
      if (seen === loaded || seen !== previous) continue
      const exit = yield* Effect.exit(read)
      if ((yield* stampOf(path)) !== seen) continue
      loaded = seen
      const { digest, table } = holder.current
      const name = printable(JSON.stringify(table))
      if (exit._tag === "Failure") {
        const why = (Cause.squash(exit.cause) as Error).message
        yield* Effect.logError(`The table ${name} keeps its rules ${digest}. ${why}`)
      } else {
        holder.current = exit.value
        if (hasFailed || exit.value.digest !== digest) {
          yield* Effect.logInfo(
            `The table ${name} has the rules ${exit.value.digest} from ${printable(path)}, in place of ${digest}`
          )
        }
      }
      hasFailed = exit._tag === "Failure"
    }
  }
)
