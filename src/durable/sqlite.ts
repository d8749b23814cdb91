export * as DurableSqlite from "./DurableSqlite.ts"
