import { execFile, spawn } from "node:child_process"
import { once } from "node:events"
import { join } from "node:path"
import { promisify } from "node:util"
import { expect, it, onTestFinished } from "vitest"
import { findProgram, freePort } from "../support/programs.ts"

const run = async (script: string, ...args: Array<string>) => {
  const path = join(import.meta.dirname, "fixtures", script)
  const options = { timeout: 40_000 }
  const { stdout } = await promisify(execFile)(
    process.execPath,
    ["--conditions=switchyard-source", path, ...args],
    options
  )
  return stdout.trim()
}

it("a process with an open one-hour breaker and one-hour timeouts behind it exits", { timeout: 60_000 }, async () => {
  expect(await run("exits.ts")).toBe("Open")
})

const redis = findProgram("redis-server")

it.skipIf(!redis)("processes share breakers and rate limits through Redis", { timeout: 120_000 }, async () => {
  const port = String(await freePort())
  const server = spawn(redis!, ["--bind", "127.0.0.1", "--port", port, "--save", ""])
  onTestFinished(() => void server.kill())
  await Promise.race([
    new Promise((ready) => server.stdout.on("data", (text) => String(text).includes("Ready to accept") && ready(true))),
    once(server, "exit").then(() => Promise.reject(new Error("redis-server did not start")))
  ])

  expect(await run("redis.ts", port, "fail")).toBe("Closed down down ok")
  expect(await run("redis.ts", port, "succeed")).toBe("Open BreakerOpen ok RateLimited")
})
