/** Finds a table's sheet in a workbook. */
import { quote } from "../../records/errors.ts"
import { fold } from "../../records/shape.ts"
import type { Columns, Contract } from "../contract.ts"
import { Unreadable } from "../errors.ts"
import type { Draft, DraftRow } from "../load/draft.ts"
import { draftOf, findHeader } from "../load/grid.ts"
import { listOf } from "../words.ts"
import { camundaDraft, isCamunda } from "./camunda.ts"
import { isOn, looksOf, stringOf } from "./xlsxCells.ts"
import { rowsOf } from "./xlsxSheet.ts"
import { childOf, childrenOf, localName, rootOf, type XmlElement } from "./xml.ts"
import { type Archive, damaged, openZip } from "./zip.ts"

interface Sheet {
  readonly name: string
  readonly isHidden: boolean
  readonly rows: () => Array<DraftRow>
}

const resolve = (from: string, target: string): string => {
  const path = target.startsWith("/") ? [] : from.split("/").slice(0, -1)
  for (const step of target.split(/[/\\]/)) {
    if (step === "..") path.pop()
    else if (step !== "" && step !== ".") path.push(step)
  }
  return path.join("/")
}

const partIn = (archive: Archive, name: string): XmlElement => {
  const bytes = archive(name)
  if (bytes === undefined) throw damaged(`it lacks ${quote(name)}`)
  return rootOf(bytes, `its part ${quote(name)}`)
}

/** The parts that a part refers to. A kind is the last word of the reference's type, which is all that versions share. */
const linksOf = (archive: Archive, from: string) =>
  childrenOf(partIn(archive, from.replace(/[^/]*$/, "_rels/$&.rels")), "Relationship").map(({ attributes }) => ({
    id: attributes.Id,
    kind: attributes.Type?.split("/").at(-1),
    name: resolve(from, attributes.Target ?? "")
  }))

const sheetsOf = (archive: Archive): Array<Sheet> => {
  if (archive("mimetype") !== undefined) throw new Unreadable("this is an OpenDocument file; save it as .xlsx")
  if (archive("_rels/.rels") === undefined)
    throw new Unreadable("this zip archive is no workbook; save the table as .xlsx")
  const main = linksOf(archive, "").find(({ kind }) => kind === "officeDocument")?.name ?? "xl/workbook.xml"
  if (main.endsWith(".bin")) throw new Unreadable("this is a binary workbook (.xlsb); save it as .xlsx")
  const workbook = partIn(archive, main)
  if (localName(workbook.name) !== "workbook") throw new Unreadable("this document is no workbook")
  const links = linksOf(archive, main)
  const linked = (kind: string): XmlElement | undefined => {
    const link = links.find((link) => link.kind === kind)
    return link && partIn(archive, link.name)
  }
  const shared = {
    strings: childrenOf(linked("sharedStrings"), "si").map(stringOf),
    looks: looksOf(linked("styles")),
    from1904: isOn(childOf(workbook, "workbookPr")?.attributes.date1904),
    isUncalculated: isOn(childOf(workbook, "calcPr")?.attributes.fullCalcOnLoad)
  }
  const byId = new Map(links.map((link) => [link.id, link]))
  return childrenOf(childOf(workbook, "sheets"), "sheet").flatMap(({ attributes }) => {
    const link = byId.get(Object.entries(attributes).find(([name]) => localName(name) === "id")?.[1])
    if (link === undefined) throw damaged("a sheet has no part")
    const { name = "", state = "visible" } = attributes
    const rows = (): Array<DraftRow> => rowsOf(partIn(archive, link.name), shared)
    return link.kind === "worksheet" ? [{ name, isHidden: state !== "visible", rows }] : []
  })
}

const mostSearched = 50

const namesOf = (sheets: ReadonlyArray<Pick<Sheet, "name">>): string =>
  listOf(
    sheets.map(({ name }) => quote(name)),
    "and"
  )

const choose = (
  contract: Contract,
  columns: Columns,
  sheets: ReadonlyArray<Sheet>,
  wanted: string | undefined
): { readonly name: string; readonly rows: Array<DraftRow> } => {
  const visible = sheets.filter(({ isHidden }) => !isHidden)
  const alike = (wanted === undefined ? visible : sheets).filter(
    ({ name }) => fold(name) === fold(wanted ?? contract.name)
  )
  const named = alike.length === 1 ? alike[0] : alike.find(({ name }) => name === wanted)
  if (named !== undefined) return { name: named.name, rows: named.rows() }
  if (wanted !== undefined) throw new Unreadable(`it has no sheet ${quote(wanted)}. Its sheets are ${namesOf(sheets)}`)
  const remedy = `name one with the sheet option, or call it ${quote(contract.name)}`
  if (visible.length > mostSearched) throw new Unreadable(`it has more than ${mostSearched} sheets; ${remedy}`)

  const filled = visible.map(({ name, rows }) => ({ name, rows: rows() })).filter(({ rows }) => rows.length > 0)
  const counts = filled.map(({ rows }) => findHeader(contract, columns, rows).names)
  const outputs = filled.map(({ rows }) => findHeader({ ...contract, input: contract.output }, columns, rows).names)
  // A sheet with a slip in a heading must not lose to last month's. So every sheet that could be meant counts.
  const enough = Math.min(2, Math.max(1, ...counts))
  const likely = filled.filter((_, i) => counts[i]! >= enough || outputs[i]! > 0)
  if (likely.length > 1) throw new Unreadable(`the sheets ${namesOf(likely)} could each be the table; ${remedy}`)
  if (likely.length === 1 || filled.length === 1) return likely[0] ?? filled[0]!
  throw new Unreadable(
    filled.length === 0 ? "it is empty" : `none of its sheets, ${namesOf(filled)}, names the table's columns`
  )
}

/** The draft of the table in a workbook. It throws an `Unreadable` if there is none. */
export const readXlsx = (
  contract: Contract,
  columns: Columns,
  bytes: Uint8Array,
  file: string | undefined,
  sheet: string | undefined
): Draft => {
  const { name, rows } = choose(contract, columns, sheetsOf(openZip(bytes)), sheet)
  const source = `${file === undefined ? "" : `${file}, `}sheet ${quote(name)}`
  const grid = { source, rows, usualMark: undefined }
  return isCamunda(grid) ? camundaDraft(contract, grid) : draftOf(contract, columns, grid)
}
