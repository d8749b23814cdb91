/** Values by their positions in a run. Each question takes time by the depth of its position, not by the map's size. */
import type { Position, Turn } from "./positions.ts"

/** A point on the way to at least one value. */
class Point<A> {
  readonly turn: Turn | undefined
  readonly ways = new Map<number, Point<A>>()
  value: A | undefined
  /** The ways, highest rank first. It is made when first needed, and may still hold ways that have gone. */
  private sorted: Array<Point<A>> | undefined

  constructor(turn?: Turn) {
    this.turn = turn
  }

  get rank(): number {
    return this.turn!.rank
  }

  /** One of the values at it or beyond it. */
  get any(): A | undefined {
    return this.value ?? this.ways.values().next().value?.any
  }

  way(turn: Turn): Point<A> {
    if (!this.ways.has(turn.rank)) {
      this.ways.set(turn.rank, new Point(turn))
      this.sorted = undefined
    }
    return this.ways.get(turn.rank)!
  }

  /** The ways, highest rank first. Only those at the two ends are sure to be there. */
  get ordered(): ReadonlyArray<Point<A>> {
    const sorted = (this.sorted ??= [...this.ways.values()].sort((a, b) => b.rank - a.rank))
    while (sorted.length > 0 && !this.ways.has(sorted.at(-1)!.rank)) sorted.pop()
    while (sorted.length > 0 && !this.ways.has(sorted[0]!.rank)) sorted.shift()
    return sorted
  }

  /** A value on another way than this one. */
  besides({ rank }: Turn): A | undefined {
    for (const way of this.ways.values()) if (way.rank !== rank) return way.any
    return undefined
  }

  /** A value beyond it to which the way leads through a choice. The attempts before a value's own are replayed. */
  get chosen(): A | undefined {
    for (const way of this.ways.values()) {
      const value = way.turn!.choices > 0 && way.turn!.among !== "attempts" ? way.any : way.chosen
      if (value !== undefined) return value
    }
    return undefined
  }
}

const isOrdered = ({ among }: Turn): boolean => among !== "branches" && among !== "sides"

/** The map. Each question gives one of the values that it holds for, or `undefined` if there is none. */
export class PositionMap<A> {
  private readonly starts = new Map<string, Point<A>>()

  get isEmpty(): boolean {
    return this.starts.size === 0
  }

  set({ turns, work }: Position, value: A): void {
    if (!this.starts.has(work)) this.starts.set(work, new Point())
    turns.reduce((point, turn) => point.way(turn), this.starts.get(work)!).value = value
  }

  delete(position: Position): void {
    const points = this.pointsTo(position)
    if (points.length <= position.turns.length) return
    points.at(-1)!.value = undefined
    for (let point = points.pop(); point !== undefined && point.any === undefined; point = points.pop()) {
      if (points.length === 0) this.starts.delete(position.work)
      else points.at(-1)!.ways.delete(point.rank)
    }
  }

  /** The points on the way to a position, for as far as there are any. */
  private pointsTo({ turns, work }: Position): Array<Point<A>> {
    const points: Array<Point<A>> = []
    for (let point = this.starts.get(work); point !== undefined;) {
      const turn = turns[points.length]
      points.push(point)
      point = turn && point.ways.get(turn.rank)
    }
    return points
  }

  /** Asks at each point on the way to a position, with the turn that the way takes there. */
  private along(position: Position, ask: (point: Point<A>, turn: Turn) => A | undefined): A | undefined {
    for (const [i, point] of this.pointsTo(position).slice(0, position.turns.length).entries()) {
      const value = ask(point, position.turns[i]!)
      if (value !== undefined) return value
    }
    return undefined
  }

  /** At a position, or inside it. */
  within(position: Position): A | undefined {
    return this.pointsTo(position)[position.turns.length]?.any
  }

  /** What cannot happen side by side with a position. */
  inSequence(position: Position): A | undefined {
    const around = this.along(
      position,
      (point, turn) => point.value ?? (turn.among === "branches" ? undefined : point.besides(turn))
    )
    return around ?? this.within(position)
  }

  /** What a run that is at a position can no longer come to: it lies before, or on another side of a choice. */
  behind(position: Position): A | undefined {
    return this.along(position, (point, turn) => {
      if (turn.among === "sides") return point.besides(turn)
      const first = point.ordered.at(-1)
      return isOrdered(turn) && first !== undefined && first.rank < turn.rank ? first.any : undefined
    })
  }

  /** What comes after a position, or with `among` only in a later attempt of a block around it. */
  after(position: Position, among?: "attempts"): A | undefined {
    return this.along(position, (point, turn) => {
      const [latest] = point.ordered
      const counts = among === undefined ? isOrdered(turn) : turn.among === among
      return counts && latest !== undefined && latest.rank > turn.rank ? latest.any : undefined
    })
  }

  /** What comes after a position, and only if choices that are yet to be made lead there. Other items do not count. */
  afterChoice(position: Position): A | undefined {
    return this.along(position, (point, turn) => {
      if (!isOrdered(turn) || turn.among === "items") return undefined
      for (const way of point.ordered) {
        if (way.rank <= turn.rank) break
        const value = way.turn!.choices > turn.choices ? way.any : way.chosen
        if (value !== undefined) return value
      }
      return undefined
    })
  }
}
