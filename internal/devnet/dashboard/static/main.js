// Polls the devnet, draws what it says, and passes on the user's commands.

import { drawCharts } from "./charts.js";
import { bytes, count, counted, html, missing, seconds, short } from "./format.js";
import { drawRoles, drawSupply } from "./supply.js";
import { bestChain, describeBlock, drawTree } from "./tree.js";

/**
 * @typedef {object} Lag How a node is behind the best head.
 * @property {number} blocks
 * @property {boolean} stuck
 * @property {string[]} [reasons]
 * @property {string} text
 */

const pollEvery = 400; // ms

const byId = (id) => document.getElementById(id);
// Rows last from one drawing to the next, and with them ticks, focus and clicks.
const rows = new Map();
let state;
let chosen; // the hash of the block under the pointer

// setText leaves equal text alone, so that the user can select it.
function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

async function command(name, body) {
  let refusal = "";
  try {
    const response = await fetch(`api/${name}`, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(body),
    });
    if (!response.ok) refusal = await response.text();
  } catch (error) {
    refusal = error.message;
  }
  setText(byId("refusal"), `Could not ${name}: ${refusal}`);
  byId("refusal").hidden = !refusal;
}

const ticked = () => [...rows].filter(([, row]) => row.querySelector("input").checked).map(([name]) => name);

function addRow({ name, role }) {
  const row = byId("node").content.firstElementChild.cloneNode(true);
  row.className = role;
  row.dataset.node = name;
  row.querySelector(".kill").onclick = () => command("kill", { node: name });
  row.querySelector(".restart").onclick = () => command("restart", { node: name });
  row.querySelector("input").onchange = drawControls;
  byId("nodes").append(row);
  rows.set(name, row);
  return row;
}

function condition(node) {
  if (node.state !== "running") return node.state;
  if (node.cut_off) return "cut off";
  if (node.lag) return node.lag.stuck ? "stuck" : "behind";
  if (node.no_provider) return "no provider";
  return node.delay_seconds ? "delayed" : "running";
}

function drawNodes() {
  if (rows.size && [...rows.keys()].join() !== state.nodes.map((n) => n.name).join()) {
    location.reload(); // another devnet has taken over the port
  }
  const mostMemory = Math.max(1, ...state.nodes.map((n) => n.memory_bytes));
  for (const node of state.nodes) {
    const row = rows.get(node.name) ?? addRow(node);
    const up = node.state === "running";
    const cells = {
      name: node.name,
      state: condition(node),
      rpc: node.rpc,
      head: `${node.height} ${short(node.head)}`,
      peers: up ? count(node.peers) : missing,
      entries: up && node.role !== "stateless" ? count(node.cache_entries) : missing,
      witnesses: ["producer", "provider"].includes(node.role) ? missing : bytes(node.witness_bytes),
      disk: bytes(node.disk_bytes),
      memory: up ? bytes(node.memory_bytes) : missing,
    };
    for (const [cell, text] of Object.entries(cells)) setText(row.querySelector(`.${cell}`), text);
    row.querySelector(".state").className = `state ${node.state} ${cells.state === "running" ? "" : "disturbed"}`;
    row.querySelector(".gauge i").style.width = `${(100 * node.memory_bytes) / mostMemory}%`;
    row.querySelector(".kill").disabled = !up;
    row.querySelector(".restart").disabled = node.state === "starting";
  }
}

/** @param {{lag?: Lag}[]} nodes */
function drawLags(nodes) {
  const lines = nodes.flatMap(({ lag }) => (lag ? [`${lag.text}.`] : []));
  setText(byId("lags"), lines.join("\n"));
  byId("lags").hidden = lines.length === 0;
}

function drawControls() {
  const side = ticked().length;
  const possible = side > 0 && side < rows.size;
  setText(byId("hint"), possible ? `Cut ${side} of ${rows.size} nodes off` : "Tick the nodes to cut off");
  byId("partition").disabled = !possible;
  byId("heal").disabled = !state.nodes.some((n) => n.cut_off);
}

function drawNotes() {
  const latest = JSON.stringify(state.notes.at(-1) ?? null);
  if (byId("notes").dataset.latest === latest) return;
  byId("notes").dataset.latest = latest;
  byId("events").hidden = state.notes.length === 0;
  byId("notes").replaceChildren(...state.notes.toReversed().map(({ time, text }) =>
    html("li", {}, html("time", {}, new Date(time).toLocaleTimeString()), text)));
}

function drawBlocks() {
  drawTree(byId("tree"), state, chosen);
  setText(byId("block"), describeBlock(state.blocks.find((b) => b.hash === (chosen ?? state.head))));
}

function draw() {
  setText(byId("settings"), `chain id ${state.chain_id} · ${seconds(state.block_time_seconds)} slots · ` +
    `cache: ${state.cache} · kept for ${counted(state.retain, "block")}`);
  const totals = { height: state.height, forks: state.forks, reorgs: state.reorgs, sent: state.acknowledged };
  for (const [id, n] of Object.entries(totals)) setText(byId(id), count(n));
  drawBlocks();
  drawLags(state.nodes);
  drawCharts(bestChain(state), !state.nodes.some((n) => n.lag && n.role === "shallow"));
  drawSupply(state);
  drawRoles(state.nodes);
  drawNodes();
  drawControls();
  drawNotes();
}

async function poll() {
  const answer = await fetch("api/state").then((response) => response.json()).catch(() => null);
  setTimeout(poll, pollEvery);
  byId("offline").hidden = answer !== null;
  if (answer) {
    state = answer;
    draw();
  }
}

function choose(hash) {
  if (hash === chosen) return;
  chosen = hash;
  drawBlocks();
}

byId("tree").onpointermove = (event) => choose(event.target.closest(".block")?.dataset.hash);
byId("tree").onpointerleave = () => choose(undefined);
byId("partition").onclick = () => command("partition", { nodes: ticked() });
byId("heal").onclick = () => command("heal", {});
poll();
