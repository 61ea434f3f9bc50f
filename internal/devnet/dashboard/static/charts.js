// Draws the figures of the best chain's blocks, shallow beside stateless.

import { find, html, setText, svg } from "./dom.js";
import { bytes, count, ifKnown, percent, seconds } from "./format.js";
import { bestChain, usualDepth } from "./state.js";

/** @import { Format } from "./format.js" */
/** @import { Block, State } from "./state.js" */

/**
 * @typedef {(b: Block) => number} Measure It is NaN for a block that was not measured.
 * @typedef {[label: string, value: number, format: Format]} Figure
 */

// The headline figures cover this many of the latest blocks.
const recent = 20;

/** @type {(blocks: Block[], measure: Measure) => number} */
function mean(blocks, measure) {
  const values = blocks.map(measure).filter(Number.isFinite);
  return values.reduce((total, value) => total + value, 0) / values.length;
}

/**
 * Returns the least of 1, 2, 4, 6, 8 or 10 times a power of ten that reaches n.
 * @param {number} n
 */
function roundUp(n) {
  const power = 10 ** Math.floor(Math.log10(n));
  return power * ([1, 2, 4, 6, 8].find((step) => step * power >= n) ?? 10);
}

/**
 * Draws a line for each role.
 * @param {HTMLElement} section
 * @param {Block[]} chain
 * @param {[role: string, measure: Measure][]} lines
 * @param {Format} format
 * @param {number} [ceiling]
 */
function plot(section, chain, lines, format, ceiling) {
  const canvas = find("svg", section);
  const [left, top, right, bottom] = [48, 8, canvas.clientWidth - 2, canvas.clientHeight - 18];
  const highest = Math.max(0, ...lines.flatMap(([, measure]) => chain.map(measure)).filter(Number.isFinite));
  const most = ceiling ?? (highest > 0 ? roundUp(highest) : 1);
  const x = (/** @type {number} */ i) => left + ((right - left) * i) / Math.max(1, chain.length - 1);
  const y = (/** @type {number} */ value) => bottom - ((bottom - top) * value) / most;

  const parts = [0, most / 2, most].flatMap((value) => [
    svg("line", { class: "grid", x1: left, x2: right, y1: y(value), y2: y(value) }),
    svg("text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, format(value)),
  ]);
  if (chain.length > 1) {
    parts.push(
      svg("text", { x: left, y: bottom + 15 }, `block ${count(chain[0].number)}`),
      svg("text", { x: right, y: bottom + 15, "text-anchor": "end" }, count(chain[chain.length - 1].number)));
  }
  for (const [role, measure] of lines.toReversed()) {
    const points = chain.flatMap((b, i) => (Number.isFinite(measure(b)) ? [`${x(i)},${y(measure(b))}`] : []));
    parts.push(svg("polyline", { class: role, points: points.join(" ") }));
  }
  canvas.replaceChildren(...parts);
}

/** @type {(section: HTMLElement, span: string, figures: Figure[]) => void} */
export function showFigures(section, span, figures) {
  setText(find(".span", section), span);
  find(".figures", section).replaceChildren(...figures.map(([label, value, format]) =>
    html("span", { class: label.replace(" ", "-") }, html("b", {}, ifKnown(value, format)), label)));
}

/** @type {(section: HTMLElement, blocks: Block[], figures: Figure[]) => void} */
const headline = (section, blocks, figures) => showFigures(section, blocks.length > 1 ? `mean of ${blocks.length} blocks` : "", figures);

/**
 * @param {HTMLElement} section
 * @param {Block[]} chain
 * @param {[role: string, measure: Measure][]} lines The shallow one first. With none, the section is left out.
 * @param {Format} format
 * @param {boolean} saving False while a shallow node lags, and so saves nothing on these blocks.
 */
function compare(section, chain, lines, format, saving) {
  section.hidden = lines.length === 0;
  plot(section, chain, lines, format);

  // Both means are over the same blocks, unless one role has measured none.
  const measures = (/** @type {Block} */ b) => lines.filter(([, measure]) => Number.isFinite(measure(b))).length;
  const common = chain.filter((b) => measures(b) === lines.length);
  const blocks = (common.length ? common : chain.filter(measures)).slice(-recent);
  /** @type {Figure[]} */
  const figures = lines.map(([role, measure]) => [role, mean(blocks, measure), format]);
  if (figures.length === 2) {
    const saved = saving ? 1 - figures[0][1] / figures[1][1] : NaN;
    figures.push([saved < 0 ? "more" : "saved", Math.abs(saved), percent]);
  }
  headline(section, blocks, figures);
}

/** @param {State} state */
export function drawCharts(state) {
  const chain = bestChain(state).slice(-usualDepth).filter((b) => b.producer);
  const latest = chain.slice(-recent);
  const accesses = mean(latest, (b) => b.accesses);
  const saving = !state.nodes.some((n) => n.lag && n.role === "shallow");
  /** @type {[string, Measure][]} */
  const times = [["shallow", (b) => b.shallow_seconds || NaN], ["stateless", (b) => b.stateless_seconds || NaN]];
  // A node's own blocks are not timed, so a network's only producer has no times.
  const producers = state.nodes.filter((n) => n.produces).length;
  const timed = times.filter(([role]) => state.nodes.some((n) => n.role === role && (!n.produces || producers > 1)));

  // The card that may be left out goes first, for the others' width depends on it.
  compare(find("#validation"), chain, timed, seconds, saving);
  compare(find("#witness"), chain, [["shallow", (b) => b.shallow_bytes], ["stateless", (b) => b.stateless_bytes]], bytes, saving);
  plot(find("#hits"), chain, [["shallow", (b) => b.hits / b.accesses], ["stateless", () => 0]], percent, 1);
  headline(find("#hits"), latest, [
    ["shallow", mean(latest, (b) => b.hits) / accesses, percent],
    ["stateless", latest.length ? 0 : NaN, percent],
    ["accesses", Math.round(accesses), count],
  ]);
}
