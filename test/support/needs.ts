/** What some test files need to have been made before they run, told from their text and that of the helpers they import. */
import { existsSync, readFileSync } from "node:fs"
import { dirname, join, sep } from "node:path"

const tests = join(import.meta.dirname, "..") + sep

const startsProgram = /--conditions=switchyard-source|"npm", \["run"/

/** Each thing that takes time to make, and the texts by which a file shows that it uses it. */
const signs = {
  bundles: [startsProgram],
  page: [startsProgram, /from "[^"]*\/inspector\b/],
  declarations: [/from "[^"]*\/declarations\.ts"/],
  oldRelease: [/from "[^"]*\/oldRelease\.ts"/],
  postgres: [/\bstartPostgres\b/]
}

export type Need = keyof typeof signs

/** The texts of these files, and of all under `test` that they import, however indirectly. */
const textsReachedFrom = (files: ReadonlyArray<string>): Array<string> => {
  const reached = new Set(files)
  const texts: Array<string> = []
  for (const file of reached) {
    const text = readFileSync(file, "utf8")
    texts.push(text)
    for (const [, specifier] of text.matchAll(/(?:from|import) "(\.[^"]*)"/g)) {
      const imported = join(dirname(file), specifier!)
      if (imported.startsWith(tests) && existsSync(imported)) reached.add(imported)
    }
  }
  return texts
}

/** What the test files at these paths need. */
export const needsOf = (files: ReadonlyArray<string>): Set<Need> => {
  const texts = textsReachedFrom(files)
  const all = Object.keys(signs) as Array<Need>
  return new Set(all.filter((need) => texts.some((text) => signs[need].some((sign) => sign.test(text)))))
}
