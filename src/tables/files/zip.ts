/**
 * Unzips the parts of a workbook. The directory is read here, because fflate's own reader checks no CRC and trusts the
 * sizes that a file declares: a damaged digit would be read in silence, and a bomb would be inflated to its end.
 */
import { Inflate } from "fflate"
import { Unreadable } from "../errors.ts"
import { inMebibytes, limits } from "../limits.ts"

/** Gives the bytes of a part, or `undefined` if there is none of that name. Names have no slash in front. */
export type Archive = (name: string) => Uint8Array | undefined

interface Entry {
  readonly method: number
  readonly crc: number
  readonly size: number
  readonly packed: Uint8Array
}

/** The refusal for a workbook that is not whole. */
export const damaged = (why: string): Unreadable => new Unreadable(`the file is damaged (${why}); save it again`)

const crcTable = Int32Array.from({ length: 256 }, (_, byte) => {
  for (let bit = 0; bit < 8; bit++) byte = byte & 1 ? 0xedb88320 ^ (byte >>> 1) : byte >>> 1
  return byte
})

const crcOf = (bytes: Uint8Array): number => {
  let crc = -1
  for (let i = 0; i < bytes.length; i++) crc = crcTable[(crc ^ bytes[i]!) & 255]! ^ (crc >>> 8)
  return ~crc >>> 0
}

const inZip64 = 0xffffffff

// A DataView throws a RangeError for any place past the end.
const entriesOf = (bytes: Uint8Array): Map<string, Entry> => {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength)
  const u16 = (at: number): number => view.getUint16(at, true)
  const u32 = (at: number): number => view.getUint32(at, true)
  const u64 = (at: number): number => Number(view.getBigUint64(at, true))
  let end = bytes.length - 22
  while (u32(end) !== 0x06054b50) end--
  const entries = new Map<string, Entry>()
  let at = u32(end + 16) === inZip64 ? u64(u64(end - 12) + 48) : u32(end + 16)
  while (u32(at) === 0x02014b50) {
    const extras = at + 46 + u16(at + 28)
    // Each of the three that does not fit is in the extra field with the id 1, in this order.
    let wide: number | undefined
    const widened = (value: number): number => {
      if (value !== inZip64) return value
      if (wide === undefined) {
        for (wide = extras; u16(wide) !== 1;) wide += 4 + u16(wide + 2)
        wide -= 4
      }
      return u64((wide += 8))
    }
    const [size, packedSize, local] = [widened(u32(at + 24)), widened(u32(at + 20)), widened(u32(at + 42))]
    const start = local + 30 + u16(local + 26) + u16(local + 28)
    const name = new TextDecoder().decode(bytes.subarray(at + 46, extras))
    const entry = { method: u16(at + 10), crc: u32(at + 16), size, packed: bytes.subarray(start, start + packedSize) }
    entries.set(name.replaceAll("\\", "/").replace(/^\//, "").toLowerCase(), entry)
    at = extras + u16(at + 30) + u16(at + 32)
  }
  return entries
}

/** Deflate packs at most about a thousand bytes into one, so this much gives a few megabytes at a time. */
const slice = 4096

const inflated = ({ packed, size }: Entry): Uint8Array => {
  const bytes = new Uint8Array(size)
  let length = 0
  const inflate = new Inflate((chunk) => {
    // It throws for a chunk that goes past the declared size.
    bytes.set(chunk, length)
    length += chunk.length
  })
  for (let at = 0; at < packed.length && (length < size || at === 0); at += slice) {
    inflate.push(packed.subarray(at, at + slice), at + slice >= packed.length)
  }
  return bytes
}

const orDamaged = <A>(why: string, read: () => A): A => {
  try {
    return read()
  } catch {
    throw damaged(why)
  }
}

/** Opens an archive. All the parts that are read from it count towards one limit. */
export const openZip = (bytes: Uint8Array): Archive => {
  const entries = orDamaged("its list of parts cannot be read", () => entriesOf(bytes))
  let spent = 0
  return (name) => {
    const entry = entries.get(name.toLowerCase())
    if (entry === undefined) return undefined
    spent += Math.max(entry.size, entry.packed.length)
    if (spent > limits.unzippedBytes) {
      throw new Unreadable(
        `it unzips to more than ${inMebibytes(limits.unzippedBytes)}; name the table's sheet, or save that sheet alone`
      )
    }
    const part = entry.method === 0 ? entry.packed : orDamaged(`${name} cannot be unzipped`, () => inflated(entry))
    if (crcOf(part) !== entry.crc) throw damaged(`${name} fails its checksum`)
    return part
  }
}
