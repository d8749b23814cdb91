interface Host {
  readonly process?: {
    readonly getBuiltinModule?: (id: "v8") => { readonly getHeapStatistics?: () => { used_heap_size: number } }
    readonly memoryUsage?: () => { readonly heapUsed: number }
  }
  readonly performance?: { readonly memory?: { readonly usedJSHeapSize: number } }
}

type Gauge = () => number | undefined

const choose = (): Gauge => {
  const { performance, process } = globalThis as Host
  const v8 = (): Gauge => {
    const statistics = process?.getBuiltinModule?.("v8").getHeapStatistics
    return () => statistics?.().used_heap_size
  }
  // `memoryUsage` also asks the operating system, which takes far longer than a run.
  const gauges = [v8, () => () => process?.memoryUsage?.().heapUsed, () => () => performance?.memory?.usedJSHeapSize]
  for (const make of gauges) {
    try {
      const gauge = make()
      if (gauge()) return gauge
    } catch {
      // Edge runtimes have these functions, but some of them only throw.
    }
  }
  return () => undefined
}

let gauge: Gauge | undefined

/** The bytes in use on the heap, if the runtime tells. */
export const heapUsed = (): number | undefined => (gauge ??= choose())()
