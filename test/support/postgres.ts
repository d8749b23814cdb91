import { type ChildProcess, execFile, execFileSync, spawn } from "node:child_process"
import { once } from "node:events"
import { chownSync, closeSync, mkdtempSync, openSync, realpathSync, rmSync } from "node:fs"
import { readFile } from "node:fs/promises"
import { tmpdir } from "node:os"
import { dirname, join } from "node:path"
import { setTimeout } from "node:timers/promises"
import { promisify } from "node:util"
import { findProgram, freePort } from "./programs.ts"
import { simpleQuery } from "./simpleQuery.ts"

const initdb = findProgram("initdb")

/** Whether PostgreSQL's server is installed. Without it, its tests skip and say so. */
export const hasPostgres = initdb !== undefined

/** The major version of the server. To try another, put its programs first on the PATH. */
export const postgresVersion = hasPostgres
  ? Number(/\d+/.exec(execFileSync(initdb, ["--version"], { encoding: "utf8" })))
  : 0

/** The password in every URL. The clusters trust loopback, so it is only there to be kept out of messages. */
export const password = "s3cret-Pa55"

export interface Postgres {
  /** Makes a database, and gives its URL. It is empty, or a copy of the one at `original`, which must not be in use. */
  readonly database: (original?: string) => Promise<string>
  readonly urlOf: (database: string) => string
  /** Runs SQL on a connection of its own, and gives its rows as psql prints them. */
  readonly query: (url: string, sql: string) => Promise<string>
  /** A database as SQL, without the rows of the tables that match `emptied`. */
  readonly dump: (url: string, ...emptied: Array<string>) => Promise<string>
  /** The file that the server logs to. */
  readonly log: string
  /** Stops the server with no checkpoint, as a crash would. */
  readonly crash: () => Promise<void>
  readonly start: () => Promise<void>
  /** Stops the server and deletes its files. */
  readonly stop: () => Promise<void>
}

/** Who a server runs as, if not as this process. PostgreSQL and PgBouncer refuse to run as root. */
export const serverUser = (): { uid: number; gid: number } | undefined => {
  const idOf = (flag: string) => Number(execFileSync("id", [flag, "postgres"], { encoding: "utf8" }))
  return process.getuid?.() === 0 ? { uid: idOf("-u"), gid: idOf("-g") } : undefined
}

const programAt = (name: string) => join(dirname(realpathSync(initdb!)), name)

/** A new folder that the server's user owns, and the way to run a program in it as that user. */
const serverFolder = () => {
  const folder = mkdtempSync(join(tmpdir(), "switchyard-pg-"))
  const user = serverUser()
  if (user) chownSync(folder, user.uid, user.gid)
  const options = { ...user, cwd: folder }
  const exec = (program: string, ...args: Array<string>) => promisify(execFile)(program, args, options)
  return { folder, data: join(folder, "data"), options, exec }
}

const initdbFlags = ["-U", "switchyard", "--auth=trust", "-E", "UTF8", "--locale=C", "--no-sync"]

/** Makes an empty cluster, which this process and its children then copy in place of running `initdb` again. */
export const makeTemplate = async (): Promise<void> => {
  const { data, exec } = serverFolder()
  await exec(programAt("initdb"), "-D", data, ...initdbFlags)
  process.env.SWITCHYARD_TEST_CLUSTER = data
}

/** Whether the server with this process id takes connections, by what it wrote in its lock file. */
const isReady = async (data: string, pid: number | undefined) => {
  const lines = (await readFile(join(data, "postmaster.pid"), "utf8").catch(() => "")).split("\n")
  return lines[0] === String(pid) && ["ready", "standby"].includes(lines[7]?.trim() ?? "")
}

/**
 * Starts a throw-away cluster on loopback. `settings` are as in postgresql.conf, such as `fsync=off`. With the URL of a
 * `primary`, it is a streaming standby of that.
 */
export const startPostgres = async (settings: ReadonlyArray<string> = [], primary?: string): Promise<Postgres> => {
  const { data, exec, folder, options } = serverFolder()
  const run = (program: string, ...args: Array<string>) => exec(programAt(program), ...args)
  const template = process.env.SWITCHYARD_TEST_CLUSTER
  if (primary)
    await run("pg_basebackup", "-d", primary, "-D", data, "-R", "--checkpoint=fast", "--no-sync", "--no-manifest")
  else await (template ? exec("cp", "-Rp", template, data) : run("initdb", "-D", data, ...initdbFlags))

  const port = await freePort()
  const log = join(folder, "log")
  const all = [`port=${port}`, "listen_addresses=127.0.0.1", "unix_socket_directories=", ...settings]
  const flags = ["-D", data, ...all.flatMap((setting) => ["-c", setting])]
  let server: ChildProcess
  let exited: Promise<unknown>
  // It is a child and no daemon, so that the signal which interrupts a test run ends the server too.
  const start = async () => {
    const output = openSync(log, "a")
    server = spawn(programAt("postgres"), flags, { ...options, stdio: ["ignore", output, output] })
    closeSync(output)
    exited = once(server, "exit")
    const deadline = Date.now() + 100_000
    while (!(await isReady(data, server.pid))) {
      if (server.exitCode !== null || Date.now() > deadline) {
        await crash()
        throw new Error(`PostgreSQL did not start: ${await readFile(log, "utf8")}`)
      }
      await setTimeout(20)
    }
  }
  const crash = async () => {
    server.kill("SIGQUIT")
    await exited
  }
  const urlOf = (name: string) => `postgres://switchyard:${password}@127.0.0.1:${port}/${name}`
  await start()

  // Copying files takes a quarter of the work, but needs a checkpoint. Before version 15 there was no other way.
  const strategy = postgresVersion >= 15 && settings.includes("fsync=off") ? "STRATEGY FILE_COPY" : ""
  let databases = 0
  return {
    database: async (original) => {
      const name = `runs_${++databases}`
      const source = original ? new URL(original).pathname.slice(1) : "template1"
      await simpleQuery(urlOf("postgres"), `CREATE DATABASE ${name} TEMPLATE ${source} ${strategy}`)
      return urlOf(name)
    },
    urlOf,
    query: simpleQuery,
    dump: async (url, ...emptied) =>
      (await run("pg_dump", "--inserts", "--no-owner", ...emptied.map((it) => `--exclude-table-data=${it}`), url))
        .stdout,
    log,
    crash,
    start,
    stop: () => crash().finally(() => rmSync(folder, { recursive: true, force: true }))
  }
}
