/** Restate as a contender: its server on its embedded store, and a keyed workflow of five steps in this process. */
import { spawn, spawnSync } from "node:child_process"
import { once } from "node:events"
import { mkdtempSync, rmSync } from "node:fs"
import { Agent, request } from "node:http"
import { createServer } from "node:http2"
import { createRequire } from "node:module"
import type { AddressInfo } from "node:net"
import { networkInterfaces, tmpdir } from "node:os"
import { join } from "node:path"
import { setTimeout } from "node:timers/promises"
import { type Engine, steps } from "./durable-engines.ts"

/** Restate's own ports, which are free in a network namespace of its own. */
const [ingress, admin] = [8080, 9070]

/** Whether this process can reach nothing but its own loopback. Restate looks for updates as it starts. */
export const isOffline = (): boolean => Object.keys(networkInterfaces()).join() === "lo"

/** Runs a script again in a network namespace that has only loopback. It gives false if this machine cannot. */
export const runOffline = (script: string): boolean => {
  const unshare = [
    ...(process.getuid?.() === 0 ? [] : ["-r"]),
    "-n",
    "sh",
    "-c",
    'ip link set lo up && exec "$@"',
    "sh"
  ]
  if (spawnSync("unshare", [...unshare, "true"]).status !== 0) return false
  const { status } = spawnSync("unshare", [...unshare, process.execPath, ...process.execArgv, script], {
    stdio: "inherit"
  })
  if (status !== 0) throw new Error(`${script} failed`)
  return true
}

const agent = new Agent({ keepAlive: true })

// With `fetch`, the caller's own work would count against Restate.
const post = (port: number, path: string, body: unknown): Promise<unknown> =>
  new Promise((resolve, reject) => {
    const options = {
      host: "127.0.0.1",
      port,
      path,
      agent,
      method: "POST",
      headers: { "content-type": "application/json" }
    }
    const sent = request(options, (response) => {
      let text = ""
      response.on("data", (chunk) => (text += chunk))
      response.on("end", () => (response.statusCode! < 300 ? resolve(JSON.parse(text)) : reject(new Error(text))))
    })
    sent.on("error", reject).end(JSON.stringify(body))
  })

const onceReady = async (call: () => Promise<unknown>): Promise<unknown> => {
  for (let tries = 1; ; tries++) {
    try {
      return await call()
    } catch (error) {
      if (tries === 300) throw error
      await setTimeout(100)
    }
  }
}

const serveFive = async () => {
  process.env.RESTATE_LOGGING = "ERROR"
  const { createEndpointHandler, workflow } = await import("@restatedev/restate-sdk")
  const five = workflow({
    name: "five",
    handlers: {
      run: async (context, n: number) => {
        for (const name of steps) n = await context.run(name, () => n + 1)
        return n
      }
    }
  })
  const server = createServer(createEndpointHandler({ services: [five] })).listen(0, "127.0.0.1")
  await once(server, "listening")
  return server
}

/** Starts Restate. One partition is about twice as fast on two cores as its default, and it flushes every commit. */
export const restate = async (): Promise<Engine> => {
  if (!isOffline()) throw new Error("Restate is to run only where there is no network but loopback")
  const folder = mkdtempSync(join(tmpdir(), "switchyard-restate-"))
  const program = `@restatedev/restate-server-${process.platform}-${process.arch}/bin/restate-server`
  const env = {
    RESTATE_BIND_IP: "127.0.0.1",
    RESTATE_DISABLE_TELEMETRY: "true",
    RESTATE_DEFAULT_NUM_PARTITIONS: "1",
    RESTATE_LOG_FILTER: "error"
  }
  const child = spawn(createRequire(import.meta.url).resolve(program), [], { cwd: folder, env, stdio: "ignore" })
  const exited = once(child, "exit")
  process.once("exit", () => child.kill("SIGKILL"))
  const service = await serveFive()
  const run = (n: number) => post(ingress, `/five/${crypto.randomUUID()}/run`, n) as Promise<number>
  await onceReady(() =>
    post(admin, "/deployments", { uri: `http://127.0.0.1:${(service.address() as AddressInfo).port}` })
  )
  await onceReady(() => run(0))
  return {
    run,
    close: async () => {
      child.kill("SIGKILL")
      await exited
      agent.destroy()
      service.close()
      rmSync(folder, { recursive: true, force: true })
    }
  }
}
