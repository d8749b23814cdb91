import { Effect } from "effect"
import { Agent, createServer, get, type ServerResponse } from "node:http"
import type { AddressInfo } from "node:net"

/** Posts and tags, each linked to all of the other kind. */
export const blog = (postCount = 10, tagCount = 5) => {
  const posts = Array.from({ length: postCount }, (_, id) => ({ id, title: `Post ${id}`, tags: [] as Array<object> }))
  const tags = Array.from({ length: tagCount }, (_, id) => ({ name: `tag ${id}`, posts: [...posts] }))
  for (const post of posts) post.tags.push(...tags)
  return { posts, tags }
}

/** A few objects that unfold to a tree with 2 to the power of `levels` leaves. */
export const diamonds = (levels = 60, leaf: unknown = "leaf") =>
  Array.from({ length: levels }).reduce((inner) => ({ left: inner, right: inner }), leaf)

const fail = () => {
  throw new Error("Not to be read")
}
const endless = (): object => ({
  get a() {
    return endless()
  }
})

/** Values that a careless walk does not survive, by name. Each call makes a new one. */
export const awkward: Record<string, () => unknown> = {
  "posts and tags": blog,
  "a large dense graph": () => blog(150, 100),
  "a chain of diamonds": diamonds,
  "a very deep list": () => Array.from({ length: 50_000 }).reduce((next) => ({ next }), null),
  "a getter that throws": () => Object.defineProperty({ id: 1 }, "bad", { enumerable: true, get: fail }),
  "getters without end": endless,
  "a proxy that throws": () => new Proxy({}, { ownKeys: fail, get: fail, has: fail, getPrototypeOf: fail }),
  "a revoked proxy": () => {
    const { proxy, revoke } = Proxy.revocable({}, {})
    revoke()
    return proxy
  },
  "a sparse array": () => Object.assign([], { length: 2 ** 32 - 1 })
}

/** Values that are only too large. */
export const huge: Record<string, () => unknown> = {
  "a huge string": () => "é".repeat(20_000_000),
  "a huge array": () =>
    Array(2_000_000)
      .fill(0)
      .map((_, i) => i),
  "a huge typed array": () => new Float64Array(10_000_000),
  "a huge buffer": () => Buffer.alloc(80_000_000),
  "a huge Map": () => new Map(Array.from({ length: 100_000 }, (_, i) => [i, `value ${i}`]))
}

/**
 * Makes a call to a loopback server fail while 100 others are in flight on the same agent, and gives its error in the
 * shapes of several clients. Every credential has the word SECRET in it, and every other call's path too.
 */
export const httpErrors = Effect.gen(function* () {
  const held: Array<ServerResponse> = []
  const allHeld = Promise.withResolvers<void>()
  const server = createServer((request, response) => {
    if (request.url === "/fail") response.writeHead(502).end("down")
    else if (held.push(response) === 100) allHeld.resolve()
  })
  const agent = new Agent({ keepAlive: true })
  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      agent.destroy()
      server.closeAllConnections()
      server.close()
    })
  )
  return yield* Effect.promise(async () => {
    await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve))
    const base = `http://127.0.0.1:${(server.address() as AddressInfo).port}`
    const others = Array.from({ length: 100 }, (_, i) =>
      get(`${base}/SECRET/${i}`, { agent, headers: { authorization: `Bearer SECRET-${i}` } }).on("error", () => {})
    )
    await allHeld.promise
    const url = `${base}/fail`
    const headers = { Authorization: "Bearer SECRET-own", Accept: "text/plain" }
    const request = get(url, { agent, headers })
    const response = await new Promise((resolve) => request.on("response", resolve))
    const fetchRequest = new Request(url, { headers })
    const fetchResponse = await fetch(fetchRequest)
    await fetchResponse.text()

    class ApiClient {
      readonly agent = agent
      readonly paths = others.map(({ path }) => path)
    }
    const error = (fields: object, options?: ErrorOptions) =>
      Object.assign(new Error("Bad gateway", options), { name: "HttpError", _tag: "HttpError", code: 502 }, fields)
    const config = { url, method: "get", headers, httpAgent: agent, auth: { username: "shop", password: "SECRET" } }
    return {
      node: error({ request, response }),
      axios: error({ config, request, response: { status: 502, data: "down", config, request } }),
      fetch: error({ request: fetchRequest, response: fetchResponse, headers: fetchRequest.headers }),
      "through plain objects": error({
        context: { calls: [{ sockets: agent.sockets }], byId: new Map([[1, request]]) }
      }),
      "through a client": error({ client: new ApiClient() }),
      "through a cause": error({}, { cause: new Error("Wrapped", { cause: { request, config } }) }),
      "through an aggregate": error({}, { cause: new AggregateError([error({ request })]) }),
      "a plain object": { name: "HttpError", _tag: "HttpError", message: "Bad gateway", code: 502, request, config }
    }
  })
})
