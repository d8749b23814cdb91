export * as DotNet from "./DotNet.ts"
export * as FlowCore from "./FlowCore.ts"
export * as FunctionalRecords from "./FunctionalRecords.ts"
