import { setFlagsFromString } from "node:v8"

/**
 * Keeps the heap close to what is alive. Left alone, V8 lets the garbage of a long batch take ten times that. A Node
 * that was started with heap flags of its own is left as it is.
 */
export const keepHeapSmall = (): void => {
  if (/space[-_]size|heap[-_]/.test(`${process.execArgv.join(" ")} ${process.env.NODE_OPTIONS}`)) return
  // The young generation stays at the size that it has now. Its limit can only be set before Node starts.
  setFlagsFromString("--semi-space-growth-factor=1")
  // The first records outlive a few collections, from which V8 would conclude that all of them do.
  setFlagsFromString("--no-allocation-site-pretenuring")
  setFlagsFromString("--heap-growing-percent=40")
}
