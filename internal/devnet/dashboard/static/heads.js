// Draws a tag for each head that nodes have, with its height and their names. Tags of the
// best chain go above the tree. Those of other branches, and of heads out of sight, go below.

import { find, html, keyed, setAttributes, setText, steady } from "./dom.js";
import { count } from "./format.js";
import { alive } from "./state.js";

/** @import { NodeView, State } from "./state.js" */

/**
 * @typedef {object} Place Where a head is, in pixels from the corner of the tree's visible part.
 * @property {number} x
 * @property {number} [y] Only if it is in sight.
 * @property {boolean} side It is off the best chain.
 *
 * @typedef {Place & {nodes: NodeView[]}} Head
 */

const overhang = 14; // of a tag, to the right of its block's middle

const scroller = find("#scroller");
const shelves = [find("#above"), find("#below")].map((element) => ({ element, height: steady() }));

/**
 * @param {State} state
 * @param {Head} head
 */
function whereabouts(state, { nodes: [{ height }], x, y, side }) {
  const gap = state.height - height;
  const words = [count(height)];
  if (gap) words.push(`${count(Math.abs(gap))} ${gap > 0 ? "behind" : "ahead"}`);
  if (side && y === undefined) words.push("other branch");
  if (y !== undefined || height < state.oldest_height || !state.blocks.length) return words.join(" · ");
  return x < scroller.clientWidth / 2 ? `◂ ${words.join(" · ")}` : `${words.join(" · ")} ▸`;
}

const newTag = () => html("div", {}, html("button", {}, html("span", { class: "where" }), html("span", { class: "names" })));

/**
 * @param {State} state
 * @param {(height: number, hash: string) => void} onOpen
 * @param {(node: NodeView) => Place} locate
 */
export function drawHeads(state, onOpen, locate) {
  /** @type {Head[]} */
  const heads = [...Map.groupBy(state.nodes, (n) => n.head).values()]
    .sort((a, b) => b[0].height - a[0].height)
    .map((nodes) => ({ nodes, ...locate(nodes[0]) }));
  const isAbove = (/** @type {Head} */ head) => head.nodes[0].head === state.head || (!head.side && head.y !== undefined);
  // In this order no tag lies between another and its block.
  const groups = [heads.filter(isAbove), heads.filter((head) => !isAbove(head)).reverse()];

  const tags = shelves.flatMap(({ element, height }, i) => {
    const shelf = find("div", element);
    const drawn = keyed(shelf, groups[i], (head) => head.nodes[0].name, newTag);
    for (const [row, head] of drawn) {
      const [first] = head.nodes;
      const tag = setAttributes(find("button", row), { class: head.side ? "tag side" : "tag", "data-head": first.head });
      tag.onclick = () => onOpen(first.height, first.head);
      tag.toggleAttribute("disabled", !state.blocks.length || first.height < state.oldest_height);
      setText(find(".where", tag), whereabouts(state, head));
      for (const [name, node] of keyed(find(".names", tag), head.nodes, (n) => n.name, (n) => html("span", {}, n.name))) {
        setAttributes(name, { class: `name ${node.role} ${alive(node) ? "" : "gone"}` });
      }
      const room = row.clientWidth - tag.offsetWidth;
      tag.style.left = `${Math.max(0, Math.min(room, head.x + overhang - tag.offsetWidth))}px`;
    }
    element.style.height = `${height(shelf.offsetHeight)}px`;
    return drawn;
  });

  const frame = find("#tree").getBoundingClientRect().top;
  find("#stems").replaceChildren(...tags.flatMap(([row, { x, y }]) => {
    if (y === undefined) return [];
    const box = row.getBoundingClientRect();
    const [from, to] = [box.top + box.height / 2 - frame, scroller.offsetTop + y];
    const stem = html("i", {});
    Object.assign(stem.style, { left: `${x}px`, top: `${Math.min(from, to)}px`, height: `${Math.abs(to - from)}px` });
    return [stem];
  }));
}
