import { execFileSync } from "node:child_process"
import { join } from "node:path"
import { describe, expect, it, onTestFinished } from "@effect/vitest"
import * as grpc from "@grpc/grpc-js"
import { Equal, Result, Schema } from "effect"
import { Failure } from "effect-switchyard"
import { DotNet, FlowCore } from "effect-switchyard/wire"
import { findProgram } from "../support/programs.ts"
import { failures, NotApproved, occurredAt } from "./support.ts"

const program = findProgram("protoc")
const protoc = (action: string, input: string | Uint8Array) =>
  execFileSync(program!, [action, "flow_core.proto"], { cwd: join(import.meta.dirname, "../../proto"), input })
const read = (message: string, input: Uint8Array) =>
  protoc(`--decode=flow_core.${message}`, input).toString().replace(/\s+/g, " ").trim()

const numbers = FlowCore.protobuf(Schema.Int, "int32", { failures })
const write = Schema.encodeSync(numbers)

describe.skipIf(!program)("the shipped .proto, with protoc", () => {
  it.each(Failure.Failure.members.map((Kind) => [Kind.identifier, Kind] as const))(
    "agrees on %s both ways",
    (name, Kind) => {
      const field = name.replace(/(?<=[a-zO])(?=[A-Z])/g, "_").toLowerCase()
      const failure = new Kind({ reason: "why", details: { k: "v" }, subtype: -3, canRetry: true, occurredAt })
      const text = `failure_value { reason: "why" details { key: "k" value: "v" } sub_type_id: -3 can_retry: true occurred_at { value: 476650 scale: HOURS } ${field} { } }`
      expect(read("FlowOfInt32", write(Result.fail(failure)))).toBe(text)
      expect(
        Equal.equals(Schema.decodeSync(numbers)(protoc("--encode=flow_core.FlowOfInt32", text)), Result.fail(failure))
      ).toBe(true)
    }
  )

  it("reads successes", () => {
    const text = Schema.encodeSync(FlowCore.protobuf(Schema.String, "string"))(Result.succeed(""))
    const none = Schema.encodeSync(FlowCore.protobuf(Schema.Void, "none"))(Result.succeed(undefined))
    expect(read("FlowOfInt32", write(Result.succeed(-7)))).toMatch(
      /"No Failure" .* no_failure \{ \} \} success_value: -7 is_success: true$/
    )
    expect(read("FlowOfString", text)).toMatch(/success_value: "" is_success: true$/)
    expect(read("FlowOfNone", none)).toMatch(/success_value \{ \} is_success: true$/)
  })

  it("reads exact ticks, invalid entries and a kind of one's own", () => {
    const precise = Schema.decodeSync(DotNet.DateTime)("2024-05-17T10:00:00.1234567Z")
    const entries = [{ message: "m", path: "p", propertyName: "n", displayName: "d", cause: "c" }]
    const invalid = read(
      "FlowOfInt32",
      write(Result.fail(new Failure.InvalidEntryFailure({ reason: "", entries, occurredAt: precise })))
    )
    expect(invalid).toContain("value: 17159400001234567 scale: TICKS")
    expect(invalid).toContain(
      'invalid_entries { failure_message: "m" path: "p" property_name: "n" display_name: "d" cause: "c" }'
    )
    expect(read("FlowOfInt32", write(Result.fail(new NotApproved({ reason: "", rejectedBy: "Accounts" }))))).toContain(
      '200 { 1: "Accounts" }'
    )
  })
})

describe("a gRPC call over loopback", () => {
  it("carries a success, a failure and a kind of one's own", async () => {
    const method = {
      path: "/shop.Stock/Count",
      requestStream: false,
      responseStream: false,
      requestSerialize: (sku: string) => Buffer.from(sku),
      requestDeserialize: (bytes: Buffer) => bytes.toString(),
      responseSerialize: (flow: typeof numbers.Type) => Buffer.from(write(flow)),
      responseDeserialize: (bytes: Buffer) => Schema.decodeSync(numbers)(bytes)
    }
    const answers: Record<string, typeof numbers.Type> = {
      lantern: Result.succeed(12),
      unicorn: Result.fail(new Failure.ItemNotFoundFailure({ reason: "No such item", details: { sku: "unicorn" } })),
      gold: Result.fail(new NotApproved({ reason: "Too dear", rejectedBy: "Accounts", canRetry: true }))
    }
    const server = new grpc.Server()
    onTestFinished(() => server.forceShutdown())
    const count: grpc.handleUnaryCall<string, unknown> = (call, reply) => reply(null, answers[call.request])
    server.addService({ count: method }, { count })
    const port = await new Promise<number>((resolve, reject) =>
      server.bindAsync("127.0.0.1:0", grpc.ServerCredentials.createInsecure(), (error, port) =>
        error ? reject(error) : resolve(port)
      )
    )
    const client = new grpc.Client(`127.0.0.1:${port}`, grpc.credentials.createInsecure(), {
      "grpc.enable_http_proxy": 0
    })
    onTestFinished(() => client.close())

    for (const [sku, sent] of Object.entries(answers)) {
      const received = await new Promise((resolve, reject) =>
        client.makeUnaryRequest(method.path, method.requestSerialize, method.responseDeserialize, sku, (error, flow) =>
          error ? reject(error) : resolve(flow)
        )
      )
      expect(received).not.toBe(sent)
      expect(Equal.equals(received, sent)).toBe(true)
    }
  })
})
