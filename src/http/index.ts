export * as UseCaseApi from "./UseCaseApi.ts"
