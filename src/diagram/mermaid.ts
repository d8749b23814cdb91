/** Writes Mermaid's flowchart syntax. */
import { printable } from "../data/printable.ts"
import type { Status } from "../report/entry.ts"

/** An arrow that still needs its head. */
export interface End {
  readonly id: string
  readonly label?: string
  readonly dotted?: boolean
}

const brackets = {
  box: ["[", "]"],
  test: ["{{", "}}"],
  choice: ["{", "}"],
  terminal: ["([", "])"],
  state: ["[(", ")]"],
  dot: ["((", "))"]
} as const

/** The outline of a node. */
export type Shape = keyof typeof brackets

/** What a part is coloured by. */
export type Ending = Status | "rejected"

const colours: Record<Ending, readonly [fill: string, stroke: string]> = {
  done: ["#dcf5e0", "#2b7a3b"],
  failed: ["#fddcdc", "#c02525"],
  rejected: ["#fde2ef", "#b0306e"],
  undone: ["#fdeec8", "#a86a00"],
  cancelled: ["#eadff7", "#6f42b0"],
  pending: ["#dbeafd", "#2563b0"],
  skipped: ["#f2f2f2", "#9a9a9a"]
}

// Mermaid reads HTML, Markdown, maths, icons and directives in a label, so all but letters and digits go as codes.
// It also finds `direction TB` anywhere on a line, even inside quotes. Its own stand-ins for codes begin with U+FB02
// and U+00B6, and it replaces them in the finished drawing, so an invisible word joiner has to break those up.
const escaped = (text: string): string =>
  printable(text)
    .replace(/[\ufb02\u00b6]/g, "$&\u2060")
    .replace(/[^\p{L}\p{N}\p{M} ,]|^ | $|(?<= |direction) /gu, (char) => `#${char.codePointAt(0)};`)

const label = (lines: ReadonlyArray<string | undefined>): string =>
  `"${lines.flatMap((line) => (line ? [escaped(line)] : [])).join("<br>") || " "}"`

const deepestIndent = 20

/** A flowchart being written. Ids are numbers, so no name is ever read as one. */
export class Chart {
  private readonly boxes: Array<string> = []
  // Kept for the end: an arrow written inside a subgraph would pull both its nodes in.
  private readonly arrows: Array<string> = []
  private readonly styles: Array<string> = []
  private readonly used = new Set<Ending>()
  private depth = 1

  private add(line: string): void {
    this.boxes.push("  ".repeat(Math.min(this.depth, deepestIndent)) + line)
  }

  /** Adds a node with arrows from `from`, and gives its id. */
  node(shape: Shape, lines: ReadonlyArray<string>, from: ReadonlyArray<End>, status?: Ending): string {
    const id = `n${this.boxes.length}`
    const [left, right] = brackets[shape]
    // The status is also in words, for readers who cannot tell the colours apart.
    this.add(`${id}${left}${label([...lines, status])}${right}${status ? `:::${status}` : ""}`)
    if (status) this.used.add(status)
    this.link(from, id)
    return id
  }

  link(from: ReadonlyArray<End>, to: string): void {
    for (const end of from) {
      this.arrows.push(`  ${end.id} ${end.dotted ? "-.->" : "-->"}${end.label ? `|${label([end.label])}|` : ""} ${to}`)
    }
  }

  /** Starts a frame around the nodes that follow. */
  open(name: string, notes: string, status: Ending | undefined): void {
    const id = `n${this.boxes.length}`
    this.add(`subgraph ${id}[${label([notes ? `${name} ${notes}` : name])}]`)
    this.styles.push(`  style ${id} fill:none,stroke:${colours[status ?? "skipped"][1]}`)
    this.depth++
  }

  close(): void {
    this.depth--
    this.add("end")
  }

  source(direction: "TD" | "LR"): string {
    const classes = [...this.used].map((status) => {
      const [fill, stroke] = colours[status]
      return `  classDef ${status} fill:${fill},stroke:${stroke},color:#1a1a1a`
    })
    return [`flowchart ${direction}`, ...this.boxes, ...this.arrows, ...this.styles, ...classes].join("\n")
  }
}
