/** Every addition that this release knows. */
import type { Addition } from "./addition.ts"
import { encryption } from "./encryption.ts"
import { families } from "./families.ts"
import { journalAdditions } from "./journal.ts"
import { revisions } from "./revisions.ts"
import { rollsAdditions } from "./rolls.ts"
import { talk } from "./talk.ts"

/** In the order in which they are applied. */
export const additions: ReadonlyArray<Addition> = [
  revisions,
  families,
  ...journalAdditions,
  ...rollsAdditions,
  talk,
  encryption
]
