/** Opens the rows of journals and events as they are read. */
import type { Fragment, Statement } from "effect/sql/Statement"
import type { Database } from "../store/database.ts"
import { type JournalRow, requestRow } from "../store/rows.ts"
import type { Keyring } from "./keyring.ts"
import { openEvent, openText, rowOf, wholeStart } from "./texts.ts"

/** What it takes to open the texts of a run. */
export interface Owner {
  readonly seq: number
  readonly id: string
  /** 1 if it was started with a key. */
  readonly whole: number
}

/** Reads the runs that have one of these numbers. */
export const ownersAmong = ({ sql, table }: Database, seqs: Fragment): Statement<Owner> =>
  sql<Owner>`SELECT seq, id, (
      SELECT CASE WHEN substr(entry, 1, ${sql.literal(String(wholeStart.length))}) = ${wholeStart} THEN 1 ELSE 0 END
      FROM ${table("journal")} WHERE run = r.seq AND n = ${requestRow}) AS whole
    FROM ${table("runs")} AS r WHERE seq IN (${seqs})`

/** The text in a row of one of the two tables, as it was given. */
export const openEntry = (keyring: Keyring, table: "journal" | "events", owner: Owner, row: JournalRow): string => {
  const isWhole = owner.whole === 1
  return table === "events"
    ? openEvent(keyring, owner.id, row.entry!, isWhole)
    : openText(keyring, rowOf(owner.id, row, isWhole), row.entry!, isWhole)
}

/** Opens some rows. Those of a run that has been deleted meanwhile stay as they are. */
export const openEntries = <Row extends JournalRow & { readonly run: number }>(
  keyring: Keyring,
  table: "journal" | "events",
  owners: ReadonlyArray<Owner>,
  rows: ReadonlyArray<Row>
): Array<Row> => {
  const bySeq = new Map(owners.map((owner) => [Number(owner.seq), owner]))
  return rows.map((row) => {
    const owner = bySeq.get(Number(row.run))
    return owner === undefined || row.entry === null ? row : { ...row, entry: openEntry(keyring, table, owner, row) }
  })
}
