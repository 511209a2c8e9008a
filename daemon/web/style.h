#pragma once

#include <string_view>

namespace histkeeper {

constexpr std::string_view kPageStyle = R"css(
:root { color-scheme: light dark; --page: #f5f6f8; --card: #fff; --ink: #1b2330; --quiet: #667085; --line: #e4e7ec;
  --accent: #2563c9; --before: #cfd6e0; --good: #16794c; --warn: #b25e09; --bad: #c02f2f }
@media (prefers-color-scheme: dark) { :root { --page: #11151c; --card: #1a202a; --ink: #e6e9ef; --quiet: #98a2b3;
  --line: #2b3442; --accent: #6ea3f7; --before: #434e60; --good: #56c596; --warn: #eaa94e; --bad: #f27d7d } }
* { box-sizing: border-box }
body { margin: 0; background: var(--page); color: var(--ink); font: 14px/1.5 system-ui, sans-serif }
header { background: var(--card); border-bottom: 1px solid var(--line) }
nav, main { max-width: 1160px; margin: auto; padding: 14px 24px }
nav { color: var(--quiet); overflow-wrap: anywhere } nav > a:first-child { font-weight: 700; font-size: 16px; color: var(--ink) }
nav span { margin: 0 10px }
a { color: var(--accent); text-decoration: none } a:hover { text-decoration: underline }
h1 { font-size: 22px; margin: 12px 0 16px; overflow-wrap: anywhere }
h2 { font-size: 15px; margin: 0 0 10px }
section, .tile { background: var(--card); border: 1px solid var(--line); border-radius: 10px; padding: 16px 20px }
section { margin-bottom: 16px; overflow-x: auto }
.tiles { display: grid; grid-template-columns: repeat(auto-fit, minmax(150px, 1fr)); gap: 16px; margin-bottom: 16px }
.tile { color: var(--quiet); padding: 12px 20px } .tile b { display: block; font-size: 21px; color: var(--ink) }
table { width: 100%; border-collapse: collapse }
th { text-align: left; font-weight: 500; color: var(--quiet); font-size: 12px }
th, td { padding: 7px 16px 7px 0; border-bottom: 1px solid var(--line); vertical-align: top; white-space: nowrap }
tr:last-child td { border: 0 }
td.text { white-space: normal; overflow-wrap: anywhere; min-width: 150px }
.number { text-align: right; font-variant-numeric: tabular-nums }
.quiet { color: var(--quiet) }
.fresh, .near, .faster, .installed, .primary { --tone: var(--good) } .verified, .corrected, .pinned, .rolled_back { --tone: var(--accent) }
.stale, .far, .doubtful, .slower, .testing, .postponed, .deferred, .partial, .interrupted { --tone: var(--warn) } .failing, .outweighed, .inconclusive, .reported, .blocked, .failed, .unreachable { --tone: var(--bad) }
.badge { padding: 2px 9px; border-radius: 99px; font-size: 12px; font-weight: 600; color: var(--tone, var(--quiet));
  background: color-mix(in srgb, currentColor 13%, transparent) }
.meter { display: inline-block; width: 90px; height: 7px; border-radius: 4px; background: var(--line); overflow: hidden }
.meter i { display: block; height: 100%; background: var(--tone, var(--quiet)) }
form { float: right; margin-top: -6px } th a { color: inherit }
input { font: inherit; color: inherit; background: var(--page); border: 1px solid var(--line); border-radius: 6px; padding: 4px 10px; width: 220px }
.legend { float: right; color: var(--quiet); font-size: 12px }
.legend i { display: inline-block; width: 10px; height: 10px; border-radius: 2px; margin: 0 5px 0 14px }
svg { width: 100%; min-width: 600px; display: block } svg text { fill: var(--quiet); font-size: 12px }
.grid { stroke: var(--line) } .stem { stroke: var(--tone, var(--quiet)); stroke-width: 2; opacity: .4 }
.mark { stroke: var(--tone); stroke-width: 1.5; stroke-dasharray: 4 3 } svg .rolled_back, .legend .rolled_back { --tone: var(--bad) }
.legend .installed, .legend .rolled_back { background: var(--tone) }
polyline { fill: none; stroke: var(--accent); stroke-width: 2; stroke-linejoin: round }
code { font: 12px/1.5 ui-monospace, monospace; overflow-wrap: anywhere } h2 .quiet { font-weight: 400; margin-left: 8px }
code.block { display: block; background: var(--page); border-radius: 6px; padding: 10px 14px; font-size: 13px } code.block + h2 { margin-top: 14px }
circle { fill: var(--tone, var(--quiet)) }
.before { fill: var(--before); background: var(--before) } .after { fill: var(--accent); background: var(--accent) }
)css";

}  // namespace histkeeper
