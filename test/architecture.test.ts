import { expect, it } from "@effect/vitest"
import { readdirSync, readFileSync } from "node:fs"
import { dirname, join, relative } from "node:path"

/** A folder may import from the rows below its own, as docs/architecture.md draws them. */
const rows = [
  ["cli"],
  ["inspector"],
  ["durable", "http", "testing"],
  ["diagram", "check"],
  ["usecase", "report", "tables"],
  ["policy"],
  ["workflow"],
  ["resilience", "records", "wire"],
  ["data"],
  ["base"]
]
const rowOf = (file: string) => rows.findIndex((row) => row.includes(folderOf(file)))
const folderOf = (file: string) => file.split("/")[1]!

const importsOf = (file: string) =>
  Array.from(readFileSync(file, "utf8").matchAll(/(?:^|\s)(?:from |import\()"([^"\s]+)"/g), ([, name]) =>
    name!.startsWith(".") ? join(dirname(file), name!) : name!
  )
const sources = readdirSync("src", { recursive: true, encoding: "utf8" })
  .filter((name) => /\.tsx?$/.test(name) && name !== "index.ts")
  .map((name) => `src/${name}`)

it("imports one way between folders", () => {
  expect(sources.filter((file) => rowOf(file) < 0)).toEqual([])
  const upward = sources.flatMap((file) =>
    importsOf(file)
      .filter(
        (target) => target.startsWith("src/") && folderOf(target) !== folderOf(file) && rowOf(target) <= rowOf(file)
      )
      .map((target) => `${file} imports ${target}`)
  )
  expect(upward).toEqual([])
})

const imports = sources.flatMap((file) =>
  importsOf(file)
    .filter((target) => target.startsWith("src/"))
    .map((target) => ({ file, target }))
)
const shown = ({ file, target }: (typeof imports)[number]) => `${file} imports ${target}`

it("enters workflow/ only by its public modules and its front", () => {
  const isOpenTo = (file: string, target: string) =>
    /^src\/workflow\/([A-Z]\w*|front)\.ts$/.test(target) ||
    (target === "src/workflow/policyFront.ts" && folderOf(file) === "policy")
  const entering = imports.filter(
    ({ file, target }) => folderOf(target) === "workflow" && folderOf(file) !== "workflow"
  )
  expect(entering.filter(({ file, target }) => !isOpenTo(file, target)).map(shown)).toEqual([])
})

it("imports one way inside workflow/: from the public modules to types, run and plan", () => {
  const floorOf = (file: string) => ["types", "run", "plan"].indexOf(file.split("/")[2]!)
  const upward = imports.filter(
    ({ file, target }) =>
      folderOf(file) === "workflow" &&
      folderOf(target) === "workflow" &&
      floorOf(target) < floorOf(file) &&
      // The interpreter hands detached work to this service, and the builder's types ask for it.
      target !== "src/workflow/Background.ts"
  )
  expect(upward.map(shown)).toEqual([])
})

it("imports one way inside durable/: from the client to repairs, rehearsals, replay and the journal", () => {
  const floors = ["client", "runner", "history", "repair", "rehearsal", "replay", "journal"]
  const floorOf = (file: string) => floors.findIndex((name) => file.includes(`/durable/${name}/`))
  expect(floors.filter((name) => !sources.some((file) => file.includes(`/durable/${name}/`)))).toEqual([])
  const upward = imports.filter(({ file, target }) => floorOf(target) >= 0 && floorOf(target) < floorOf(file))
  // Rehearsals of many runs are a client's work, and take the type of its parts.
  const isAllowed = ({ file, target }: (typeof imports)[number]) =>
    file.includes("/rehearsal/") && target.endsWith("/client/parts.ts")
  expect(upward.filter((it) => !isAllowed(it)).map(shown)).toEqual([])
})

it("takes only types into the inspector's page, and none of the page into the server", () => {
  const isPage = (file: string) => file.startsWith("src/inspector/page/")
  const crossing = imports.filter(({ file, target }) => isPage(file) !== isPage(target))
  expect(crossing.filter(({ target }) => target !== "src/inspector/protocol.ts").map(shown)).toEqual([])
})

it("has no circle of imports, not even of types", () => {
  const circles: Array<string> = []
  const finished = new Set<string>()
  const visit = (file: string, path: Array<string>) => {
    if (path.includes(file)) circles.push([...path.slice(path.indexOf(file)), file].join(" > "))
    if (path.includes(file) || finished.has(file)) return
    for (const edge of imports) if (edge.file === file) visit(edge.target, [...path, file])
    finished.add(file)
  }
  for (const file of sources) visit(file, [])
  expect(circles).toEqual([])
})

it("reaches only effect and sorted-btree from the root entry", () => {
  const reached = new Set(["src/index.ts"])
  for (const file of reached) if (file.startsWith("src/")) for (const target of importsOf(file)) reached.add(target)
  const packages = new Set([...reached].map((name) => name.split("/")[0]))
  expect([...packages].sort()).toEqual(["effect", "sorted-btree", "src"])
})

it("reaches the libraries for XML and zip only from TableFile, and only once a file needs them", () => {
  const packagesFrom = (entry: string, isFollowed = (_file: string, _target: string) => true) => {
    const reached = new Set([entry])
    for (const file of reached) {
      if (file.startsWith("src/"))
        for (const target of importsOf(file)) if (isFollowed(file, target)) reached.add(target)
    }
    return [...new Set([...reached].map((name) => name.split("/")[0]))].sort()
  }
  const isStatic = (file: string, target: string) =>
    !readFileSync(file, "utf8").includes(`import("./${relative(dirname(file), target)}")`)
  expect(packagesFrom("src/tables/DecisionTable.ts")).toEqual(["effect", "src"])
  expect(packagesFrom("src/tables/index.ts", isStatic)).toEqual(["effect", "src"])
  expect(packagesFrom("src/tables/TableFile.ts")).toEqual(["@rgrove", "effect", "fflate", "src"])
})
