/** One policy made of three. Each inner policy takes the phrases that are its own and lets the rest pass by. */
import { Context, Effect, Layer, Schema } from "effect"
import { Gate, Policy } from "effect-switchyard"

export type Language = "en-US" | "en-GB" | "fr-CA"

export interface Phrase {
  readonly text: string
  readonly from: Language
  readonly to: Language
  readonly urgent?: boolean
  readonly translation?: string
}

export class UnknownPhrase extends Schema.TaggedError<UnknownPhrase>()("UnknownPhrase", { text: Schema.String }) {}

export class Glossary extends Context.Service<
  Glossary,
  { lookUp(phrase: Phrase): Effect.Effect<string, UnknownPhrase> }
>()("translate/Glossary") {
  /** Each entry holds one phrase in several languages. */
  static readonly layer = (entries: ReadonlyArray<Partial<Record<Language, string>>>) =>
    Layer.succeed(Glossary, {
      lookUp: ({ from, text, to }) =>
        Effect.fromNullishOr(entries.find((entry) => entry[from] === text)?.[to]).pipe(
          Effect.mapError(() => new UnknownPhrase({ text }))
        )
    })
}

export class Outbox extends Context.Service<Outbox, { publish(message: string): Effect.Effect<void> }>()(
  "translate/Outbox"
) {}

const direction = (from: Language, to: Language) =>
  Gate.and(
    Gate.rejectUnless(`from ${from}`, (phrase: Phrase) => phrase.from === from),
    Gate.rejectUnless(`to ${to}`, (phrase: Phrase) => phrase.to === to)
  )
const between = (a: Language, b: Language) => Gate.xor(direction(a, b), direction(b, a))
const numeric = Gate.rejectUnless("numeric", (phrase: Phrase) => /^[\d.,]+$/.test(phrase.text))

const lookUp = (phrase: Phrase) =>
  Glossary.use((glossary) => glossary.lookUp(phrase)).pipe(Effect.bindTo("translation"))
const publish = (phrase: Phrase) => Outbox.use((outbox) => outbox.publish(`${phrase.text} → ${phrase.translation}`))

const french = Policy.make<Phrase>("French")
  .input(Gate.not(numeric), between("en-US", "fr-CA"))
  .processParallel("translate", { glossary: lookUp, count: (phrase) => ({ words: phrase.text.split(" ").length }) })
  .output("publish", publish)

const english = Policy.make<Phrase>("English")
  .input(Gate.not(numeric), between("en-US", "en-GB"))
  .process("glossary", lookUp)
  .output("publish", publish)

const numbers = Policy.make<Phrase>("Numbers")
  .input(numeric)
  .process("decimal mark", ({ from, text, to }) => {
    const plain = from === "fr-CA" ? text.replace(",", ".") : text.replaceAll(",", "")
    return { translation: to === "fr-CA" ? plain.replace(".", ",") : plain }
  })
  .output("publish", publish)

export const translate = Policy.make<Phrase>("Translate")
  .input(
    Gate.acceptIf("urgent", (phrase) => phrase.urgent === true),
    Gate.rejectIf("already translated", (phrase) => phrase.translation !== undefined)
  )
  .process(french)
  .process(english)
  .process(numbers)
