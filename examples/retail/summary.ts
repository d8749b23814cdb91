import type { Day } from "./day.ts"

const whole = (n: number): string => n.toLocaleString("en-GB")
const pounds = (pence: number): string => `£${whole(Math.trunc(pence / 100))}.${String(pence % 100).padStart(2, "0")}`
const row = (label: string, value: string): string => `  ${label.padEnd(20)}${value.padStart(12)}`

const breakdown = (label: string, counts: Readonly<Record<string, number>>): Array<string> => [
  row(label, whole(Object.values(counts).reduce((sum, n) => sum + n, 0))),
  ...Object.entries(counts).map(([name, n]) => row(`  ${name}`, whole(n)))
]

/** A day as a person would want to read it. */
export const summarize = (file: string, { rejection, rollback, totals }: Day): string =>
  [
    `${whole(totals.rows)} order lines in ${file}`,
    row("fulfilled", whole(totals.fulfilled)),
    ...breakdown("rejected", totals.rejected),
    ...breakdown("failed", totals.failed),
    ...(totals.invalid ? [row("unreadable", whole(totals.invalid))] : []),
    row("revenue", pounds(totals.revenuePence)),
    row("units reserved", whole(totals.unitsReserved)),
    ...(rejection ? ["", `Why line ${rejection.line} was rejected`, String(rejection.why)] : []),
    ...(rollback ? ["", `How line ${rollback.line} was rolled back`, String(rollback.report)] : [])
  ].join("\n")
