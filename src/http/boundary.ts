/** Decides what may leave the process: a declared error without its cause, a standard error, or a bare 500. */
import * as ByteSize from "effect/ByteSize"
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as ErrorReporter from "effect/ErrorReporter"
import * as Exit from "effect/Exit"
import { HttpApiSchemaError } from "effect/http-api/HttpApiError"
import * as HttpEffect from "effect/http/HttpEffect"
import { isHttpServerError } from "effect/http/HttpServerError"
import { HttpServerRequest, MaxBodySize } from "effect/http/HttpServerRequest"
import * as HttpServerResponse from "effect/http/HttpServerResponse"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import { logIfFailed } from "../data/logFailure.ts"
import { BreakerOpen, BulkheadFull, RateLimited } from "../resilience/errors.ts"
import type { Task } from "../resilience/outcome.ts"
import { InvalidInput, invalidInput } from "../usecase/errors.ts"
import type { Any } from "../usecase/UseCase.ts"
import { BodyTooLarge, InternalError, TimedOut, TooManyRequests, Unavailable } from "./errors.ts"

const mebibyte = 1024 * 1024

const waiting = (Refusal: typeof TooManyRequests | typeof Unavailable, wait: Duration.Duration): Task => {
  const retryAfterSeconds = Math.max(1, Math.ceil(Duration.toSeconds(wait)))
  const header = HttpEffect.appendPreResponseHandler((_, response) =>
    Effect.succeed(HttpServerResponse.setHeader(response, "retry-after", String(retryAfterSeconds)))
  )
  return Effect.as(header, new Refusal({ retryAfterSeconds })) as unknown as Task
}

/** The standard error for what a behavior refused with. The keys of limiters stay here. */
const standard = (error: unknown): Task | undefined => {
  if (error instanceof InvalidInput) return Effect.succeed(error)
  if (error instanceof RateLimited) return waiting(TooManyRequests, error.retryAfter)
  if (error instanceof BreakerOpen) return waiting(Unavailable, error.retryAfter)
  if (error instanceof BulkheadFull) return waiting(Unavailable, Duration.zero)
  return Cause.isTimeoutError(error) ? Effect.succeed(new TimedOut()) : undefined
}

// `cause: Schema.Defect()` is a common field of an error, and would encode the exception's text.
const withoutCause = (error: unknown): ReadonlyArray<unknown> => {
  if (!Predicate.hasProperty(error, "cause")) return []
  const { cause: _, ...fields } = Object.getOwnPropertyDescriptors(error)
  const copy = (extra: PropertyDescriptorMap): unknown =>
    Object.create(Object.getPrototypeOf(error), { ...fields, ...extra })
  return [copy({ cause: { value: null, enumerable: true } }), copy({})]
}

/** Makes the guard around the decoding, running and encoding of one use case. */
export const boundary = (useCase: Any, bodyLimit: number | undefined): ((app: Task) => Task) => {
  const encode = Schema.encodeUnknownEffect(Schema.toCodecJson(useCase.error))
  const message = `${useCase.name} failed`

  /** The error to answer with. It fails when there is none that may be told. */
  const answerFor = (cause: Cause.Cause<unknown>, limit: number): Task => {
    const defect = cause.reasons.find(Cause.isDieReason)?.defect
    if (isHttpServerError(defect) && defect.reason._tag === "RequestParseError") {
      if (defect.reason.reason === "BodyTooLarge") return Effect.succeed(new BodyTooLarge({ limit }))
    }
    const failure = cause.reasons.find(Cause.isFailReason)
    if (failure === undefined || Cause.hasDies(cause)) return Effect.failCause(cause)
    const { error } = failure
    if (HttpApiSchemaError.is(error)) {
      return error.kind === "Body" || error.kind === "ResponseHeaders"
        ? Effect.die(new Error(`The result does not fit its Schema: ${error.cause.message}`))
        : Effect.succeed(invalidInput(useCase.name, error.cause.issue))
    }
    const forms = [...withoutCause(error), error].map((form) => Effect.as(encode(form), form) as Task)
    return standard(error) ?? Effect.catch(Effect.firstSuccessOf(forms), () => Effect.failCause(cause))
  }

  return (app) =>
    Effect.withFiber((fiber) => {
      const limit = bodyLimit ?? Number(fiber.getRef(MaxBodySize) ?? mebibyte)
      const { headers } = Context.getUnsafe(fiber.context, HttpServerRequest)
      if (Number(headers["content-length"]) > limit) return Effect.fail(new BodyTooLarge({ limit }))
      // What may be told passes the logger as a value, so that only the rest is logged, and that only once.
      const told = Effect.matchCauseEffect(Effect.provideService(app, MaxBodySize, ByteSize.bytes(limit)), {
        onSuccess: (response) => Effect.succeed(Exit.succeed(response)),
        onFailure: (cause): Task<Exit.Exit<unknown, unknown>> => Effect.map(answerFor(cause, limit), Exit.fail)
      })
      return Effect.matchCauseEffect(logIfFailed(told, message), {
        onSuccess: (exit): Task => exit,
        onFailure: (cause): Task =>
          Cause.hasInterruptsOnly(cause)
            ? Effect.failCause(cause)
            : Effect.andThen(ErrorReporter.report(cause), Effect.fail(new InternalError()))
      })
    })
}
