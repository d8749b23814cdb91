export * as DecisionTable from "./DecisionTable.ts"
export * as TableFile from "./TableFile.ts"
