/** What each operator makes of the answers of its operands. */
import { type Answer, answerOf, joined, listing, objectionsIn, verdictOf } from "./answer.ts"

/** An operator, and the name by which its own rejections go. */
export interface NamedOperator {
  readonly _tag: string
  readonly name: string
}

/** The answer of `Gate.parallel`. */
export const ofParallel = (answers: ReadonlyArray<Answer>): Answer => {
  if (answers.includes("Accept")) return "Accept"
  const objections = objectionsIn(answers)
  return objections[0] ? joined(objections[0].rejectedBy, objections) : "Continue"
}

/** The answer of `Gate.all`. */
export const ofAll = (answers: ReadonlyArray<Answer>): Answer => {
  const objections = objectionsIn(answers)
  if (objections[0]) return listing(objections[0].rejectedBy, objections)
  return answers.length > 0 && !answers.includes("Continue") ? "Accept" : "Continue"
}

/** The answer of `not`, `and`, `or` or `xor`, if its first operand decides it. */
export const ofFirst = ({ _tag, name }: NamedOperator, first: Answer): Answer | undefined => {
  const verdict = verdictOf(first)
  if (_tag === "not") return answerOf(name, verdict === "Reject" ? "Continue" : "Reject")
  const isDecided = (_tag === "and" && verdict === "Reject") || (_tag === "or" && verdict === "Accept")
  return isDecided ? first : undefined
}

/** The answer of `and`, `or` or `xor`, where its first operand did not decide it. */
export const ofBoth = ({ _tag, name }: NamedOperator, first: Answer, second: Answer): Answer => {
  const left = verdictOf(first)
  const right = verdictOf(second)
  if (_tag === "and") return right === "Accept" ? first : second
  if (left === "Reject" && right === "Reject") return joined(name, objectionsIn([first, second]))
  if (_tag === "xor" && left === right) return answerOf(name, "Reject")
  return answerOf(name, left === "Accept" || right === "Reject" ? left : right)
}

/** The answer of any operator, from those that its operands have given so far. It is `undefined` until they decide it. */
export const ofOperands = (operator: NamedOperator, answers: ReadonlyArray<Answer | undefined>): Answer | undefined => {
  if (operator._tag === "parallel" || operator._tag === "all") {
    if (!answers.every((answer) => answer !== undefined)) return undefined
    return operator._tag === "all" ? ofAll(answers) : ofParallel(answers)
  }
  const [first, second] = answers
  if (first === undefined) return undefined
  return ofFirst(operator, first) ?? (second && ofBoth(operator, first, second))
}
