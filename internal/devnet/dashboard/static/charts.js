// Draws the figures of the best chain's blocks, shallow beside stateless.

import { bytes, count, html, missing, percent, seconds, svg } from "./format.js";

// The headline figures cover this many of the latest blocks.
const recent = 20;

const sum = (blocks, field) => blocks.reduce((total, b) => total + b[field], 0);

// roundUp returns the least of 1, 2, 4, 6, 8 or 10 times a power of ten that reaches n.
function roundUp(n) {
  const power = 10 ** Math.floor(Math.log10(n));
  return power * [1, 2, 4, 6, 8, 10].find((step) => step * power >= n);
}

// plot draws a line for each role. A value that is not finite is left out.
function plot(canvas, chain, lines, format, ceiling) {
  const [left, top, right, bottom] = [48, 8, canvas.clientWidth - 2, canvas.clientHeight - 18];
  const highest = Math.max(0, ...Object.values(lines).flatMap((value) => chain.map(value)).filter(Number.isFinite));
  ceiling ??= highest > 0 ? roundUp(highest) : 1;
  const x = (i) => left + ((right - left) * i) / Math.max(1, chain.length - 1);
  const y = (value) => bottom - ((bottom - top) * value) / ceiling;

  const parts = [0, ceiling / 2, ceiling].flatMap((value) => [
    svg("line", { class: "grid", x1: left, x2: right, y1: y(value), y2: y(value) }),
    svg("text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, format(value)),
  ]);
  if (chain.length > 1) {
    parts.push(
      svg("text", { x: left, y: bottom + 15 }, `block ${count(chain[0].number)}`),
      svg("text", { x: right, y: bottom + 15, "text-anchor": "end" }, count(chain.at(-1).number)));
  }
  for (const [role, value] of Object.entries(lines)) {
    const points = chain.flatMap((b, i) => (Number.isFinite(value(b)) ? [`${x(i)},${y(value(b))}`] : []));
    parts.push(svg("polyline", { class: role, points: points.join(" ") }));
  }
  canvas.replaceChildren(...parts);
}

// showFigures takes a label, a value and a format for each figure.
export function showFigures(section, span, figures) {
  section.querySelector(".span").textContent = span;
  section.querySelector(".figures").replaceChildren(...figures.map(([label, value, format]) =>
    html("span", { class: label }, html("b", {}, Number.isFinite(value) ? format(value) : missing), label)));
}

const headline = (section, blocks, figures) =>
  showFigures(section, blocks.length > 1 ? `mean of ${blocks.length} blocks` : "", figures);

function compare(section, chain, unit, format, saving) {
  const [shallow, stateless] = [`shallow_${unit}`, `stateless_${unit}`];
  // A time of 0 was not measured, but a witness may well be empty.
  const has = (field) => (b) => unit === "bytes" || b[field] > 0;
  const line = (field) => (b) => (has(field)(b) ? b[field] : NaN);
  plot(section.querySelector("svg"), chain, { stateless: line(stateless), shallow: line(shallow) }, format);

  // Both means are over the same blocks, unless one role has measured none.
  const both = chain.filter(has(shallow)).filter(has(stateless)).slice(-recent);
  const blocks = both.length ? both : chain.filter((b) => has(shallow)(b) || has(stateless)(b)).slice(-recent);
  const mean = (field) => sum(blocks, field) / blocks.filter(has(field)).length;
  const saved = saving ? 1 - mean(shallow) / mean(stateless) : NaN;
  headline(section, blocks, [
    ["shallow", mean(shallow), format],
    ["stateless", mean(stateless), format],
    [saved < 0 ? "more" : "saved", Math.abs(saved), percent],
  ]);
}

/**
 * @param {{number: number, producer: string, hits: number, accesses: number}[]} bestChain
 * @param {boolean} saving False while a shallow node lags, and so saves nothing on these blocks.
 */
export function drawCharts(bestChain, saving) {
  const chain = bestChain.filter((b) => b.producer);
  const latest = chain.slice(-recent);
  const hits = document.getElementById("hits");
  plot(hits.querySelector("svg"), chain, { stateless: () => 0, shallow: (b) => b.hits / b.accesses }, percent, 1);
  headline(hits, latest, [
    ["shallow", sum(latest, "hits") / sum(latest, "accesses"), percent],
    ["stateless", latest.length ? 0 : NaN, percent],
    ["accesses", Math.round(sum(latest, "accesses") / latest.length), count],
  ]);
  compare(document.getElementById("witness"), chain, "bytes", bytes, saving);
  compare(document.getElementById("validation"), chain, "seconds", seconds, saving);
}
