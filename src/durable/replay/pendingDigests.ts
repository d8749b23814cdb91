/** The digests of pure steps that wait for a row to ride in. They have no commit of their own. */
import { type Digests, withDigests } from "../journal/rows.ts"

/** The most that wait, and so the most in one row. Past that, as in a long `forEach` of pure steps, the oldest go. */
const mostPending = 256

/** The digests of one pass. */
export class PendingDigests {
  private readonly pending = new Map<string, string>()

  add(key: string, digest: string): void {
    this.pending.set(key, digest)
    if (this.pending.size > mostPending) this.pending.delete(this.pending.keys().next().value!)
  }

  /** Takes all that wait. */
  take(): Digests | undefined {
    if (this.pending.size === 0) return undefined
    const digests = Object.fromEntries(this.pending)
    this.pending.clear()
    return digests
  }

  /** Puts back those that were taken for a row which was not stored. */
  putBack(digests: Digests = {}): void {
    for (const [key, digest] of Object.entries(digests)) this.add(key, digest)
  }

  /** The text of an entry, with all that wait. */
  rideIn(text: string): string {
    return withDigests(text, this.take())
  }
}
