/** Markup in which every value is text, unless it is markup itself. */
import { printable } from "../../data/printable.ts"

/** Markup that is safe to put in a page. */
export class Html {
  readonly source: string
  constructor(source: string) {
    this.source = source
  }
}

type Value = Html | string | number | false | undefined | ReadonlyArray<Value>

const sourceOf = (value: Value): string => {
  if (value instanceof Html) return value.source
  if (value === false || value === undefined) return ""
  if (typeof value === "object") return value.map(sourceOf).join("")
  return printable(String(value).replace(/\s+/g, " ")).replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`)
}

/** The tag of a template. A value in an attribute needs quotes around it. */
export const markup = (parts: TemplateStringsArray, ...values: ReadonlyArray<Value>): Html =>
  new Html(parts.map((part, i) => part + sourceOf(values[i])).join(""))
