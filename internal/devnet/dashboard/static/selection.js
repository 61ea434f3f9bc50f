// Keeps which block is open, and lets the mouse, a finger and the keyboard change that.

import { drawBlock } from "./block.js";
import { find } from "./dom.js";
import { bestChain, usualDepth } from "./state.js";
import { drawTree, follow, lowestNeeded, neighbour, reveal } from "./tree.js";

/** @import { Block, State } from "./state.js" */

const scroller = find("#scroller");

/** @type {State | undefined} */
let state;
/**
 * What the user has asked for, until a state has that block. Without a hash it is the best chain's.
 * @type {{height: number, hash?: string} | undefined}
 */
let wanted;
/**
 * The open block as last seen: it stays open when the devnet has forgotten it.
 * @type {Block | undefined}
 */
let open;

/** Returns how many heights of blocks the next state should have. */
export function depthNeeded() {
  const lowest = Math.min(lowestNeeded(), wanted?.height ?? Infinity, open?.number ?? Infinity);
  // The head moves on while the request is under way.
  return Math.max(usualDepth, (state?.height ?? 0) - lowest + usualDepth / 2);
}

/**
 * A height that the devnet has forgotten meanwhile stands for the oldest that is left.
 * @param {State} state
 * @param {{height: number, hash?: string}} name
 */
const lookUp = (state, { height, hash }) =>
  (hash ? state.blocks.find((b) => b.hash === hash) : bestChain(state).find((b) => b.number === Math.max(height, state.oldest_height)));

/** @param {State} [latest] */
export function drawSelection(latest = state) {
  state = latest;
  if (!state) return;
  const found = wanted && lookUp(state, wanted);
  if (found) [open, wanted] = [found, undefined];
  open = state.blocks.find((b) => b.hash === open?.hash) ?? open;
  drawTree(state, open?.hash, openBlock);
  drawBlock(state, open);
}

/**
 * @param {number} height
 * @param {string} [hash]
 */
export function openBlock(height, hash) {
  wanted = { height, hash };
  reveal(height);
  drawSelection();
}

function close() {
  if (find("#block").contains(document.activeElement)) scroller.focus({ preventScroll: true });
  open = wanted = undefined;
  follow();
  drawSelection();
}

scroller.onclick = ({ target }) => {
  const block = target instanceof Element && target.closest(".block");
  if (!(block instanceof SVGElement)) return;
  openBlock(Number(block.dataset.height), block.dataset.hash);
  find("#facts div")?.scrollIntoView({ block: "nearest" }); // on a phone the card may begin below the screen
};
scroller.onkeydown = (event) => {
  const { key } = event;
  if (!state || event.altKey || event.ctrlKey || event.metaKey || !/^(Arrow\w+|Enter| |Home|End)$/.test(key)) return;
  event.preventDefault();
  if (!state.blocks.length) return;
  if (key === "Home") openBlock(state.oldest_height);
  else if (key === "End" || !open) openBlock(state.height, state.head);
  else if (key.startsWith("Arrow")) {
    const next = neighbour(state, open, key);
    if (next) openBlock(next.number, next.hash);
  }
};
scroller.onscroll = () => drawSelection();
addEventListener("keydown", ({ key }) => key === "Escape" && close());
find("#close").onclick = close;
find("#latest").onclick = close;
