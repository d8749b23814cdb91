import { defineConfig } from "vitest/config"
import { LongestFirst } from "./test/support/order.ts"

/** These files change a global, so each has a worker of its own. */
const isolated = ["test/report/Diagram.test.ts"]

export default defineConfig({
  // Tests and examples import the package by name; this condition points that name at src/.
  ssr: { resolve: { conditions: ["switchyard-source", "node", "import", "default"] } },
  test: {
    globalSetup: "test/support/globalSetup.ts",
    // More than a small machine has cores, as the durable tests spend much of their time waiting.
    maxWorkers: 3,
    // Node runs the TypeScript itself. Through Vite, each use of an imported name goes through a getter.
    experimental: { viteModuleRunner: false, nodeLoader: false },
    sequence: { sequencer: LongestFirst },
    // These only end a test that hangs, so they leave room for a slow and busy machine.
    testTimeout: 120_000,
    hookTimeout: 180_000,
    projects: [
      // A worker loads and compiles Effect and the sources once, for file after file.
      { extends: true, test: { name: "shared", include: ["test/**/*.test.ts"], exclude: isolated, isolate: false } },
      { extends: true, test: { name: "isolated", include: isolated } }
    ]
  }
})
