/** A primary with a streaming standby, behind an address that can move from one to the other. All on loopback. */
import { setTimeout } from "node:timers/promises"
import { startPostgres } from "./postgres.ts"
import { startProxy } from "./proxy.ts"

const untilAnswer = async (ask: () => Promise<string>, expected: string) => {
  while ((await ask()) !== expected) await setTimeout(20)
}

/** Starts both servers, with one empty database. Commits wait for the standby once `makeSynchronous` is called. */
export const startPair = async () => {
  const settings = ["fsync=off", "wal_retrieve_retry_interval=100ms"]
  const primary = await startPostgres(settings)
  const primaryUrl = await primary.database()
  /** What carries the log to the standby. Stalling it leaves the standby behind. */
  const stream = await startProxy(primaryUrl)
  const standby = await startPostgres(settings, stream.url)
  const standbyUrl = standby.urlOf(new URL(primaryUrl).pathname.slice(1))
  /** What the application connects to. */
  const address = await startProxy(primaryUrl)
  const onPrimary = (sql: string) => primary.query(primaryUrl, sql)
  const onStandby = (sql: string) => standby.query(standbyUrl, sql)

  /** Waits until the standby has replayed all that has been committed. */
  const caughtUp = async () => {
    const position = await onPrimary("SELECT pg_current_wal_flush_lsn()")
    await untilAnswer(() => onStandby(`SELECT pg_last_wal_replay_lsn() >= '${position}'`), "t")
  }
  await untilAnswer(() => onPrimary("SELECT state FROM pg_stat_replication"), "streaming")

  return {
    address,
    stream,
    primaryUrl,
    standbyUrl,
    onPrimary,
    onStandby,
    caughtUp,
    makeSynchronous: async () => {
      await onPrimary("ALTER SYSTEM SET synchronous_standby_names = '*'")
      await onPrimary("SELECT pg_reload_conf()")
      await untilAnswer(() => onPrimary("SELECT sync_state FROM pg_stat_replication"), "sync")
    },
    /** Ends the primary, with whatever the standby has not been sent, and moves the address to the standby. */
    losePrimary: async () => {
      stream.refuse()
      await primary.crash()
      address.pointTo(standbyUrl)
      address.cut()
    },
    promote: () => onStandby("SELECT pg_promote()"),
    stop: () => Promise.all([address.close(), stream.close(), primary.stop(), standby.stop()]).then(() => {})
  }
}
