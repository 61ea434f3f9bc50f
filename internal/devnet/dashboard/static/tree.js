// Draws the fork tree: a column a height, the best chain in the top lane.
//
// The canvas has room for every height that the devnet remembers, and scrolls. Only the
// columns in and near sight are drawn. The tree follows the head until the user
// scrolls away or opens a block.

import { find, keyed, setAttributes, setText, steady, svg } from "./dom.js";
import { bytes, count, counted, short } from "./format.js";
import { drawHeads } from "./heads.js";
import { bestChain } from "./state.js";

/** @import { Block, State } from "./state.js" */

const column = 36;
const lane = 32;
const side = 24; // of a block
const tickRow = 18;

const scroller = find("#scroller");
const canvas = find("svg", scroller);
const steadyLanes = steady();

let origin = 0; // the height of the first column
let following = true;
let pressed = false; // the tree holds still under a finger or a mouse button
let lastLeft = 0; // where the tree was last seen or put; any other place is the user's doing
let headLeft = 0; // where it is while it follows

/** @param {number} height */
const x = (height) => (height - origin + 0.5) * column;

/** @param {number} left */
function scrollTo(left) {
  scroller.scrollLeft = left;
  lastLeft = scroller.scrollLeft;
}

export function follow() {
  following = true;
  lastLeft = scroller.scrollLeft;
}

/**
 * Stops following the head, and scrolls to a height unless it is in sight.
 * @param {number} height
 */
export function reveal(height) {
  following = false;
  const offset = x(height) - scroller.scrollLeft;
  const inSight = offset >= column / 2 && offset <= scroller.clientWidth - column / 2;
  scrollTo(inSight ? scroller.scrollLeft : x(height) - scroller.clientWidth / 2);
}

/** Returns the lowest height that the tree is about to draw, or Infinity while it follows. */
export const lowestNeeded = () =>
  (following ? Infinity : origin + Math.floor((scroller.scrollLeft - 2 * scroller.clientWidth) / column));

/**
 * Gives each branch the first lane that is free over its whole length.
 * @param {State} state
 */
function assignLanes(state) {
  const byHash = new Map(state.blocks.map((b) => [b.hash, b]));
  const lanes = new Map(bestChain(state).map((b) => [b.hash, 0]));
  /** @type {{from: number, to: number, lane: number}[]} */
  const taken = [];
  for (const tip of state.blocks.toReversed()) {
    const branch = [];
    for (let b = byHash.get(tip.hash); b && !lanes.has(b.hash); b = byHash.get(b.parent)) branch.unshift(b);
    if (branch.length === 0) continue;
    const span = { from: branch[0].number, to: tip.number, lane: (lanes.get(branch[0].parent) ?? 0) + 1 };
    while (taken.some((t) => t.lane === span.lane && t.from <= span.to && span.from <= t.to)) span.lane++;
    taken.push(span);
    for (const b of branch) lanes.set(b.hash, span.lane);
  }
  return lanes;
}

/**
 * Returns the block that an arrow key leads to, if any.
 * @param {State} state
 * @param {Block} from
 * @param {string} key
 */
export function neighbour(state, from, key) {
  const lanes = assignLanes(state);
  const at = (/** @type {number} */ height) =>
    state.blocks.filter((b) => b.number === height).sort((a, b) => (lanes.get(a.hash) ?? 0) - (lanes.get(b.hash) ?? 0));
  if (key === "ArrowLeft") return state.blocks.find((b) => b.hash === from.parent);
  if (key === "ArrowRight") return at(from.number + 1).find((b) => b.parent === from.hash) ?? at(from.number + 1)[0];
  const rivals = at(from.number);
  return rivals[rivals.findIndex((b) => b.hash === from.hash) + (key === "ArrowUp" ? -1 : 1)];
}

/**
 * Sizes the canvas, and keeps in sight either the head or the heights that were there.
 * @param {State} state
 * @param {boolean} held
 */
