/** Finding circles among things that wait for each other. */

/** What each node waits for. One that is absent, or waits for nothing, will go on by itself. */
export type WaitGraph = ReadonlyMap<string, ReadonlyArray<string>>

const reversed = (graph: WaitGraph): WaitGraph => {
  const waiters = new Map<string, Array<string>>()
  for (const [node, awaited] of graph) {
    for (const each of awaited) {
      if (!waiters.has(each)) waiters.set(each, [])
      waiters.get(each)!.push(node)
    }
  }
  return waiters
}

// A set that is added to while it is iterated gives its new members too.
const reachable = (from: Iterable<string>, next: (node: string) => Iterable<string>): Set<string> => {
  const reached = new Set(from)
  for (const node of reached) for (const each of next(node)) reached.add(each)
  return reached
}

/**
 * The groups of nodes that wait only for each other. A node that waits for anything that can go on is in none, as that
 * may be all that it needs. Nor is one that merely waits for a circle.
 */
export const circlesIn = (graph: WaitGraph): Array<Array<string>> => {
  const waiters = reversed(graph)
  const waitersOf = (node: string): ReadonlyArray<string> => waiters.get(node) ?? []
  const awaitedBy = (node: string): ReadonlyArray<string> => graph.get(node) ?? []
  const free = [...graph.keys(), ...waiters.keys()].filter((node) => awaitedBy(node).length === 0)
  const goesOn = reachable(free, waitersOf)
  const stuck = [...graph.keys()].filter((node) => !goesOn.has(node))

  const waitersLeft = new Map(stuck.map((node) => [node, waitersOf(node).filter((it) => !goesOn.has(it)).length]))
  const loseWaiter = (node: string): boolean => waitersLeft.set(node, waitersLeft.get(node)! - 1).get(node) === 0
  const outside = reachable(
    stuck.filter((node) => waitersLeft.get(node) === 0),
    (node) => awaitedBy(node).filter(loseWaiter)
  )

  const left = new Set(stuck.filter((node) => !outside.has(node)))
  const circles: Array<Array<string>> = []
  for (const first of left) {
    const circle = reachable([first], (node) => [...awaitedBy(node), ...waitersOf(node)].filter((it) => left.has(it)))
    for (const node of circle) left.delete(node)
    circles.push([...circle])
  }
  return circles
}
