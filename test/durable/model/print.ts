/** A scenario as text, for whoever reads a failure. */
import { type Body, bodiesOf, type Fault, type Scenario, type Turn } from "./scenario.ts"

const optionsOf = (value: object): string =>
  Object.entries(value)
    .flatMap(([field, it]) =>
      it === true ? [` ${field}`] : field === "by" ? [` by ${it}`] : field === "edit" ? [` (${it})`] : []
    )
    .join("")

const linesOf = (body: Body): Array<string> =>
  body.flatMap((part) => [
    part.name + optionsOf(part),
    ...bodiesOf(part).flatMap((inner, arm) => [...(arm > 0 ? ["  --"] : []), ...linesOf(inner).map((it) => `  ${it}`)])
  ])

const printFault = ({ after, how, part, role, times }: Fault): string =>
  `${part}${role === "run" ? "" : `'s ${role}`} ${how}s${times === 1 ? " once" : ""}${after ? ` after ${after}` : ""}`

const printTurn = ({ crash, deploy, dials, faults, prune, restart, wish }: Turn, index: number): string =>
  [
    ...Object.entries(dials).map(([name, value]) => `${name} = ${value}`),
    ...faults.map(printFault),
    ...(index === 0
      ? ["start"]
      : [deploy, crash && "crash", restart && "restart", prune && `prune ${prune}`, wish].filter(Boolean))
  ].join(", ")

export const print = ({ root, turns }: Scenario): string =>
  [
    `root${optionsOf(root)}`,
    ...linesOf(root.body).map((line) => `  ${line}`),
    ...turns.map((turn, index) => `turn ${index + 1}: ${printTurn(turn, index)}`)
  ].join("\n")
