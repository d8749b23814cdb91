/** Moving all that is stored to the current key. */
import * as Effect from "effect/Effect"
import { lacksKey } from "../encryption/envelope.ts"
import { reencrypt } from "../encryption/reencrypt.ts"
import { StoreError } from "../errors.ts"
import { scrub } from "../store/scrub.ts"
import { type ClientParts, outsideTransactions, type Stored } from "./parts.ts"

/** How many runs a pass has changed, and the name of the key that they are now under. */
export interface Reencrypted {
  readonly count: number
  readonly key: string
}

/** Makes one pass. */
export const reencryptWith: (parts: ClientParts) => Stored<Reencrypted> = Effect.fnUntraced(function* (parts) {
  const { database, guard, limits, withMode } = parts
  yield* outsideTransactions(parts, "reencrypt")
  const mode = yield* guard(withMode(Effect.succeed))
  if (typeof mode === "string") {
    const why =
      mode === "keyless" ? lacksKey : "this Layer has no current key. Name one in encryption (SWITCHYARD_CURRENT_KEY)"
    return yield* new StoreError({ reason: "Encryption", message: `Cannot reencrypt: ${why}` })
  }
  const count = yield* guard(reencrypt(database, limits.keyring, mode))
  // Even after a pass that changed nothing, as the one before may have been stopped just here.
  yield* guard(scrub(database, "Every value is encrypted. Reencrypt again to clear the file"))
  return { count, key: mode.name }
})
