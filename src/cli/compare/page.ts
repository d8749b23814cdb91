/** A study as one page, with no script and nothing to fetch. */
import type { Table } from "../../tables/engine/table.ts"
import { rowsOf } from "../../tables/words.ts"
import { figure, plural } from "../tally.ts"
import { bandKinds, flowOf, kindOf } from "./flow.ts"
import { type Html, markup } from "./html.ts"
import { pageStyle } from "./pageStyle.ts"
import type { Sheet, SheetRow } from "./sheets.ts"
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

/** The most items of a list, and rows of a table, on the page. */
const mostShown = 500

const more = (count: number): Html | false =>
  count > mostShown && markup`<p class="soft">And ${figure(count - mostShown)} more, which --json gives.</p>`

const listOf = (sentences: ReadonlyArray<string>, kind: string = ""): Html =>
  markup`<ul class="${kind}">${sentences.slice(0, mostShown).map((it) => markup`<li>${it}</li>\n`)}</ul>${more(sentences.length)}`

/** A table of counts. A cell that is a number is set to the right. */
const countsOf = (
  title: string,
  headings: ReadonlyArray<string>,
  rows: ReadonlyArray<ReadonlyArray<Html | string | number>>
): Html => {
  const classAt = (column: number): string => (typeof rows[0]?.[column] === "number" ? "number" : "")
  const body = rows
    .slice(0, mostShown)
    .map(
      (row) =>
        markup`<tr>${row.map((cell, i) => markup`<td class="${classAt(i)}">${typeof cell === "number" ? figure(cell) : cell}</td>`)}</tr>\n`
    )
  return markup`<div class="scroll" tabindex="0" role="group" aria-label="${title}"><table>
<thead><tr>${headings.map((heading, i) => markup`<th scope="col" class="${classAt(i)}">${heading}</th>`)}</tr></thead>
<tbody>${body}</tbody></table></div>${more(rows.length)}`
}

const trialOf = (study: Study, trial: Trial): Html => {
  const { byGate, byRow, moves, total } = trial.comparison
  const noun = trial.noun === "record" ? "Records" : "Runs"
  const examples = (cases: ReadonlyArray<Case>): Html =>
    markup`<ul>${cases.map((it) => markup`<li>${spellCase(study, it)}</li>`)}</ul>`
  const tiles = [...kindsOfChange(trial), [total - trial.comparison.changed, "unchanged"] as const]
  const drawn = new Set<string>(moves.map(kindOf))
  const legend = Object.entries(bandKinds).filter(([kind]) => drawn.has(kind))
  const caveats = caveatsOf(trial)
  const allMoves = countsOf(
    "Every move",
    [noun, "Now", "Proposed", "Change"],
    moves.map((move) => [move.count, move.before.text, move.after.text, bandKinds[kindOf(move)]])
  )
  const gates = countsOf(
    "By gate",
    ["Gate", "Rejects now", "Would reject", "Newly rejected", "Newly admitted", "Examples"],
    byGate.map((it) => [it.gate, it.before, it.after, it.newlyRejected, it.newlyAdmitted, examples(it.examples)])
  )
  const rows = countsOf(
    "By row",
    [noun, "Table", "Now", "Proposed", "Examples"],
    byRow.map(({ after, before, count, examples: cases, table }) => [
      count,
      table,
      ...[before, after].map(({ answer, rows }) => markup`${answer} <span class="soft">(${rowsOf(rows)})</span>`),
      examples(cases)
    ])
  )
  const picture = markup`<h2>How the outcomes move</h2>
<ul class="legend">${legend.map(([kind, label]) => markup`<li class="${kind}"><i></i>${label}</li>`)}</ul>
<div class="scroll" tabindex="0" role="group" aria-label="Picture">${flowOf(moves)}</div>
<details><summary>The picture as a table</summary>${allMoves}</details>`
  return markup`<ul class="tiles">${tiles.map(([count, what]) => markup`<li><b>${figure(count)}</b> ${what}</li>`)}</ul>
${caveats.length > 0 && listOf(caveats, "warn")}
${total > 0 && picture}
${byGate.length > 0 && markup`<h3>By gate</h3>${gates}`}
${byRow.length > 0 && markup`<h3>By row</h3>${rows}`}`
}

