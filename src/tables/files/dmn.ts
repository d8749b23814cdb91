/** Finds a decision table in a model of DMN 1.1 to 1.5. */
import { preorder } from "../../base/recursion.ts"
import { quote, shorten } from "../../records/errors.ts"
import { fold } from "../../records/shape.ts"
import type { Cell } from "../cells/cell.ts"
import type { Contract } from "../contract.ts"
import { type Fault, Unreadable } from "../errors.ts"
import type { Draft, DraftRow, Heading } from "../load/draft.ts"
import { listOf } from "../words.ts"
import { hitFaults, inputHeading, whyNotFeel } from "./dmnTerms.ts"
import { childOf, childrenOf, localName, rootOf, textIn, type XmlElement } from "./xml.ts"

/** A decision, a piece of business knowledge or an entry of a context, and the table that is its logic. */
interface Owner {
  readonly name: string
  readonly id: string | undefined
  readonly table: XmlElement | undefined
}

const ownersIn = (root: XmlElement): Array<Owner> => {
  const owners: Array<Owner> = []
  preorder([root], (element) => {
    const kind = localName(element.name)
    if (kind === "decision" || kind === "businessKnowledgeModel" || kind === "contextEntry") {
      const { id, name = childOf(element, "variable")?.attributes.name ?? id ?? "" } = element.attributes
      const table = childOf(childOf(element, "encapsulatedLogic") ?? element, "decisionTable")
      owners.push({ name, id, table })
    }
    return kind === "decisionTable" ? [] : childrenOf(element)
  })
  return owners
}

const choose = (owners: ReadonlyArray<Owner>, { name: own }: Contract, wanted: string | undefined): Owner => {
  const tables = owners.filter(({ table }) => table !== undefined)
  if (tables.length === 0) throw new Unreadable("it has no decision table, and FEEL expressions are not supported")
  const names = tables.map(({ name }) => quote(name))
  const listed = `Its tables are ${listOf(names, "and")}`
  const isNamed = ({ id, name }: Owner): boolean => fold(name) === fold(wanted ?? own) || id === (wanted ?? own)
  const named = tables.filter(isNamed)
  if (named.length === 1) return named[0]!
  if (named.length === 0 && owners.some(isNamed)) {
    throw new Unreadable(
      `${quote(wanted ?? own)} is a FEEL expression or other logic, and only a decision table is supported. ${listed}`
    )
  }
  if (wanted === undefined && tables.length === 1) return tables[0]!
  if (wanted !== undefined && named.length === 0) throw new Unreadable(`it has no decision ${quote(wanted)}. ${listed}`)
  throw new Unreadable(`it has several tables; name one, or give its id, with the decision option. ${listed}`)
}

const textOf = (element: XmlElement | undefined): string => textIn(childOf(element, "text")).trim()

const outputHeading = (output: XmlElement, table: XmlElement, position: number): Heading => {
  const { label, name } = output.attributes
  const names = [name, label, table.attributes.outputLabel].filter((text): text is string => Boolean(text))
  const priority = textOf(childOf(output, "outputValues")).match(/"(?:[^"\\]|\\.)*"|[^\s,]+/gs) ?? undefined
  const isRanked =
    priority !== undefined && priority.every((value) => /^"|^-?[\d.]+$/.test(value) && !value.includes(".."))
  return {
    address: `output ${position + 1}`,
    role: "output",
    names: childrenOf(table, "output").length === 1 ? names : names.slice(0, name && label ? 2 : 1),
    priority: isRanked ? priority : undefined
  }
}

/** The draft of a table in a model. It throws an `Unreadable` if there is none. */
export const readDmn = (
  contract: Contract,
  bytes: Uint8Array,
  file: string | undefined,
  decision: string | undefined
): Draft => {
  const root = rootOf(bytes, "it")
  const prefix = root.name.includes(":") ? `:${root.name.split(":")[0]}` : ""
  if (
    localName(root.name) !== "definitions" ||
    !/omg\.org\/spec\/DMN\//i.test(root.attributes[`xmlns${prefix}`] ?? "")
  ) {
    throw new Unreadable("this XML is no DMN model; save the table as .dmn, .xlsx or .csv")
  }
  const owner = choose(ownersIn(root), contract, decision)
  const table = owner.table!
  const languageOf = (element: XmlElement | undefined): string | undefined =>
    element?.attributes.expressionLanguage ?? root.attributes.expressionLanguage
  const cellOf = (entry: XmlElement | undefined): Cell => {
    const text = textOf(entry)
    return { text, fault: text === "" ? undefined : whyNotFeel(languageOf(entry)) }
  }

  const [inputs, outputs] = [childrenOf(table, "input"), childrenOf(table, "output")]
  const headings = [
    ...inputs.map((input, position) => {
      const expression = childOf(input, "inputExpression")
      const label = input.attributes.label?.trim() ?? ""
      return inputHeading(`input ${position + 1}`, textOf(expression), label, languageOf(expression))
    }),
    ...outputs.map((output, position) => outputHeading(output, table, position))
  ]
  const { aggregation, hitPolicy = "UNIQUE" } = table.attributes
  const faults: Array<Fault> = hitFaults(aggregation ? `${hitPolicy} ${aggregation}` : hitPolicy, contract.hit)
  const rules = childrenOf(table, "rule")
  const rows = rules.flatMap((rule, position): Array<DraftRow> => {
    const [tests, results] = [childrenOf(rule, "inputEntry"), childrenOf(rule, "outputEntry")]
    const number = position + 1
    if (tests.length === inputs.length && results.length === outputs.length) {
      return [{ number, cells: [...tests, ...results].map(cellOf) }]
    }
    faults.push({ cell: `rule ${number}`, row: number, message: "the rule does not have one entry for each column" })
    return []
  })
  const defaults = outputs.map((output) => cellOf(childOf(output, "defaultOutputEntry")))
  if (defaults.some(({ text }) => text !== "")) {
    rows.push({ number: rules.length + 1, cells: [...inputs.map(() => undefined), ...defaults], isDefault: true })
  }
  const addressOf = (row: number, column: number): string => {
    const heading = headings[column]
    return `${row > rules.length ? "default" : `rule ${row}`}, ${shorten(heading?.names[0] ?? heading?.address ?? "", 40)}`
  }
  const source = `${file === undefined ? "" : `${file}, `}decision ${quote(owner.name)}`
  return { source, headings, rows, addressOf, feel: true, usualMark: ".", faults }
}
