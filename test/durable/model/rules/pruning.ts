/** A family is pruned whole or not at all. Only a child that is spent can go without its root. */
import { type Books, describe } from "../books.ts"
import { violation, type Violations } from "./violation.ts"

/** `gone` are the runs that one prune has deleted. */
export function* checkPrune(books: Books, gone: ReadonlySet<string>, keeps: boolean): Violations {
  const runs = [...books.runs.values()]
  for (const { id, rollbackFailed, settled, workflow } of runs) {
    if (gone.has(id) && !settled) yield violation("wrongPrune", `${workflow} was pruned before it was settled`)
    if (gone.has(id) && keeps && rollbackFailed) yield violation("wrongPrune", `${workflow} had a failed rollback`)
    if (!books.pruned.has(id) && books.lineOf(id).some((above) => gone.has(above))) {
      yield violation("wrongPrune", `${workflow} was left, and a run above it was pruned`)
    }
  }
  if (gone.has(books.rootRun.id)) return
  for (const work of books.standing()) {
    if (gone.has(work.run)) yield violation("wrongPrune", `${describe(work)} stands, and only its run was pruned`)
  }
}
