// Draws what transactions' witnesses weigh and spare, and what each role costs.

import { showFigures } from "./charts.js";
import { bytes, count, counted, html, missing, percent } from "./format.js";

export function drawSupply(state) {
  showFigures(document.getElementById("carried"), counted(state.witnessed_transactions, "transaction"), [
    ["shallow", state.transaction_witness_bytes, bytes],
    ["stateless", state.stateless_transaction_witness_bytes, bytes],
    ["bare", state.bare_transactions, count],
  ]);
  const any = state.nodes.some((n) => n.produces && n.role === "shallow");
  showFigures(document.getElementById("providers"), any ? counted(state.built_transactions, "transaction") : "there are none", [
    ["to providers", any ? state.provider_requests : NaN, count],
    ["needed none", 1 - state.assisted_transactions / state.built_transactions, percent],
  ]);
}

export function drawRoles(nodes) {
  const mean = (group, field) => (group.length ? bytes(group.reduce((sum, n) => sum + n[field], 0) / group.length) : missing);
  const cell = (text) => html("td", { class: "number" }, text);
  const groups = Map.groupBy(nodes, (n) => n.name.replace(/-\d+$/, ""));
  document.getElementById("roles").replaceChildren(...[...groups].map(([kind, group]) =>
    html("tr", { class: group[0].role },
      html("th", { scope: "row" }, kind),
      cell(count(group.length)),
      cell(mean(group.filter((n) => n.state === "running"), "memory_bytes")),
      cell(mean(group, "disk_bytes")))));
}
