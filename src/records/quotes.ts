/** One physical line of a table, rewritten so that a strict CSV decoder takes it. */
export interface Quoted {
  readonly text: string
  /** `open` when a quoted cell goes on in the next line, `broken` when text follows a closing quote. */
  readonly state: "closed" | "open" | "broken"
}

const closingQuote = (line: string, from: number): number => {
  let at = line.indexOf('"', from)
  while (at !== -1 && line[at + 1] === '"') at = line.indexOf('"', at + 2)
  return at
}

/**
 * Follows the quotes of a line, which starts inside a quoted cell if `open`. Mends the two slips that have only one
 * reading: spaces around a quoted cell, and a quote inside an unquoted one, as in `7" frame`.
 */
export const followQuotes = (line: string, delimiter: string, open: boolean): Quoted => {
  if (!line.includes('"')) return { text: line, state: open ? "open" : "closed" }
  const skipPadding = (at: number): number => {
    while ((line[at] === " " || line[at] === "\t") && line[at] !== delimiter) at++
    return at
  }
  let text = ""
  for (let at = 0; ; at++) {
    const inside = open && at === 0
    const start = inside ? 0 : skipPadding(at)
    if (inside || line[start] === '"') {
      const end = closingQuote(line, inside ? 0 : start + 1)
      if (end === -1) return { text: text + line.slice(start), state: "open" }
      text += line.slice(start, end + 1)
      at = skipPadding(end + 1)
      if (at < line.length && line[at] !== delimiter) return { text: line, state: "broken" }
    } else {
      const end = line.indexOf(delimiter, at)
      const cell = line.slice(at, end === -1 ? line.length : end)
      text += cell.includes('"') ? `"${cell.replaceAll('"', '""')}"` : cell
      at += cell.length
    }
    if (at === line.length) return { text, state: "closed" }
    text += delimiter
  }
}
