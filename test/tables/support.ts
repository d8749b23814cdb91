import { Effect, Result, Schema } from "effect"
import { DecisionTable, TableFile } from "effect-switchyard/tables"
import { strToU8, zipSync } from "fflate"

export const Applicant = Schema.Struct({
  score: Schema.Int.check(Schema.isBetween({ minimum: 300, maximum: 850 })),
  term: Schema.Literals([12, 24, 36])
})
export const Offer = Schema.Struct({ apr: Schema.Finite })
export const pricing = DecisionTable.make("Pricing", { input: Applicant, output: Offer, hit: "unique" })

/** Rows written as lines, with a bar between the cells. */
export const grid = (text: string) =>
  text
    .trim()
    .split("\n")
    .map((line) => line.split("|").map((cell) => cell.trim()))

export const prices = grid(`
  score      | term   | apr
  < 700      | -      | 12.5%
  [700..750) | 12, 24 | 7.9%
  [700..750) | 36     | 8.9%
  750+       | -      | 5.9%`)

export const parse = (table, rows, options?) =>
  Effect.runSync(DecisionTable.parse(table, typeof rows === "string" ? grid(rows) : rows, options))

const lines = (error) => error.faults.map(({ cell, message }) => (cell ? `${cell}: ${message}` : message))

export const faultsOf = (table, rows, options?) =>
  lines(Effect.runSync(Effect.flip(DecisionTable.parse(table, typeof rows === "string" ? grid(rows) : rows, options))))

const bytesOf = (content) => (typeof content === "string" ? strToU8(content) : content)
export const load = (table, content, options?) =>
  Effect.runPromise(TableFile.fromBytes(table, bytesOf(content), options))
export const fileFaults = async (table, content, options?) =>
  lines(await Effect.runPromise(Effect.flip(TableFile.fromBytes(table, bytesOf(content), options))))

/** A decision's answer, or the tag of its error. */
export const answer = (rules, input) => Result.getOrElse(rules.decide(input), (error) => error._tag)

export const escapeXml = (text) => text.replace(/[<>&"]/g, (char) => `&#${char.charCodeAt(0)};`)

const cellXml = (cell, address) => {
  if (cell === null || cell === undefined) return ""
  if (typeof cell === "string") return `<c r="${address}" t="inlineStr"><is><t>${escapeXml(cell)}</t></is></c>`
  if (typeof cell === "number") return `<c r="${address}"><v>${cell}</v></c>`
  return `<c r="${address}" ${cell.attributes ?? ""}>${cell.xml}</c>`
}

const formats = [
  "0.0%",
  "yyyy\\-mm\\-dd",
  "000",
  '"≥ "0',
  '0.0"%"',
  '[$$-409]#,##0.00;[Red]"owed "0',
  '0" days"',
  "#,##0,",
  '"from "0',
  '0" or more"',
  '0"k"',
  '"-"0',
  ";;;",
  '">= "@',
  '_("$"* #,##0.00_);_("$"* \\(#,##0.00\\);_("$"* "-"??_);_(@_)'
]

/** A number in one of `formats`, in the built-in format 9 or 16, or struck through. */
export const styled = (value, format) => ({
  attributes: `s="${[undefined, 9, 16, "struck", ...formats].indexOf(format)}"`,
  xml: `<v>${value}</v>`
})

const relations = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
const link = (id, kind, target) => `<Relationship Id="${id}" Type="${relations}/${kind}" Target="${target}"/>`

/** The parts of a workbook. A sheet is its rows, or `{ rows, merges, state }`. */
export const workbookParts = (sheets, { from1904 = false, strings = "" } = {}) => {
  const all = Object.entries<any>(sheets).map(([name, sheet]) => ({
    name,
    ...(Array.isArray(sheet) ? { rows: sheet } : sheet)
  }))
  const rowXml = (cells, i) =>
    `<row r="${i + 1}">${cells.map((cell, j) => cellXml(cell, `${String.fromCharCode(65 + j)}${i + 1}`)).join("")}</row>`
  return {
    "_rels/.rels": `<Relationships>${link("r", "officeDocument", "xl/workbook.xml")}</Relationships>`,
    "xl/workbook.xml": `<workbook xmlns:r="${relations}"><workbookPr date1904="${from1904}"/><sheets>${all
      .map(({ name, state = "visible" }, i) => `<sheet name="${name}" state="${state}" r:id="s${i}"/>`)
      .join("")}</sheets></workbook>`,
    "xl/_rels/workbook.xml.rels": `<Relationships>${link("a", "styles", "styles.xml")}${link("b", "sharedStrings", "/xl/strings.xml")}${all
      .map((_, i) => link(`s${i}`, "worksheet", `sheets/${i}.xml`))
      .join("")}</Relationships>`,
    "xl/strings.xml": `<sst>${strings}</sst>`,
    "xl/styles.xml": `<styleSheet><numFmts>${formats
      .map((code, i) => `<numFmt numFmtId="${164 + i}" formatCode="${escapeXml(code)}"/>`)
      .join(
        ""
      )}</numFmts><fonts><font><strike val="0"/></font><font><strike/></font></fonts><cellXfs><xf/><xf numFmtId="9"/><xf numFmtId="16"/><xf fontId="1"/>${formats
      .map((_, i) => `<xf numFmtId="${164 + i}"/>`)
      .join("")}</cellXfs></styleSheet>`,
    ...Object.fromEntries(
      all.map(({ merges = [], rows }, i) => [
        `xl/sheets/${i}.xml`,
        `<worksheet><sheetData>${rows.map(rowXml).join("")}</sheetData><mergeCells>${merges
          .map((ref) => `<mergeCell ref="${ref}"/>`)
          .join("")}</mergeCells></worksheet>`
      ])
    )
  }
}

export const zip = (parts, level: any = 1) =>
  zipSync(Object.fromEntries(Object.entries(parts).map(([name, text]) => [name, bytesOf(text)])), {
    level,
    mtime: "2020-01-01"
  })

export const workbook = (sheets, options?) => zip(workbookParts(sheets, options))

/** A DMN decision whose last column is its output. */
export const dmnDecision = (name, [header, ...rows], attributes = "", output = "") => {
  const entry = (tag, text) => `<${tag}><text>${escapeXml(text)}</text></${tag}>`
  const inputs = header.slice(0, -1).map((it) => `<input>${entry("inputExpression", it)}</input>`)
  const rules = rows.map(
    (row) =>
      `<rule>${row.map((text, i) => entry(i < row.length - 1 ? "inputEntry" : "outputEntry", text)).join("")}</rule>`
  )
  return `<decision id="id-${name}" name="${name}"><decisionTable ${attributes}>${inputs.join("")}<output name="${header.at(-1)}">${output}</output>${rules.join("")}</decisionTable></decision>`
}

export const dmn = (decisions, namespace = "https://www.omg.org/spec/DMN/20230324/MODEL/") =>
  `<?xml version="1.0" encoding="UTF-8"?>\n<definitions xmlns="${namespace}">${decisions}</definitions>`
