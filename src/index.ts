export * as Failure from "./data/Failure.ts"
