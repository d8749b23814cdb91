export * as DurablePostgres from "./DurablePostgres.ts"
