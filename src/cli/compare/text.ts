/** A study, for a terminal. */
import { printable } from "../../data/printable.ts"
import { rowsOf } from "../../tables/words.ts"
import { figure, plural } from "../tally.ts"
import {
  type Case,
  caveatsOf,
  kindsOfChange,
  spellCase,
  spellEdits,
  spellFindings,
  spellTrial,
  type Study,
  type TableStudy,
  type Trial
} from "./study.ts"

const mostListed = 20

const some = <A>(
  items: ReadonlyArray<A>,
  indent: string,
  linesOf: (item: A) => ReadonlyArray<string>
): Array<string> => [
  ...items.slice(0, mostListed).flatMap(linesOf),
  ...(items.length > mostListed ? [`${indent}and ${figure(items.length - mostListed)} more: see --json or --html`] : [])
]

const tableLines = (table: TableStudy): Array<string> => {
  const { after, before, changes, name } = table
  const findings = spellFindings(table)
  const regions =
    typeof changes === "string"
      ? [`  The two cannot be compared cell by cell: ${changes}.`]
      : [
          `  The answer changes in ${changes.complete ? "" : "at least "}${plural(changes.length, "region")}${changes.length > 0 ? ":" : "."}`,
          ...some(changes, "    ", ({ message }) => [`    ${message}`])
        ]
  return [
    `${name}, from ${before.digest} to ${after.digest}: ${spellEdits(table)}`,
    ...regions,
    findings.length === 0
      ? "  The proposed rules have no gap, overlap or dead row."
      : "  To look at in the proposed rules:",
    ...some(findings, "    ", (finding) => [`    ${finding}`])
  ]
}

const trialLines = (study: Study, trial: Trial): Array<string> => {
  const { byGate, byRow, total } = trial.comparison
  const width = figure(total).length + 2
  const indent = " ".repeat(width + 1)
  const counted = (count: number, what: string): string => `${figure(count).padStart(width)} ${what}`
  const examples = (cases: ReadonlyArray<Case>): Array<string> =>
    cases.map((it) => `${indent}  ${spellCase(study, it)}`)
  const gates = byGate.filter((gate) => gate.before !== gate.after || gate.newlyAdmitted + gate.newlyRejected > 0)
  return [
    `${trial.asked} on ${trial.source}: ${spellTrial(trial)}`,
    ...kindsOfChange(trial).map(([count, what]) => counted(count, what)),
    ...(gates.length > 0 ? ["", "By gate"] : []),
    ...some(gates, indent, ({ after, before, examples: cases, gate, newlyAdmitted, newlyRejected }) => [
      counted(
        newlyRejected + newlyAdmitted,
        `${gate}: ${figure(newlyRejected)} newly rejected, ${figure(newlyAdmitted)} newly admitted. ` +
          `It rejected ${figure(before)}, and would reject ${figure(after)}`
      ),
      ...examples(cases)
    ]),
    ...(byRow.length > 0 ? ["", "By row"] : []),
    ...some(byRow, indent, ({ after, before, count, examples: cases, table }) => [
      counted(
        count,
        `${table}: ${before.answer} (${rowsOf(before.rows)}) becomes ${after.answer} (${rowsOf(after.rows)})`
      ),
      ...examples(cases)
    ]),
    ...caveatsOf(trial).flatMap((caveat, i) => (i === 0 ? ["", caveat] : [caveat]))
  ]
}

/** The lines of a study. */
export const studyText = (study: Study): string => {
  const { remarks, tables, trial } = study
  const blocks = [...tables.map(tableLines), remarks, trial ? trialLines(study, trial) : []]
  return blocks
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.map(printable).join("\n"))
    .join("\n\n")
}