/** All the rows, or of a long table those that are edited and their neighbours. */
const rowsShown = ({ rows }: Sheet): ReadonlyArray<SheetRow> => {
  if (rows.length <= mostShown) return rows
  const isEdited = (at: number): boolean => (rows[at]?.status ?? "same") !== "same"
  return rows.filter((_, at) => isEdited(at - 1) || isEdited(at) || isEdited(at + 1)).slice(0, 4 * mostShown)
}

// The page is passed around, and its readers have no use for the folders of the machine that made it.
const withoutFolders = (source: string): string => source.replace(/^(?:\/|[A-Z]:\\)[^"]*[/\\]/i, "")

const sheetOf = (title: string, { contract, digest, source }: Table, sheet: Sheet): Html => {
  const { headings } = sheet
  const sideAt = (column: number): string => (headings[column]!.isOutput ? "output" : "")
  const shown = rowsShown(sheet)
  const body = shown.map(({ cells, number, status }) => {
    const tds = cells.map(({ isChanged, text }, i) =>
      isChanged
        ? markup`<td class="${sideAt(i)} changed"><mark>${text}</mark></td>`
        : markup`<td class="${sideAt(i)}">${text}</td>`
    )
    return markup`<tr class="${status}"><th scope="row">${number}${status !== "same" && markup` <b>${status}</b>`}</th>${tds}</tr>\n`
  })
  const left = sheet.rows.length - shown.length
  return markup`<div class="scroll" tabindex="0" role="group" aria-label="${contract.name}: ${title}"><table>
<caption>${title}<small>${source && `${withoutFolders(source)} · `}${digest}</small></caption>
<thead><tr><th scope="col">Row</th>${headings.map(({ text }, i) => markup`<th scope="col" class="${sideAt(i)}">${text}</th>`)}</tr></thead>
<tbody>${body}</tbody></table>${left > 0 && markup`<p class="soft">${plural(left, "other row")} not shown.</p>`}</div>`
}

const tableOf = (table: TableStudy): Html => {
  const { after, before, changes, name, sheets } = table
  const findings = spellFindings(table)
  const edits = spellEdits(table)
  const regions =
    typeof changes === "string"
      ? markup`<p>The two cannot be compared cell by cell: ${changes}.</p>`
      : markup`${changes.length === 0 ? markup`<p>Nowhere.</p>` : listOf(changes.map(({ message }) => message))}
${!changes.complete && markup`<p>The search stopped at its limit, so there may be more.</p>`}`
  return markup`<h2>The table ${name}</h2>
<p>${edits[0]!.toUpperCase()}${edits.slice(1)}.</p>
<div class="pair">${sheetOf("Now", before, sheets.before)}${sheetOf("Proposed", after, sheets.after)}</div>
<h3>Gaps, and more to look at in the proposed table</h3>
${findings.length === 0 ? markup`<p>None.</p>` : listOf(findings, "warn")}
<h3>Where the answer changes</h3>
${regions}`
}

/** The page of a study. */
export const studyPage = (study: Study): string => {
  const { after, before, remarks, tables, trial } = study
  const newGaps = tables.flatMap(({ findings, name, oldGaps }) => {
    const gaps = findings.gaps.filter(({ message }) => !oldGaps.has(message))
    return gaps.length === 0 ? [] : [`${name} would have ${plural(gaps.length, "new gap")}. ${gaps[0]!.message}.`]
  })
  const title = trial ? `${trial.asked}: ${spellTrial(trial)}` : `What ${after} would change`
  return markup`<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title>
<style>${pageStyle}</style></head>
<body><main>
<h1>${title}</h1>
<p class="soft">The rules of ${before}, set against ${after}${trial && `, on ${trial.source}`}.</p>
${remarks.length > 0 && listOf(remarks, "warn")}
${newGaps.length > 0 && listOf(newGaps, "warn")}
${trial && trialOf(study, trial)}
${tables.map(tableOf)}
</main></body></html>
`.source
}
