/** The picture of how outcomes move: a band from each outcome before to each outcome after, as wide as its count. */
import type { Move } from "../../policy/compare.ts"
import type { Fate } from "../../policy/judge.ts"
import { figure } from "../tally.ts"
import { type Html, markup } from "./html.ts"

type AnyMove = Omit<Move<unknown>, "examples">

/** The kinds of band, in the order that they are drawn, with what the legend says of each. */
export const bandKinds = {
  same: "No change",
  answer: "Answered differently",
  admitted: "Newly admitted",
  rejected: "Newly rejected",
  failed: "Left with no answer"
} as const

/** The kind of a move. */
export const kindOf = ({ after, before, changed }: AnyMove): keyof typeof bandKinds => {
  if (!changed) return "same"
  if (after.status === "failed") return "failed"
  if (before.status === "admitted" && after.status === "rejected") return "rejected"
  return before.status === "rejected" && after.status === "admitted" ? "admitted" : "answer"
}

const mostOutcomes = 20
const [width, left, right, barWidth] = [1080, 370, 710, 10]
const [bandsHeight, gap, leastSlot, top] = [380, 8, 18, 34]
const longestLabel = 40
const others = "all the others"
const statuses: ReadonlyArray<Fate["status"]> = ["admitted", "answered", "rejected", "failed"]

/** Makes the function that names an outcome. Past the most that fit, those that take least part in changes go together. */
const namerOf = (moves: ReadonlyArray<AnyMove>): ((fate: Fate) => string) => {
  const weights = new Map<string, number>()
  for (const { after, before, changed, count } of moves) {
    for (const { text } of [before, after]) weights.set(text, (weights.get(text) ?? 0) + count * (changed ? 1000 : 1))
  }
  const kept = new Set(
    [...weights]
      .sort((a, b) => b[1] - a[1])
      .slice(0, mostOutcomes)
      .map(([text]) => text)
  )
  return ({ status, text }) => (kept.has(text) ? text : `${status}: ${others}`)
}

/** Draws some moves. */
export const flowOf = (moves: ReadonlyArray<AnyMove>): Html => {
  const nameOf = namerOf(moves)
  const order = new Map(
    moves.flatMap(({ after, before }) => [before, after].map((fate) => [nameOf(fate), statuses.indexOf(fate.status)]))
  )
  const names = [...order.keys()].sort(
    (a, b) =>
      order.get(a)! - order.get(b)! ||
      Number(a.endsWith(others)) - Number(b.endsWith(others)) ||
      a.localeCompare(b, "en", { numeric: true })
  )
  const merged = new Map<string, { from: number; to: number; kind: keyof typeof bandKinds; count: number }>()
  for (const move of moves) {
    const band = { from: names.indexOf(nameOf(move.before)), to: names.indexOf(nameOf(move.after)), kind: kindOf(move) }
    const key = JSON.stringify(band)
    merged.set(key, { ...band, count: (merged.get(key)?.count ?? 0) + move.count })
  }
  const total = moves.reduce((sum, { count }) => sum + count, 0)
  const bands = [...merged.values()].map((band) => ({
    ...band,
    size: Math.max((band.count / total) * bandsHeight, 1.5),
    y: { from: 0, to: 0 }
  }))

  const column = (end: "from" | "to") => {
    const other = end === "from" ? "to" : "from"
    let y = top
    const bars = names.flatMap((name, at) => {
      const own = bands.filter((band) => band[end] === at).sort((a, b) => a[other] - b[other])
      if (own.length === 0) return []
      const size = own.reduce((sum, band) => sum + band.size, 0)
      const slot = Math.max(size, leastSlot)
      const start = y + (slot - size) / 2
      let next = start
      for (const band of own) {
        band.y[end] = next
        next += band.size
      }
      y += slot + gap
      const count = figure(own.reduce((sum, band) => sum + band.count, 0))
      const label = name.length > longestLabel ? `${name.slice(0, longestLabel - 1).replace(/\p{Cs}$/u, "")}…` : name
      const [x, textX] = end === "from" ? [left - barWidth, left - barWidth - 8] : [right, right + barWidth + 8]
      const [textY, anchor] = [(start + size / 2 + 4.5).toFixed(1), end === "from" ? "end" : "start"]
      return markup`<g><title>${name}: ${count}</title><rect x="${x}" y="${start.toFixed(1)}" width="${barWidth}" height="${size.toFixed(1)}"/>
<text x="${textX}" y="${textY}" text-anchor="${anchor}">${label} <tspan class="count">(${count})</tspan></text></g>\n`
    })
    return { bars, bottom: y }
  }
  const [before, after] = [column("from"), column("to")]

  const middle = (left + right) / 2
  const kinds = Object.keys(bandKinds)
  const paths = bands
    .toSorted((a, b) => kinds.indexOf(a.kind) - kinds.indexOf(b.kind))
    .map(({ count, from, kind, size, to, y }) => {
      const [a, b] = [y.from + size / 2, y.to + size / 2].map((at) => at.toFixed(1))
      const d = `M${left} ${a}C${middle} ${a} ${middle} ${b} ${right} ${b}`
      return markup`<path class="${kind}" d="${d}" stroke-width="${size.toFixed(1)}"><title>${figure(count)}: ${names[from]} → ${names[to]}</title></path>\n`
    })
  const height = Math.ceil(Math.max(before.bottom, after.bottom))
  return markup`<svg viewBox="0 0 ${width} ${height}" role="img" aria-label="How outcomes move. The table below has the same figures.">
<text class="count" x="${left}" y="16" text-anchor="end">Now</text><text class="count" x="${right}" y="16">Proposed</text>
${paths}${before.bars}${after.bars}</svg>`
}
