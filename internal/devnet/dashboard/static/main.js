// Polls the devnet, draws the header, the notices and the events, and hands the state to the other parts.

import { drawCharts } from "./charts.js";
import { find, html, keyed, setText, showText } from "./dom.js";
import { count, counted, seconds, short } from "./format.js";
import { drawNodes, drawNodesOffline } from "./nodes.js";
import { depthNeeded, drawSelection, openBlock } from "./selection.js";
import { standstill } from "./state.js";
import { drawTotals } from "./totals.js";

/** @import { State } from "./state.js" */

const pollEvery = 400; // ms
const patience = 4000; // ms, after which a devnet counts as hung

/** @type {Date | undefined} */
let lastSeen;

/** @param {State} state */
function drawHeader(state) {
  setText(find("#settings"), [
    `chain id ${state.chain_id}`,
    `${seconds(state.block_time_seconds)} slots`,
    `cache: ${state.cache}`,
    `kept for ${counted(state.retain, "block")}`,
    ...(state.links ? [`links: ${state.links}`] : []),
  ].join(" · "));
  const forked = state.forked_block;
  showText(find("#forked"), forked ? `Fork of chain ${forked.chain_id} at block ${count(forked.number)} (${short(forked.hash)})` : "");
  find("#forked").title = forked?.hash ?? "";
  const totals = { height: state.height, lottery: state.lottery_forks, late: state.late_forks, reorgs: state.reorgs, sent: state.sent_transactions };
  for (const [id, n] of Object.entries(totals)) setText(find(`#${id}`), count(n));
}

/** @param {State} state */
function drawTroubles({ nodes }) {
  const lines = nodes.map(({ name, lag, silent }) => (lag ? `${lag.text}.` : silent && `${name} does not answer.`));
  showText(find("#troubles"), [standstill(nodes), ...lines].filter(Boolean).join("\n"));
}

/** @param {State["notes"][number]} note */
function newNote({ time, height, text }) {
  const button = html("button", { class: "link" }, `height ${count(height)}`);
  button.onclick = () => {
    openBlock(height);
    find("#scroller").focus({ preventScroll: true });
    find("#forks").scrollIntoView();
  };
  return html("li", {}, html("time", {}, new Date(time).toLocaleTimeString()), button, html("span", {}, text));
}

/** @param {State} state */
function drawNotes({ notes, blocks, height, oldest_height }) {
  find("#events").hidden = notes.length === 0;
  for (const [item, note] of keyed(find("#notes"), notes.toReversed(), (n) => n.time + n.text, newNote)) {
    find("button", item).toggleAttribute("disabled", !blocks.length || note.height < oldest_height || note.height > height);
  }
}

async function poll() {
  const asked = performance.now();
  /** @type {State | undefined} */
  const state = await fetch(`api/state?depth=${depthNeeded()}`, { signal: AbortSignal.timeout(patience) })
    .then((response) => response.json())
    .catch(() => undefined);
  setTimeout(poll, pollEvery);
  document.body.classList.toggle("offline", !state);
  const last = lastSeen ? ` This is how it stood at ${lastSeen.toLocaleTimeString()}.` : "";
  showText(find("#offline"), state ? "" : `The devnet has stopped or does not answer.${last}`);
  if (!state) return drawNodesOffline();
  lastSeen = new Date();
  drawHeader(state);
  drawTroubles(state);
  drawSelection(state);
  drawCharts(state);
  drawTotals(state);
  drawNodes(state.nodes, asked);
  drawNotes(state);
}

addEventListener("resize", () => drawSelection());
poll();
