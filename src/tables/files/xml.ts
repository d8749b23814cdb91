/** XML by local names. Writers differ in their prefixes and in the version of a namespace, and agree on the rest. */
import { parseXml, XmlElement } from "@rgrove/parse-xml"
import { shorten } from "../../records/errors.ts"
import { makeText } from "../../records/text.ts"
import { Unreadable } from "../errors.ts"
import { limits } from "../limits.ts"

export type { XmlElement }

/** A name without its prefix. */
export const localName = (name: string): string => name.slice(name.indexOf(":") + 1)

/** The elements directly inside one, or those of them that have a name. */
export const childrenOf = (element: XmlElement | undefined, name?: string): Array<XmlElement> =>
  (element?.children ?? []).filter(
    (child): child is XmlElement =>
      child instanceof XmlElement && (name === undefined || localName(child.name) === name)
  )

/** The first element of a name directly inside one. */
export const childOf = (element: XmlElement | undefined, name: string): XmlElement | undefined =>
  element?.children.find((child): child is XmlElement => child instanceof XmlElement && localName(child.name) === name)

/** The text directly inside an element. */
export const textIn = (element: XmlElement | undefined): string =>
  (element?.children ?? [])
    .map((child) => (child instanceof XmlElement || !("text" in child) ? "" : child.text))
    .join("")

const declaredEncoding = (bytes: Uint8Array): string | undefined => {
  const label = /^<\?xml[^>]*encoding=["']([\w-]+)/.exec(String.fromCharCode(...bytes.subarray(0, 200)))?.[1]
  // A declaration that can be read as ASCII is not in UTF-16, whatever it says.
  return label === undefined || /^utf-?16/i.test(label) ? undefined : label
}

/** The root of a document. `what` names it in the `Unreadable` that is thrown. No entity is expanded or fetched. */
export const rootOf = (bytes: Uint8Array, what: string): XmlElement => {
  let elements = 0
  for (let at = 0; at < bytes.length; at++) if (bytes[at] === 0x3c && bytes[at + 1] !== 0x2f) elements++
  if (elements > limits.pieces)
    throw new Unreadable(`${what} has more than ${limits.pieces.toLocaleString("en")} elements`)
  try {
    const decoder = makeText(declaredEncoding(bytes))
    const text = decoder.decode(bytes, true)
    if (decoder.whyUnreliable(text) !== undefined) throw new Error("its text is not in the encoding that it declares")
    return parseXml(text.trimStart()).root!
  } catch (error) {
    // The parser recurses, so a RangeError can also be a stack that has overflowed.
    const reason = shorten((error as Error).message.split("\n")[0]!, 200)
    throw new Unreadable(`${what} is not well-formed XML: ${reason}`)
  }
}
