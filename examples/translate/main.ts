import { Console, Effect, Layer, Result, Stream } from "effect"
import { Policy } from "effect-switchyard"
import { Glossary, Outbox, type Phrase, translate } from "./engine.ts"

const phrases: ReadonlyArray<Phrase> = [
  { text: "fin de semaine", from: "fr-CA", to: "en-US" },
  { text: "sidewalk", from: "en-US", to: "en-GB" },
  { text: "1,234.5", from: "en-US", to: "fr-CA" },
  { text: "weekend", from: "en-US", to: "fr-CA", translation: "fin de semaine" },
  { text: "pavement", from: "en-GB", to: "en-US", translation: "road", urgent: true },
  { text: "tuque", from: "fr-CA", to: "en-US" }
]

const services = Layer.mergeAll(
  Glossary.layer([
    { "en-US": "weekend", "en-GB": "weekend", "fr-CA": "fin de semaine" },
    { "en-US": "sidewalk", "en-GB": "pavement", "fr-CA": "trottoir" }
  ]),
  Layer.succeed(Outbox, { publish: (message) => Console.log(`published: ${message}`) })
)

await Policy.batch(translate, phrases).pipe(
  Stream.runForEach(({ item, result }) => {
    if (Result.isFailure(result)) return Console.log(`failed: ${item.text} (${result.failure._tag})`)
    if (result.success._tag === "Processed") return Effect.void
    return Effect.flatMap(translate.explain(item), (why) => Console.log(`skipped: ${item.text}\n${why}`))
  }),
  Effect.provide(services),
  Effect.runPromise
)
