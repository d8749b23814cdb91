/** Fields that a user's Schema encrypts, with no `encryption` on the Layer. */
import { expect, it } from "@effect/vitest"
import { Effect, Schema, SchemaTransformation } from "effect"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { createCipheriv, createDecipheriv, randomBytes } from "node:crypto"
import { databases, runnerOn, runWith } from "./databases.ts"
import { bytesOf, marksIn } from "./sealing.ts"
import { reaches } from "./support.ts"

const { kinds, sqlite } = databases()

const key = randomBytes(32)
const encrypting = SchemaTransformation.transform({
  encode: (text: string) => {
    const nonce = randomBytes(16)
    return Buffer.concat([nonce, createCipheriv("aes-256-ctr", key, nonce).update(text)]).toString("hex")
  },
  decode: (hex: string) => {
    const bytes = Buffer.from(hex, "hex")
    return createDecipheriv("aes-256-ctr", key, bytes.subarray(0, 16)).update(bytes.subarray(16)).toString()
  }
})
const Secret = Schema.String.pipe(Schema.decodeTo(Schema.String, encrypting))
const secretJson = <S extends Schema.Codec<any, any>>(schema: S) =>
  Secret.pipe(Schema.decodeTo(Schema.fromJsonString(schema)))

const Applicant = Schema.Struct({
  id: Schema.String,
  ssn: Secret,
  health: secretJson(Schema.Struct({ smokes: Schema.Boolean, weight: Schema.Number })),
  heirs: Schema.Array(Schema.Struct({ ssn: Secret }))
})
const ann = {
  id: "a",
  ssn: "MARK-ssn",
  health: { smokes: true, weight: 71.828182 },
  heirs: [{ ssn: "MARK-heir" }, { ssn: "MARK-other" }]
}
const signed = Signal.make("signed", Schema.Struct({ pin: Secret }))

it.each(kinds)("gives a repeated keyed start the same id, and another request a conflict, on $name", async (kind) => {
  const apply = Workflow.make("Apply", { input: Applicant, key: (p) => p.id }).step("nothing", () => {})
  const program = Effect.gen(function* () {
    const id = yield* Durable.start(apply, ann)
    expect(yield* Durable.start(apply, structuredClone(ann))).toBe(id)
    for (const other of [{ ssn: "other" }, { health: { ...ann.health, smokes: false } }, { heirs: [] }]) {
      expect(yield* Effect.flip(Durable.start(apply, { ...ann, ...other }))).toMatchObject({ _tag: "KeyConflict", id })
    }
  })
  await runWith(runnerOn(await kind.create(), { workflows: [apply] }), program)
})

it("stores such a field through its Schema wherever it is passed on, and has it again after a restart", async () => {
  const apply = Workflow.make("Apply", { input: Applicant })
    .step("open", () => ({ iban: "MARK-iban" }), { output: { iban: Secret } })
    .step("copy", (p) => ({ file: { ssn: p.ssn, iban: p.iban, weight: p.health.weight } }))
    .forEach(
      "heirs",
      (p) => p.heirs.map(({ ssn }) => ssn),
      (w) => w.step("note", (p) => ({ noted: p.heir })),
      { as: "heir", into: "notes", select: (p) => p.noted }
    )
    .waitFor("signature", signed, { deadline: "1 hour" })
    .step("sign", (p) => ({ pin: p.signed.pin }))
  const db = await sqlite.create()
  const life = () => runnerOn(db, { workflows: [apply] })
  const id = await runWith(
    life(),
    Effect.tap(Durable.start(apply, ann), (id) => reaches(id, "waiting"))
  )
  const result = await runWith(
    life(),
    Effect.andThen(Signal.send(signed, id, { pin: "MARK-pin" }), Durable.result(apply, id))
  )
  expect(result).toEqual({
    ...ann,
    iban: "MARK-iban",
    file: { ssn: ann.ssn, iban: "MARK-iban", weight: ann.health.weight },
    notes: ["MARK-heir", "MARK-other"],
    signed: { pin: "MARK-pin" },
    pin: "MARK-pin"
  })
  expect(marksIn(db)).toEqual([])
  expect(bytesOf(db)).not.toMatch(/71\.828182|"smokes":true/)
})

it("gives the right values after a restart when a step has sorted the payload in place", async () => {
  const apply = Workflow.make("Apply", { input: Applicant })
    .step("sort", (p) => ({ first: (p.heirs as Array<{ ssn: string }>).reverse()[0]!.ssn }))
    .waitFor("signature", signed, { deadline: "1 hour" })
    .returning((p) => p.first)
  const db = await sqlite.create()
  const life = () => runnerOn(db, { workflows: [apply] })
  const id = await runWith(
    life(),
    Effect.tap(Durable.start(apply, ann), (id) => reaches(id, "waiting"))
  )
  expect(await runWith(life(), Effect.andThen(Signal.send(signed, id, { pin: "1" }), Durable.result(apply, id)))).toBe(
    "MARK-other"
  )
})
