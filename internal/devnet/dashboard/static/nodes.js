// Draws the table of nodes, and passes on the user's commands.

import { find, keyed, setAttributes, setText, showText } from "./dom.js";
import { bytes, count, missing, short } from "./format.js";
import { alive, standstill } from "./state.js";

/** @import { NodeView } from "./state.js" */

const network = ""; // in place of a node's name, for commands to the whole network

/** @type {NodeView[]} */
let nodes = [];
let online = true;
/**
 * The nodes that a command is under way for, each with the time of its answer, or Infinity.
 * Their buttons rest until a state has come that was asked for after that.
 * @type {Map<string, number>}
 */
const busy = new Map();

const boxes = () => [...find("#nodes").querySelectorAll("input")];
const ticked = () => boxes().filter((box) => box.checked).map((box) => box.value);

/**
 * @param {MouseEvent} click
 * @param {string} name
 * @param {{node?: string, nodes?: string[]}} body
 */
async function command(click, name, body) {
  // A command may be over before the second click of a double one.
  if (click.detail > 1) return;
  const subject = body.node ?? network;
  busy.set(subject, Infinity);
  draw();
  const refusal = await fetch(`api/${name}`, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) })
    .then((response) => (response.ok ? "" : response.text()))
    .catch(() => "the devnet does not answer");
  busy.set(subject, performance.now());
  setText(find("#refusal span"), `Could not ${name} ${body.node ?? "the network"}: ${refusal.trim()}`);
  find("#refusal").hidden = !refusal;
  if (!refusal && subject === network) for (const box of boxes()) box.checked = false;
}

/** @param {NodeView} node */
function newRow({ name, role }) {
  const template = /** @type {HTMLTemplateElement} */ (find("#node"));
  const row = setAttributes(find("tr", document.importNode(template.content, true)), { class: role, "data-node": name });
  for (const action of ["kill", "restart"]) {
    const button = find(`.${action}`, row);
    button.ariaLabel = `${button.textContent} ${name}`;
    button.onclick = (click) => command(click, action, { node: name });
  }
  setAttributes(find("input", row), { value: name }).onchange = draw;
  return row;
}

/**
 * Returns a node's condition in a word or two, and how it should look.
 * @param {NodeView} node
 */
function condition(node) {
  if (!online) return ["unknown", ""];
  if (node.state === "down") return ["down", "bad"];
  if (node.state === "starting") return ["starting", "disturbed"];
  if (node.silent) return ["not answering", "bad"];
  if (node.cut_off) return ["cut off", "disturbed"];
  if (node.lag) return [node.lag.stuck ? "stuck" : "behind", "disturbed"];
  if (node.no_provider) return ["no provider", "disturbed"];
  return node.delay_seconds ? ["delayed", "disturbed"] : ["running", "good"];
}

/** @type {(control: HTMLElement, possible: boolean, subject: string) => void} */
const enable = (control, possible, subject) => control.toggleAttribute("disabled", !possible || !online || busy.has(subject));

function drawRows() {
  const mostMemory = Math.max(1, ...nodes.map((n) => n.memory_bytes));
  for (const [row, node] of keyed(find("#nodes"), nodes, (n) => n.name, newRow)) {
    const up = alive(node);
    const [state, look] = condition(node);
    const cells = {
      name: node.name,
      state,
      rpc: node.rpc,
      head: `${node.height} ${short(node.head)}`,
      peers: up ? count(node.peers) : missing,
      entries: up && node.role !== "stateless" ? count(node.cache_entries) : missing,
      witnesses: ["producer", "provider"].includes(node.role) ? missing : bytes(node.witness_bytes),
      disk: bytes(node.disk_bytes),
      memory: up ? bytes(node.memory_bytes) : missing,
    };
    for (const [cell, text] of Object.entries(cells)) setText(find(`.${cell}`, row), text);
    find(".state", row).className = `state ${look}`;
    find(".memory", row).style.setProperty("--share", `${up ? (100 * node.memory_bytes) / mostMemory : 0}%`);
    enable(find("input", row), true, network);
    enable(find(".kill", row), node.state === "running", node.name);
    enable(find(".restart", row), node.state !== "starting", node.name);
  }
}

function draw() {
  drawRows();
  const [side, cut] = [ticked().length, nodes.filter((n) => n.cut_off).length];
  const possible = side > 0 && side < nodes.length;
  let hint = "Tick the nodes to cut off";
  if (possible) hint = `Cut ${side} of ${nodes.length} nodes off`;
  else if (side) hint = "Leave a node on the other side";
  else if (cut) hint = `${cut} of ${nodes.length} nodes ${cut === 1 ? "is" : "are"} cut off`;
  setText(find("#hint"), online ? hint : "");
  enable(find("#partition"), possible, network);
  enable(find("#heal"), cut > 0, network);
  showText(find("#standstill"), online ? standstill(nodes) : "");
}

/**
 * @param {NodeView[]} latest
 * @param {number} asked When the devnet was asked for them.
 */
export function drawNodes(latest, asked) {
  [nodes, online] = [latest, true];
  for (const [subject, answered] of busy) if (answered <= asked) busy.delete(subject);
  draw();
}

/** Leaves the last figures, but claims no condition and offers no command. */
export function drawNodesOffline() {
  online = false;
  draw();
}

find("#partition").onclick = (click) => command(click, "partition", { nodes: ticked() });
find("#heal").onclick = (click) => command(click, "heal", {});
find("#refusal button").onclick = () => (find("#refusal").hidden = true);
