/** The whole process as its definition has it, with the path that this run took drawn solid. */
import type { JSX } from "preact"
import { useMemo } from "preact/hooks"
import type { Part, RunView } from "../protocol.ts"
import { Folded } from "./folded.tsx"
import { number, stateNames } from "./format.ts"
import { Icon, type Look, toneOf } from "./marks.tsx"
import { type Choice, choiceOf, isNotable, kindText, type Progress, wordOf } from "./progress.ts"
import { useRoving } from "./roving.ts"

interface Node {
  readonly index: number
  readonly part: Part
  readonly children: Array<Node>
  /** The index of the last part inside it. */
  last: number
}

const treeOf = (parts: ReadonlyArray<Part>): Array<Node> => {
  const roots: Array<Node> = []
  const open: Array<Node> = []
  for (const [index, part] of parts.entries()) {
    const node: Node = { index, part, children: [], last: index }
    open.length = Math.min(open.length, part.depth)
    for (const outer of open) outer.last = index
    const siblings = open.at(-1)?.children ?? roots
    siblings.push(node)
    open.push(node)
  }
  return roots
}

interface Drawing {
  readonly progress: Progress
  readonly chosenPart: number | undefined
  readonly choose: (choice: Choice) => void
}

type Props<A> = A & { readonly drawing: Drawing }

const isPure = ({ children, part }: Node): boolean =>
  children.length === 0 ? part.trait === "pure" : children.every(isPure)

const lookAt = ({ progress }: Drawing, node: Node): Look => {
  const line = progress.worstOf(node.index)
  if (line !== undefined) return progress.lookOf(line)
  if (isPure(node)) return "unrecorded"
  return progress.isEarlier(node.index) ? "earlier" : "skipped"
}

const isTaken = (drawing: Drawing, node: Node): boolean => drawing.progress.linesOf(node.index).length > 0

const Box = ({ drawing, node }: Props<{ readonly node: Node }>): JSX.Element => {
  const { choose, chosenPart, progress } = drawing
  const { kind, name, path, trait } = node.part
  const line = progress.worstOf(node.index)
  const look = lookAt(drawing, node)
  const all = progress.linesOf(node.index)
  const alike = all.filter((each) => progress.lookOf(each) === look).length
  const share = alike === all.length ? `${number(alike)} × ` : `${number(alike)} of ${number(all.length)} `
  const isBlock = node.children.length > 0
  const notes = [
    kind !== "step" && kind !== "group" && kind !== name && kindText(kind),
    trait === "child" ? "child run" : trait,
    !isBlock && (all.length > 1 ? share : "") + wordOf(look, line),
    line !== undefined && line.attempts > 1 && `${line.attempts} attempts`
  ]
  return (
    <button
      type="button"
      class={`${isBlock ? "head" : "box"} ${toneOf(look)} ${look}`}
      aria-current={chosenPart === node.index}
      onClick={() => choose(line ? choiceOf(line) : { path, nth: 0 })}
    >
      <Icon look={look} />
      <span class="name">{name}</span>
      <span class="note">{notes.filter(Boolean).join(" · ")}</span>
      {isBlock && <span class="unseen">{wordOf(look, line)}</span>}
      {line?.reason && <span class="why">{line.reason}</span>}
    </button>
  )
}

const Items = ({ drawing, nodes }: Props<{ readonly nodes: ReadonlyArray<Node> }>): JSX.Element => (
  <Folded
    items={nodes}
    isNotable={(node) => isNotable(lookAt(drawing, node))}
    isChosen={({ index, last }) => drawing.chosenPart! >= index && drawing.chosenPart! <= last}
  >
    {(node) => (
      <li key={node.index} class={isTaken(drawing, node) ? "taken" : undefined}>
        {node.children.length === 0 ? <Box drawing={drawing} node={node} /> : <Block drawing={drawing} node={node} />}
      </li>
    )}
  </Folded>
)

const Inside = ({ drawing, node: { children, part } }: Props<{ readonly node: Node }>): JSX.Element => {
  const otherwise = children.at(-1)!
  const then = children.slice(0, -1)
  if (otherwise.part.kind === "else") {
    const isThenTaken = then.some((node) => isTaken(drawing, node))
    return (
      <ul class="branches">
        <li class={isThenTaken ? "taken" : undefined}>
          <div class="block">
            <p class={isThenTaken ? "head" : "head skipped"}>then</p>
            <ol class="flow">
              <Items drawing={drawing} nodes={then} />
            </ol>
          </div>
        </li>
        <Items drawing={drawing} nodes={[otherwise]} />
      </ul>
    )
  }
  const items = <Items drawing={drawing} nodes={children} />
  const isSideBySide = part.kind === "parallel" || part.kind === "match" || part.kind === "gate"
  return isSideBySide ? <ul class="branches">{items}</ul> : <ol class="flow">{items}</ol>
}

const Block = (props: Props<{ readonly node: Node }>): JSX.Element => (
  <div class="block">
    <Box {...props} />
    <Inside {...props} />
  </div>
)

/** The drawing. `onRun` is for its two ends, which stand for the run's request and its outcome. */
export const Process = ({
  onRun,
  view: { parts, run },
  ...drawing
}: Drawing & { readonly view: RunView; readonly onRun: () => void }): JSX.Element => {
  const tree = useMemo(() => treeOf(parts), [parts])
  const hasEnded = run.endedAt !== undefined
  const [look, word] =
    run.rejectedBy === undefined ? [run.status, stateNames[run.status]] : ["rejected" as const, "Rejected"]
  return (
    <div class="drawing" {...useRoving(String(drawing.chosenPart))}>
      <ol class="flow">
        <li class="taken">
          <button type="button" class="end" onClick={onRun}>
            Request
          </button>
        </li>
        <Items drawing={drawing} nodes={tree} />
        <li class={hasEnded ? "taken" : undefined}>
          <button type="button" class={hasEnded ? `end ${toneOf(look)}` : "end skipped"} onClick={onRun}>
            {hasEnded ? word : "Not ended"}
          </button>
        </li>
      </ol>
    </div>
  )
}
