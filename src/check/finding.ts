/** What the rules of a check give. */
import { pathOf, type Place } from "../workflow/front.ts"

/** Something that a rule has to say. */
export interface Finding {
  readonly severity: "error" | "warning"
  /**
   * The built-in rules are `missing`, `sibling`, `conditional`, `duplicate`, `unanswered`, `unheeded`, `undoInLoop` and
   * `noSchema`.
   */
  readonly rule: string
  /** The part that it is about, if it is about one. */
  readonly path?: string | undefined
  readonly key?: string | undefined
  readonly message: string
}

/** A name or a path as a message has it. */
export const quote = (text: string): string => JSON.stringify(text)

/** A warning whose message begins with the path of its place. */
export const warning = (rule: string, place: Place, what: string): Finding => ({
  severity: "warning",
  rule,
  path: pathOf(place),
  message: `${quote(pathOf(place))} ${what}`
})
