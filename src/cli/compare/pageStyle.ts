/** The style of the page. Colour is never the only sign of a change: there is a word or a weight too. */
import { Html } from "./html.ts"

/** The content of its `style` element. */
export const pageStyle: Html = new Html(`
:root { color-scheme: light dark; --ink: #1c2024; --soft: #575f68; --paper: #fff; --panel: #f4f5f7; --line: #d5d9de;
  --same: #aab1b9; --answer: #c98500; --admitted: #1673c6; --rejected: #cf3f35; --failed: #7d47bd;
  --edit: #ffe9ad; --add: #dcedfc; --cut: #fce1de }
@media screen and (prefers-color-scheme: dark) { :root { --ink: #e7e9ec; --soft: #a7aeb7; --paper: #16181b; --panel: #212428;
  --line: #3a3f46; --same: #69717b; --answer: #e5a82e; --admitted: #58a8f0; --rejected: #f0756b; --failed: #b58cf0;
  --edit: #5a4510; --add: #173550; --cut: #52211d } }
* { box-sizing: border-box; print-color-adjust: exact }
body { margin: 0 auto; padding: 2rem 1.25rem 4rem; max-width: 78rem; background: var(--paper); color: var(--ink);
  font: 15px/1.5 system-ui, sans-serif; overflow-wrap: break-word }
h1 { font-size: 1.7rem; line-height: 1.2; margin: 0 0 .4rem }
h2 { font-size: 1.25rem; margin: 2.6rem 0 .4rem; padding-top: 1rem; border-top: 1px solid var(--line) }
h3 { font-size: 1rem; margin: 1.6rem 0 .4rem }
p, ul { margin: .4rem 0 } ul { padding-left: 1.2rem }
.soft, caption small { color: var(--soft); font-weight: 400 }
.tiles { display: flex; flex-wrap: wrap; gap: .75rem; margin: 1.2rem 0; padding: 0; list-style: none }
.tiles li { background: var(--panel); border-radius: 6px; padding: .6rem 1rem; min-width: 10rem }
.tiles b { display: block; font-size: 1.6rem; line-height: 1.2 }
.warn { border-left: 4px solid var(--answer); background: var(--panel); padding: .6rem 1rem .6rem 2rem }
.scroll { overflow-x: auto }
.pair { display: flex; flex-wrap: wrap; gap: 1.5rem; margin-top: 1rem } .pair > * { flex: 1 1 auto }
table { border-collapse: collapse; width: 100%; font-size: 14px; font-variant-numeric: tabular-nums }
caption { text-align: left; font-weight: 600; padding-bottom: .4rem } caption small { display: block }
th, td { text-align: left; vertical-align: top; padding: .3rem .6rem; border-bottom: 1px solid var(--line) }
thead th { background: var(--panel); font-weight: 600 }
tbody th { font-weight: 400; color: var(--soft); white-space: nowrap }
.number { text-align: right; white-space: nowrap } .output { border-left: 2px solid var(--line) } .output ~ .output { border-left: 0 }
tr.added { background: var(--add) } tr.removed { background: var(--cut) } tr.removed td { text-decoration: line-through }
td.changed { background: var(--edit) } mark { background: none; color: inherit; font-weight: 700 }
tbody th b { color: var(--ink); font-size: 12px; margin-left: .3rem }
td ul { margin: 0; padding: 0; list-style: none; color: var(--soft); font-size: 13px }
summary { cursor: pointer; margin: .6rem 0 }
svg { display: block; width: 100%; min-width: 48rem; max-width: 65rem; margin: .5rem auto }
svg text { fill: var(--ink); font-size: 13px } svg .count { font-weight: 700 } svg rect { fill: var(--ink) }
svg path { fill: none; stroke: var(--kind); opacity: .75 } svg path.same { opacity: .35 } svg path:hover { opacity: 1 }
.legend { display: flex; flex-wrap: wrap; gap: .3rem 1.2rem; padding: 0; list-style: none }
i { display: inline-block; width: .8em; height: .8em; margin-right: .4em; border-radius: 2px; background: var(--kind) }
.same { --kind: var(--same) } .answer { --kind: var(--answer) } .admitted { --kind: var(--admitted) }
.rejected { --kind: var(--rejected) } .failed { --kind: var(--failed) }
`)
