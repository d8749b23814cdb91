/** What the command needs of Node and of its peers. This file imports none of them. */
import { createRequire } from "node:module"

interface Manifest {
  readonly version: string
  readonly peerDependencies: Readonly<Record<string, string>>
}

const load = (name: string): unknown => {
  try {
    return createRequire(import.meta.url)(name)
  } catch {
    return undefined
  }
}

const manifestOf = (name: string): Manifest | undefined => load(`${name}/package.json`) as Manifest | undefined

/** This package's version. */
export const ownVersion = (): string => manifestOf("../..")!.version

/** The sentence for something that this Node cannot do. */
export const needsNode = (what: string, version: string): string =>
  `${what} needs Node ${version} or later, and this is Node ${process.versions.node}`

/** Whether this Node has all that the SQLite driver imports. */
export const hasSqlite = (): boolean => (load("node:sqlite") as { backup?: unknown } | undefined)?.backup !== undefined

/** What must be installed before `what` can work, if anything. Effect's packages work only at one and the same version. */
export const whatToInstall = (what: string, peers: ReadonlyArray<string>): string | undefined => {
  if (Number.parseInt(process.versions.node) < 20) return needsNode(what, "20")
  const oldest = manifestOf("../..")!.peerDependencies.effect!.slice(1)
  const installed = manifestOf("effect")?.version ?? oldest
  const fits =
    Number.parseInt(installed) === Number.parseInt(oldest) &&
    installed.localeCompare(oldest, "en", { numeric: true }) >= 0
  const version = fits ? installed : oldest
  const wanted = peers.flatMap((name) => {
    const found = manifestOf(name)?.version
    return found === version ? [] : [{ name, said: found === undefined ? name : `${name} ${version}, not ${found}` }]
  })
  if (wanted.length === 0) return undefined
  const command = `npm install --save-exact ${wanted.map(({ name }) => `${name}@${version}`).join(" ")}`
  return `${what} needs ${wanted.map(({ said }) => said).join(" and ")}. Run: ${command}`
}
