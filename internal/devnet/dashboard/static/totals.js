// Draws the cards that sum up the whole run: delays, transactions' witnesses, requests, and what each role costs.

import { showFigures } from "./charts.js";
import { figureRow, find } from "./dom.js";
import { bytes, count, counted, ifKnown, seconds } from "./format.js";
import { alive } from "./state.js";

/** @import { NodeView, State } from "./state.js" */

/** @param {State} state */
function drawSupply(state) {
  find("#carried").hidden = state.witnessed_transactions === 0;
  showFigures(find("#carried"), counted(state.witnessed_transactions, "transaction"), [
    ["shallow", state.transaction_witness_bytes, bytes],
    ["stateless", state.stateless_transaction_witness_bytes, bytes],
    ["bare", state.bare_transactions, count],
  ]);
  find("#providers").hidden = !state.nodes.some((n) => n.produces && n.role === "shallow");
  showFigures(find("#providers"), `${counted(state.built_transactions, "transaction")} built`, [
    ["to providers", state.provider_requests, count],
    ["needed one", state.assisted_transactions, count],
    ["needed none", state.built_transactions - state.assisted_transactions, count],
  ]);
}

/** @param {State} state */
function drawDelays({ delays }) {
  find("#delays").hidden = delays.length === 0;
  find("#delays tbody").replaceChildren(...delays.map(({ role, p50, p99, max }) => figureRow({ class: role }, role, [p50, p99, max].map(seconds))));
}

/** @param {State} state */
function drawRoles({ nodes }) {
  /** @type {(group: NodeView[], field: "memory_bytes" | "disk_bytes") => string} */
  const mean = (group, field) => ifKnown(group.reduce((sum, n) => sum + n[field], 0) / group.length, bytes);
  const groups = Map.groupBy(nodes, (n) => n.name.replace(/-\d+$/, ""));
  find("#roles tbody").replaceChildren(...[...groups].map(([kind, group]) =>
    figureRow({ class: group[0].role }, kind, [count(group.length), mean(group.filter(alive), "memory_bytes"), mean(group, "disk_bytes")])));
}

/** @param {State} state */
export function drawTotals(state) {
  drawDelays(state);
  drawSupply(state);
  drawRoles(state);
}
