/** Why a policy rejects, as it is shown outside the process. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { Policy, UseCase, Workflow } from "effect-switchyard"
import { UseCaseApi } from "effect-switchyard/http"
import { HttpApi, HttpApiBuilder } from "effect/http-api"
import signUp, { Applicant } from "./cli/modules/signUp.ts"
import { moduleAt, ndjson, workspace } from "./cli/support.ts"
import { serve } from "./http/support.ts"

const child = { age: 12, email: "", region: "Mars" }
const reasons = [{ gate: "adult", reason: "12 is under 18" }, { gate: "region", reason: "UK only" }, { gate: "email" }]
const refused = new Policy.Refused({ policy: "SignUp", gate: "adult", reasons })
const guarded = Workflow.make<typeof child>("Join").guard("eligible", signUp)

describe("reasons", () => {
  it("reach the command", async () => {
    const { run, write } = workspace()
    const { lines } = await run("run", moduleAt("signUp.ts"), write("in.ndjson", ndjson([child])), "--json")
    expect(lines()).toMatchObject([{ status: "rejected", result: { reasons } }])
  })

  it.live("reach an HTTP client", () =>
    Effect.gen(function* () {
      const Join = UseCase.make("Join", { input: Applicant, error: Policy.Refused })
      const group = UseCase.group("club", [Join])
      const api = HttpApi.make("Test").add(UseCaseApi.group(group))
      const handler = Join.toLayer((applicant) => Effect.asVoid(guarded.run(applicant)))
      const routes = HttpApiBuilder.layer(api).pipe(Layer.provide(UseCaseApi.layer(api, group)), Layer.provide(handler))
      const { client, post } = yield* serve(api, routes)
      expect(yield* post("/join", child)).toMatchObject({ status: 422, body: { _tag: "Refused", reasons } })
      expect(yield* Effect.flip(client.club.Join({ payload: child }))).toEqual(refused)
    })
  )
})
