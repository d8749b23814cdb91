/** `switchyard explain --table`: which rows decide each record of a file, and which come close. */
import * as Effect from "effect/Effect"
import type * as FileSystem from "effect/FileSystem"
import * as Result from "effect/Result"
import type * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import type * as Stdio from "effect/Stdio"
import * as Stream from "effect/Stream"
import * as Records from "../records/Records.ts"
import { moduleSide, tableNamed } from "./compare/sides.ts"
import { cannotStart, codes, Quit } from "./exit.ts"
import { jsonLine, toJson } from "./json.ts"
import { Screen } from "./screen.ts"
import { openSource } from "./source.ts"

/** Explains each record, which is read as the table's own input. It fails if one is invalid or gets no answer. */
export const explainTable: (
  given: Readonly<Record<"module" | "file" | "table", string>> & {
    readonly json: boolean
    readonly reader: Records.Options
  }
) => Effect.Effect<void, Quit, Screen | Scope.Scope | FileSystem.FileSystem | Stdio.Stdio> = Effect.fnUntraced(
  function* (given) {
    const screen = yield* Screen
    const side = yield* moduleSide(given.module, undefined)
    const { holder, table } = yield* tableNamed(side, given.table)
    const { bytes, name } = yield* openSource(given.file)
    let hasFailed = false
    const print = ({ line, record, result: read }: Records.Entry<unknown>): void => {
      if (Result.isFailure(read)) {
        hasFailed = true
        if (given.json) return screen.print(jsonLine({ record, status: "invalid", error: toJson(read.failure) }))
        return screen.note(`record ${record} is invalid: ${read.failure.message}`)
      }
      const explanation = holder.current.explain(read.success)
      const { result, ...rows } = explanation
      hasFailed ||= Result.isFailure(result)
      if (!given.json) return screen.print(`record ${record}, line ${line}\n${explanation}\n`)
      const outcome = Result.isSuccess(result)
        ? { status: "succeeded", result: result.success }
        : { status: "failed", error: result.failure }
      screen.print(jsonLine(toJson({ record, ...outcome, ...rows })))
    }
    yield* Records.fromBytes(bytes, table.input as Schema.Codec<unknown, unknown>, { ...given.reader, name }).pipe(
      Stream.takeWhile(() => screen.broken() === undefined),
      Stream.runForEach((entry) => Effect.map(screen.ready, () => print(entry))),
      Effect.mapError(({ message }) => cannotStart(message)),
      Effect.provideContext(side.services)
    )
    if (hasFailed) return yield* new Quit({ code: codes.failed })
  }
)
