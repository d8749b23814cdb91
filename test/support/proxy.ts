/** A loopback TCP proxy in front of a test's own PostgreSQL server, to play the network on a bad day. */
import { once } from "node:events"
import { type AddressInfo, connect, createServer, type Socket } from "node:net"

/**
 * What becomes of one request. `drop` ends the connection in its place. `loseAnswer` lets the server do it, and ends
 * the connection in place of the answer. A number holds it back for that many milliseconds.
 */
export type Fate = "pass" | "drop" | "loseAnswer" | number

export interface Proxy {
  /** The URL that was given, by way of the proxy. */
  readonly url: string
  /** Adds this many milliseconds to each round trip from now on. */
  readonly delay: (millis: number) => void
  /** Sends new connections to the server in another URL. Those that are open stay where they are. */
  readonly pointTo: (url: string) => void
  /** Resets the open connections. New ones work. */
  readonly cut: () => void
  /** Resets the open connections, and every new one until `resume`. */
  readonly refuse: () => void
  /** Holds back all traffic, on new connections too, until `resume`. Nothing is lost. */
  readonly stall: () => void
  /** Ends `refuse` and `stall`. */
  readonly resume: () => void
  /** The open connections never carry anything again, and neither end hears of it. New ones work. */
  readonly silence: () => void
  /** Decides the fate of each request from its text, in place of any earlier function. With none, all pass. */
  readonly decide: (fateOf?: (request: string) => Fate) => void
  /** Loses the answer to the next request that matches. It resolves once the server has answered. */
  readonly loseAnswerTo: (request: RegExp) => Promise<void>
  readonly close: () => Promise<void>
}

/** One direction of a connection. Its actions happen in order, none before its time and none during a stall. */
class Lane {
  private readonly queue: Array<{ readonly due: number; readonly action: () => void }> = []
  private readonly isStalled: () => boolean
  private timer: NodeJS.Timeout | undefined

  constructor(isStalled: () => boolean) {
    this.isStalled = isStalled
  }

  add(millis: number, action: () => void): void {
    this.queue.push({ due: performance.now() + millis, action })
    this.flush()
  }

  flush(): void {
    clearTimeout(this.timer)
    while (this.queue.length > 0 && !this.isStalled()) {
      // A timer is no finer than a millisecond, so one that is a little early counts.
      const left = this.queue[0]!.due - performance.now()
      if (left > 0.5) {
        this.timer = setTimeout(() => this.flush(), Math.round(left)).unref()
        return
      }
      this.queue.shift()!.action()
    }
  }
}

interface Link {
  readonly client: Socket
  readonly server: Socket
  readonly lanes: ReadonlyArray<Lane>
  isSilent: boolean
}

// PostgreSQL ends each answer with ReadyForQuery, which it sends after any commit.
const endsAnswer = (chunk: Buffer): boolean =>
  chunk.toString("latin1", chunk.length - 6, chunk.length - 1) === "Z\0\0\0\x05"

const targetOf = (url: string): URL => {
  const target = new URL(url)
  if (target.hostname !== "127.0.0.1") throw new RangeError("The proxy is only for a server on 127.0.0.1")
  return target
}

/** Starts a proxy for the loopback server in a PostgreSQL URL. */
export const startProxy = async (url: string): Promise<Proxy> => {
  let target = targetOf(url)
  const links = new Set<Link>()
  let mode: "open" | "refusing" | "stalled" = "open"
  let addedMillis = 0
  let fateOf: ((request: string) => Fate) | undefined
  let toLose: { readonly request: RegExp; readonly onLost: () => void } | undefined

  const reset = (link: Link): void => {
    links.delete(link)
    link.client.destroy()
    link.server.destroy()
  }

  const accept = (client: Socket): void => {
    client.on("error", () => client.destroy())
    if (mode === "refusing") {
      client.resetAndDestroy()
      return
    }
    const server = connect({ host: target.hostname, port: Number(target.port), noDelay: true })
    server.on("error", () => server.destroy())
    const requests = new Lane(() => mode === "stalled")
    const answers = new Lane(() => mode === "stalled")
    const link: Link = { client, server, lanes: [requests, answers], isSilent: false }
    links.add(link)
    let onLost: (() => void) | undefined
    const unlessSilent = (action: () => unknown) => (): void => {
      if (!link.isSilent) action()
    }

    const decideFate = (chunk: Buffer): Fate => {
      if (toLose?.request.test(chunk.toString("latin1"))) {
        onLost = toLose.onLost
        toLose = undefined
      }
      return fateOf?.(chunk.toString("latin1")) ?? "pass"
    }
    client.on("data", (chunk: Buffer) => {
      const fate = link.isSilent ? "pass" : decideFate(chunk)
      if (fate === "drop") return reset(link)
      const forward = unlessSilent(() => {
        if (fate === "loseAnswer") onLost ??= () => {}
        server.write(chunk)
      })
      requests.add(addedMillis + (typeof fate === "number" ? fate : 0), forward)
    })
    server.on("data", (chunk: Buffer) => {
      if (onLost === undefined) {
        answers.add(
          0,
          unlessSilent(() => client.write(chunk))
        )
      } else if (endsAnswer(chunk)) {
        reset(link)
        onLost()
      }
    })

    // What was sent before a close still arrives, as on a real network.
    client.on("close", () =>
      requests.add(
        0,
        unlessSilent(() => server.end())
      )
    )
    server.on("close", () =>
      answers.add(
        0,
        unlessSilent(() => client.end())
      )
    )
    for (const socket of [client, server]) {
      socket.on("close", () => {
        if (client.destroyed && server.destroyed) links.delete(link)
      })
    }
  }

  const listener = createServer({ noDelay: true }, accept).listen(0, "127.0.0.1")
  await once(listener, "listening")
  const own = new URL(url)
  own.port = String((listener.address() as AddressInfo).port)
  const cut = (): void => links.forEach(reset)

  return {
    url: own.href,
    delay: (millis) => {
      addedMillis = millis
    },
    pointTo: (other) => {
      target = targetOf(other)
    },
    cut,
    refuse: () => {
      mode = "refusing"
      cut()
    },
    stall: () => {
      mode = "stalled"
    },
    resume: () => {
      mode = "open"
      for (const { lanes } of links) lanes.forEach((lane) => lane.flush())
    },
    silence: () => {
      for (const link of links) link.isSilent = true
    },
    decide: (decideFate) => {
      fateOf = decideFate
    },
    loseAnswerTo: (request) =>
      new Promise((onLost) => {
        toLose = { request, onLost }
      }),
    close: async () => {
      listener.close()
      cut()
      await once(listener, "close")
    }
  }
}
