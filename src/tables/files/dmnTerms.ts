/** What DMN says of a table beside its cells, whether it is kept as XML or in a workbook. */
import { quote } from "../../records/errors.ts"
import type { Hit } from "../contract.ts"
import type { Fault } from "../errors.ts"
import type { Heading } from "../load/draft.ts"

const hits: Readonly<Record<string, Hit>> = {
  UNIQUE: "unique",
  FIRST: "first",
  ANY: "any",
  PRIORITY: "priority",
  COLLECT: "collect",
  "RULE ORDER": "ruleOrder",
  "OUTPUT ORDER": "outputOrder",
  "COLLECT SUM": "sum",
  "COLLECT MIN": "min",
  "COLLECT MAX": "max",
  "COLLECT COUNT": "count"
}

/** The hit policy that DMN's words name, if they name one. */
export const hitNamed = (words: string): Hit | undefined => {
  const key = words.trim().toUpperCase().replaceAll("_", " ")
  return Object.hasOwn(hits, key) ? hits[key] : undefined
}

/** The fault of a file whose hit policy is not the contract's. */
export const hitFaults = (words: string, hit: Hit): Array<Fault> => {
  const theirs = hitNamed(words)
  // A table that collects gives its rows in their order, which is one of the orders that DMN allows it.
  if (theirs === hit || (theirs === "collect" && hit === "ruleOrder") || (theirs === "ruleOrder" && hit === "collect"))
    return []
  return [{ message: `its hit policy is ${quote(words)}, and the table's contract has hit "${hit}"; make them agree` }]
}

/** Why something in this language is refused, unless the language is FEEL. It is worded to follow that thing. */
export const whyNotFeel = (language: string | undefined): string | undefined =>
  language === undefined || /feel|^\s*$/i.test(language)
    ? undefined
    : `is a script in ${quote(language)}, which is not supported`

const isName = /^[\p{L}_?][\p{L}\p{N}_?'’ .]*$/u

/** The heading of an input. Its label names its field only if its expression is a plain name. */
export const inputHeading = (
  address: string,
  expression: string,
  label: string,
  language: string | undefined
): Heading => {
  const isPlain =
    expression === "" || (isName.test(expression) && !/ (?:and|or|in|between|then|instance) /.test(expression))
  const what = whyNotFeel(language) ?? (isPlain ? undefined : "is a FEEL expression, which is not supported")
  const remedy = "Compute it as a field in a step before the table, and name that field in the columns option"
  const names = [expression, label].filter((name) => name !== "")
  return { address, role: "input", names, doubt: what && `${quote(expression)} ${what}. ${remedy}` }
}
