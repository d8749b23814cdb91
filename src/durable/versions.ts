export { checkBehavior, checkMembers } from "./effectVersion.ts"
