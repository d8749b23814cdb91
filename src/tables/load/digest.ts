/** The digest of a table's rules. */
import type { Hit } from "../contract.ts"
import type { Axis } from "../engine/axis.ts"
import type { Row } from "../engine/table.ts"

/** FNV-1a of 64 bits, in four limbs. A browser's own hashes are asynchronous, and need a secure page. */
const makeHash = (): { readonly add: (text: string) => void; readonly hex: () => string } => {
  let [a, b, c, d] = [0x2325, 0x8422, 0x9ce4, 0xcbf2]
  const encoder = new TextEncoder()
  const add = (text: string): void => {
    for (const byte of encoder.encode(text)) {
      a ^= byte
      // The prime is 2 ** 40 + 0x1b3.
      const first = a * 0x1b3
      const second = b * 0x1b3 + (first >>> 16)
      const third = c * 0x1b3 + (a << 8) + (second >>> 16)
      d = (d * 0x1b3 + (b << 8) + (third >>> 16)) & 0xffff
      c = third & 0xffff
      b = second & 0xffff
      a = first & 0xffff
    }
  }
  return { add, hex: () => [d, c, b, a].map((limb) => limb.toString(16).padStart(4, "0")).join("") }
}

/**
 * It follows what the rows mean, and not how they are spelt or saved. It also follows their numbers, because a
 * recorded decision names its rows by them.
 */
export const digestOf = (hit: Hit, axes: ReadonlyArray<Axis>, rows: ReadonlyArray<Row>): string => {
  const hash = makeHash()
  hash.add(hit)
  for (const { isOtherwise, number, output, region } of rows) {
    const conditions = axes.flatMap((axis, column) => {
      const key = axis.keyOf(region[column]!)
      return key === "" ? [] : [JSON.stringify([axis.field.name, key])]
    })
    hash.add(`\n${number} ${isOtherwise ? "otherwise" : conditions.sort().join("")} ${output.key}`)
  }
  return hash.hex()
}
