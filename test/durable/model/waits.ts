/** The waits for signals that runs show, and which of them the operator has answered. */
import type { Durable } from "effect-switchyard/durable"

const identityOf = (run: string, { path, until }: Durable.Wait): string => `${run} ${path} ${until}`

export class Waits {
  private readonly answered = new Set<string>()

  /** Whether a wait is one for the operator, and has had no answer. A run may show a wait for a moment after its end. */
  isOpen(run: string, wait: Durable.Wait): boolean {
    return wait.signal?.startsWith("wait") === true && !this.answered.has(identityOf(run, wait))
  }

  openIn(runs: ReadonlyArray<Durable.Run>): Array<{ readonly run: string; readonly wait: Durable.Wait }> {
    return runs.flatMap(({ id, onHold, waits }) =>
      waits.filter((wait) => !onHold && this.isOpen(id, wait)).map((wait) => ({ run: id, wait }))
    )
  }

  /** Gives the value to send, which no other signal has. */
  answer(run: string, wait: Durable.Wait): number {
    return this.answered.add(identityOf(run, wait)).size
  }

  /** Whether each run is settled or held, or waits only for the operator and for runs that have not ended. */
  seemAtRest(runs: ReadonlyArray<Durable.Run>): boolean {
    const unfinished = new Set(runs.filter(({ endedAt }) => endedAt === undefined).map(({ id }) => id))
    return runs.every(({ id, onHold, settled, waits }) => {
      const isBlocked = (wait: Durable.Wait) => (wait.child ? unfinished.has(wait.child) : this.isOpen(id, wait))
      return settled || onHold || (waits.length > 0 && waits.every(isBlocked))
    })
  }
}
