import { randomInt } from "node:crypto"
import { existsSync, readdirSync } from "node:fs"
import { createServer } from "node:net"
import { delimiter, join } from "node:path"

// Debian keeps PostgreSQL's server programs off the PATH, and PgBouncer off that of most users.
const postgres = "/usr/lib/postgresql"
const folders = [
  ...(process.env.PATH ?? "").split(delimiter),
  "/usr/sbin",
  ...(existsSync(postgres) ? readdirSync(postgres).map((version) => join(postgres, version, "bin")) : [])
]

const pathOf = (name: string) => folders.map((folder) => join(folder, name)).find((path) => existsSync(path))

/** The path of a program that some tests need. Without it they skip and say so, except in CI, where they fail. */
export const findProgram = (name: string): string | undefined => {
  const path = pathOf(name)
  if (path === undefined) {
    if (process.env.CI === "true") throw new Error(`${name} is not installed, and CI needs it`)
    process.stderr.write(`Skipping the tests that need ${name}: it is not installed.\n`)
  }
  return path
}

/** The path of Chromium. Its headless shell is the same engine, and starts with half the work. */
export const findChromium = (): string | undefined => pathOf("chromium-headless-shell") ?? findProgram("chromium")

/** The environment for a process that is to load each source file as it is, and not its bundle from prebuilt.ts. */
export const unbundled = { ...process.env, SWITCHYARD_TEST_BUNDLES: undefined }

const isFree = (port: number): Promise<boolean> =>
  new Promise((resolve) => {
    const server = createServer().listen(port, "127.0.0.1", () => server.close(() => resolve(true)))
    server.on("error", () => resolve(false))
  })

// Each test worker has a block of its own, below the ports that the system hands to outgoing connections.
const portsInBlock = 1000
const firstPort = 12_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 20) * portsInBlock
let portsTried = randomInt(portsInBlock)

/** A free loopback port that no other test will be given, even while its server is down. */
export const freePort = async (): Promise<number> => {
  for (let tries = 0; tries < portsInBlock; tries++) {
    const port = firstPort + (portsTried++ % portsInBlock)
    if (await isFree(port)) return port
  }
  throw new Error(`No port is free from ${firstPort} to ${firstPort + portsInBlock - 1}`)
}

/** The path of a file in the optional data folder beside the checkout. Without it, its tests skip and say so. */
export const findData = (name: string): string | undefined => {
  const path = join(import.meta.dirname, "../../../shared/data", name)
  if (existsSync(path)) return path
  process.stderr.write(`Skipping the tests that read ${name}: the data folder is absent.\n`)
  return undefined
}
