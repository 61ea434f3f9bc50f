// Draws the fork tree: a column a height, the best chain in the top lane.

import { bytes, count, counted, percent, short, svg } from "./format.js";

const column = 36;
const lane = 32;
const side = 22; // of a block
const tagRow = 24;
const margin = 4;

// bestChain returns the known ancestors of the best head, and the head, oldest first.
export function bestChain(state) {
  const byHash = new Map(state.blocks.map((b) => [b.hash, b]));
  const chain = [];
  for (let b = byHash.get(state.head); b; b = byHash.get(b.parent)) chain.push(b);
  return chain.reverse();
}

// assignLanes gives each branch the first lane that is free over its whole length.
function assignLanes(blocks, chain) {
  const byHash = new Map(blocks.map((b) => [b.hash, b]));
  const lanes = new Map(chain.map((b) => [b.hash, 0]));
  const taken = [];
  for (const tip of blocks.toReversed()) {
    const branch = [];
    let base = tip;
    for (; base && !lanes.has(base.hash); base = byHash.get(base.parent)) branch.push(base);
    if (branch.length === 0) continue;
    const span = { from: branch.at(-1).number, to: tip.number, lane: (lanes.get(base?.hash) ?? 0) + 1 };
    while (taken.some((t) => t.lane === span.lane && t.from <= span.to && span.from <= t.to)) span.lane++;
    taken.push(span);
    for (const b of branch) lanes.set(b.hash, span.lane);
  }
  return lanes;
}

// drawTag names the nodes that share a head, and points at the head if it is in sight.
function drawTag(canvas, nodes, y, target) {
  const names = nodes.map((n, i) => svg("tspan", { class: `${n.role} ${n.state}`, dx: i ? 9 : 0 }, n.name));
  if (!target) names.push(svg("tspan", { dx: 9 }, `at ${count(nodes[0].height)}`));
  const text = svg("text", { y: y + 4 }, ...names);
  const tag = svg("g", { class: "tag", "data-head": nodes[0].head }, text);
  canvas.prepend(tag);
  const width = text.getBBox().width + 16;
  const left = Math.max(1, target ? target.x + side / 2 - width : 0);
  text.setAttribute("x", left + 8);
  tag.prepend(svg("rect", { x: left, y: y - 10, width, height: 20, rx: 10 }));
  if (target) tag.prepend(svg("line", { x1: target.x, x2: target.x, y1: y, y2: target.y }));
}

export function drawTree(canvas, state, chosen) {
  const columns = Math.max(2, Math.floor((canvas.clientWidth - 2 * margin) / column));
  const lowest = Math.max(state.blocks[0]?.number ?? 0, (state.blocks.at(-1)?.number ?? 0) - columns + 1);
  const blocks = state.blocks.filter((b) => b.number >= lowest);
  const lanes = assignLanes(blocks, bestChain(state).filter((b) => b.number >= lowest));

  // Tags of the best chain go above it, and the others below the last lane.
  const heads = [...Map.groupBy(state.nodes, (n) => n.head).values()].sort((a, b) => b[0].height - a[0].height);
  const above = heads.filter(([n]) => !lanes.get(n.head));
  const below = heads.filter(([n]) => lanes.get(n.head));
  const top = Math.max(2, above.length) * tagRow + lane / 2;
  const bottom = top + Math.max(2, ...lanes.values()) * lane + lane / 2;
  const height = bottom + Math.max(1, below.length) * tagRow + 18;
  const x = (number) => margin + (number - lowest + 0.5) * column;
  const place = (hash, number) => lanes.has(hash) && { x: x(number), y: top + lanes.get(hash) * lane };

  const links = [];
  const squares = [];
  for (const b of blocks) {
    const to = place(b.hash, b.number);
    const from = place(b.parent, b.number - 1) || { x: to.x - column / 2, y: to.y };
    const branch = lanes.get(b.hash) ? "side" : "";
    const bend = to.x - column / 2;
    links.push(svg("path", { class: `link ${branch}`, d: `M${from.x} ${from.y}H${bend}V${to.y}H${to.x}` }));
    const look = ["block", branch, b.cached_by.length ? "cached" : "", b.hash === chosen ? "chosen" : ""];
    squares.push(svg("g", { class: look.join(" "), "data-hash": b.hash },
      svg("rect", { x: to.x - side / 2, y: to.y - side / 2, width: side, height: side, rx: 5 }),
      svg("text", { x: to.x, y: to.y + 4 }, b.producer.replace("shallow-", "s").replace("producer-", ""))));
  }
  const ticks = [...new Set(blocks.map((b) => b.number))]
    .filter((number) => number % 5 === 0)
    .map((number) => svg("text", { class: "tick", x: x(number), y: height - 5 }, count(number)));
  canvas.setAttribute("height", height);
  canvas.replaceChildren(...ticks, ...links, ...squares);
  above.forEach((nodes, i) =>
    drawTag(canvas, nodes, top - lane / 2 - (above.length - i - 0.5) * tagRow, place(nodes[0].head, nodes[0].height)));
  below.forEach((nodes, i) =>
    drawTag(canvas, nodes, bottom + (below.length - i - 0.5) * tagRow, place(nodes[0].head, nodes[0].height)));
}

export function describeBlock(b) {
  if (!b) return "Waiting for the first block.";
  if (!b.producer) return `Block ${count(b.number)} ${short(b.hash)}`;
  return [
    `Block ${count(b.number)} ${short(b.hash)} by ${b.producer}`,
    counted(b.transactions, "transaction"),
    `${counted(b.hits, "hit")} in ${counted(b.accesses, "access", "accesses")} (${percent(b.hits / b.accesses)})`,
    `witness ${bytes(b.shallow_bytes)}, stateless ${bytes(b.stateless_bytes)}`,
    `cache on ${counted(b.cached_by.length, "node")}`,
  ].join(" · ");
}
