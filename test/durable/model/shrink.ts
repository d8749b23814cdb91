/** Makes a scenario that breaks a rule as small as it can be while it still does. */
import { Effect } from "effect"
import { type Body, bodiesOf, type Part, partsIn, type Scenario, type Turn } from "./scenario.ts"

const mostTries = 1500

const without = <A extends object>(value: A, field: string): A =>
  Object.fromEntries(Object.entries(value).filter(([name]) => name !== field)) as A

const withoutEachFlag = <A extends object>(value: A): Array<A> =>
  Object.entries(value).flatMap(([field, it]) => (it === true ? [without(value, field)] : []))

/** Each list that has one of the `smaller` lists in the place of one element. */
const replacing = <A>(all: ReadonlyArray<A>, smaller: (element: A) => Array<ReadonlyArray<A>>): Array<Array<A>> =>
  all.flatMap((element, at) => smaller(element).map((others) => all.toSpliced(at, 1, ...others)))

const simplerParts = (part: Part): Array<Part> => [
  ...("body" in part ? smallerBodies(part.body).map((body) => ({ ...part, body })) : []),
  ...("arms" in part ? replacing(part.arms, (arm) => smallerBodies(arm).map((it) => [it])) : []).map((arms) => ({
    ...part,
    arms
  })),
  ...withoutEachFlag(part),
  ...["by", "edit"].flatMap((field) => (field in part ? [without(part, field)] : []))
]

/** A part is dropped, gives way to what is inside it, or is made simpler. */
const smallerBodies = (body: Body): Array<Body> =>
  replacing(body, (part) => [[], ...bodiesOf(part), ...simplerParts(part).map((it) => [it])])

const simplerTurns = (turn: Turn): Array<Turn> => [
  ...replacing(turn.faults, (fault) => [
    [],
    ...(fault.how === "fail" ? [] : [[{ ...fault, how: "fail" as const }]]),
    ...(fault.after === 0 ? [] : [[{ ...fault, after: 0 }]])
  ]).map((faults) => ({ ...turn, faults })),
  ...Object.keys(turn.dials).map((name) => ({ ...turn, dials: without(turn.dials, name) })),
  ...withoutEachFlag(turn),
  ...["prune", "deploy"].flatMap((field) => (field in turn ? [without(turn, field)] : [])),
  ...(turn.wish === "mend" ? [] : [{ ...turn, wish: "mend" as const }])
]

const mayExit = (body: Body): boolean =>
  body.some(
    (part) => part.kind === "exitIf" || (!["child", "nested"].includes(part.kind) && bodiesOf(part).some(mayExit))
  )

/** A branch or an item cannot exit, and parts that are moved out of a child may try to. */
const isValid = ({ root, turns }: Scenario): boolean =>
  turns.length > 0 &&
  !partsIn(root.body).some((part) => ["parallel", "forEach"].includes(part.kind) && bodiesOf(part).some(mayExit))

const smallerScenarios = ({ root, turns }: Scenario): Array<Scenario> =>
  [
    ...replacing(turns, () => [[]]).map((turns) => ({ root, turns })),
    ...smallerBodies(root.body).map((body) => ({ root: { ...root, body }, turns })),
    ...withoutEachFlag(root).map((root) => ({ root, turns })),
    ...replacing(turns, (turn) => simplerTurns(turn).map((it) => [it])).map((turns) => ({ root, turns }))
  ].filter(isValid)

export const shrink = Effect.fnUntraced(function* <E, R>(
  scenario: Scenario,
  stillFails: (scenario: Scenario) => Effect.Effect<boolean, E, R>
) {
  let smallest = scenario
  let candidates = smallerScenarios(smallest)
  // The search goes on from where it last succeeded, and ends after a whole round with no success.
  for (let tries = 0, at = 0, misses = 0; tries < mostTries && misses < candidates.length; tries++) {
    const candidate = candidates[at % candidates.length]!
    if (yield* stillFails(candidate)) {
      smallest = candidate
      candidates = smallerScenarios(smallest)
      misses = 0
    } else {
      at = (at + 1) % candidates.length
      misses++
    }
  }
  return smallest
})