function position(state, held) {
  const left = scroller.scrollLeft;
  if (left !== lastLeft) following = !held && Math.abs(left - headLeft) < column / 2;
  lastLeft = left;
  const forgotten = state.oldest_height - origin;
  origin = state.oldest_height;
  const top = state.blocks.at(-1)?.number ?? origin;
  canvas.setAttribute("width", String(x(top) + column / 2));
  // The blocks of a node that is down may reach far beyond the head.
  headLeft = Math.max(0, x(Math.min(top, state.height + 2)) + column / 2 - scroller.clientWidth);
  if (following && !pressed) scrollTo(headLeft);
  else if (forgotten) scrollTo(left - forgotten * column);
  find("#latest").toggleAttribute("disabled", following);
}

/** @param {Block} b */
const newBlock = (b) =>
  svg("g", { id: `block-${b.hash}`, role: "option", "data-hash": b.hash, "data-height": b.number },
    svg("title", {}),
    svg("rect", { class: "target", x: -column / 2, y: -lane / 2, width: column, height: lane }),
    svg("rect", { class: "square", x: -side / 2, y: -side / 2, width: side, height: side, rx: 5 }),
    svg("text", { y: 4 }),
    svg("circle", { cx: side / 2 - 1, cy: 1 - side / 2, r: 4.5 }));

/** @param {Block} b */
const describe = (b) => `Block ${count(b.number)} ${short(b.hash)}` + (b.producer &&
  ` by ${b.producer}: ${counted(b.transactions, "transaction")}, witness ${bytes(b.shallow_bytes)}, stateless ${bytes(b.stateless_bytes)}`);

/**
 * @param {State} state
 * @param {string | undefined} open The hash of the block that is open.
 * @param {(height: number, hash: string) => void} onOpen
 */
export function drawTree(state, open, onOpen) {
  position(state, open !== undefined);
  const [left, width] = [scroller.scrollLeft, scroller.clientWidth];
  const near = (/** @type {number} */ height, /** @type {number} */ margin) => Math.abs(x(height) - left - width / 2) <= width / 2 + margin;
  const lanes = assignLanes(state);
  const y = (/** @type {string} */ hash) => ((lanes.get(hash) ?? 0) + 0.5) * lane + 4;
  const branch = (/** @type {Block} */ b) => (lanes.get(b.hash) ? "side" : "");
  const blocks = state.blocks.filter((b) => near(b.number, width / 2));
  const lastLane = steadyLanes(Math.max(1, ...blocks.filter((b) => near(b.number, column)).map((b) => lanes.get(b.hash) ?? 0)));
  const height = (lastLane + 1) * lane + tickRow + 4;
  canvas.setAttribute("height", String(height));

  const ticks = [...new Set(blocks.map((b) => b.number))].filter((number) => number % 5 === 0)
    .map((number) => svg("text", { class: "tick", x: x(number), y: height - 5 }, count(number)));
  const links = blocks.map((b) => {
    const bend = x(b.number) - column / 2;
    const from = lanes.has(b.parent) ? `${x(b.number - 1)} ${y(b.parent)}` : `${bend} ${y(b.hash)}`;
    return svg("path", { class: `link ${branch(b)}`, d: `M${from}H${bend}V${y(b.hash)}H${x(b.number)}` });
  });
  find("#links").replaceChildren(...ticks, ...links);
  for (const [square, b] of keyed(find("#blocks"), blocks, (b) => b.hash, newBlock)) {
    setAttributes(square, {
      class: ["block", branch(b), b.cached_by.length ? "cached" : "", b.fork ?? ""].join(" "),
      transform: `translate(${x(b.number)} ${y(b.hash)})`,
      "aria-selected": String(b.hash === open),
    });
    setText(find("title", square), describe(b));
    setText(find("text", square), b.producer.replace("shallow-", "s").replace("producer-", ""));
  }
  setAttributes(scroller, { "aria-activedescendant": open ? `block-${open}` : "" });
  find("#waiting").hidden = state.blocks.length > 0;

  drawHeads(state, onOpen, ({ head, height }) => ({
    x: x(height) - left,
    y: lanes.has(head) && near(height, -side / 4) ? y(head) : undefined,
    side: Boolean(lanes.get(head)),
  }));
}

scroller.addEventListener("pointerdown", () => (pressed = true));
for (const end of ["pointerup", "pointercancel", "pointerleave"]) scroller.addEventListener(end, () => (pressed = false));
