// Draws the open block: what the tree knows of it, and what a node says that it holds.

import { figureRow, find, html, keyed, setText, showText } from "./dom.js";
import { bytes, count, counted, ether, ifKnown, seconds } from "./format.js";
import { bestChain } from "./state.js";

/** @import { Block, State } from "./state.js" */

/**
 * @typedef {{account_trie_bytes: number, storage_trie_bytes: number, code_bytes: number}} Breakdown
 *
 * @typedef {object} Cost Figures that depend on a cache are null if the node no longer knows them.
 * @property {number} accesses
 * @property {number | null} hits
 * @property {number | null} witness_bytes
 * @property {number} stateless_witness_bytes
 * @property {Breakdown | null} breakdown
 * @property {Breakdown} stateless_breakdown
 *
 * @typedef {object} Contents
 * @property {string} node
 * @property {{hash: string, from: string, to: string | null, value: string}[]} transactions
 * @property {Cost & {contracts: (Cost & {address: string})[]}} [witness]
 * @property {string} [witness_error]
 */

/** @type {[string, keyof Breakdown][]} */
const kinds = [["Account trie", "account_trie_bytes"], ["Storage tries", "storage_trie_bytes"], ["Code", "code_bytes"]];
const causes = {
  lottery: "by the lottery: another producer won the same slot",
  late: "by a late block: its producer lacked one of an earlier slot",
};

const panel = find("#block");
/** @type {string | undefined} */
let shown; // the hash of the block whose contents are shown, or asked for
let request = new AbortController();

/**
 * @param {string} text
 * @param {boolean} failed
 */
function report(text, failed) {
  showText(find("#progress"), text);
  find("#progress").className = failed ? "failure" : "quiet";
  find("#retry").hidden = !failed;
}

/** @param {Contents} contents */
function drawContents({ node, transactions, witness, witness_error }) {
  const code = (/** @type {string} */ text) => html("span", { class: "code" }, text);
  setText(find("#transactions h3"), counted(transactions.length, "transaction"));
  find("#transactions ol").replaceChildren(...transactions.map(({ hash, from, to, value }) =>
    html("li", {}, code(hash), html("div", { class: "quiet" },
      html("span", {}, "from ", code(from)), html("span", {}, ...(to ? ["to ", code(to)] : ["a deployment"])), html("span", {}, ether(value))))));
  find("#contents").hidden = false;
  find("#held").hidden = !witness;
  if (!witness) return report(`${node} has the block, but could not tell what its witness held: ${witness_error}`, true);

  find("#kinds").replaceChildren(
    ...kinds.map(([label, kind]) => figureRow({}, label, [ifKnown(witness.breakdown?.[kind], bytes), bytes(witness.stateless_breakdown[kind])])),
    figureRow({ class: "total" }, "In all", [ifKnown(witness.witness_bytes, bytes), bytes(witness.stateless_witness_bytes)]));
  find("#contracts").replaceChildren(...witness.contracts.map((c) =>
    figureRow({}, c.address, [`${ifKnown(c.hits, count)} / ${count(c.accesses)}`, ifKnown(c.witness_bytes, bytes), bytes(c.stateless_witness_bytes)])));
  const gone = witness.hits === null || witness.witness_bytes === null;
  report(`As told by ${node}.${gone ? " It no longer has the parent’s cache: a dash stands for what only that could tell." : ""}`, false);
}

async function load() {
  request.abort();
  const { signal } = (request = new AbortController());
  if (!shown) return;
  find("#contents").hidden = true;
  report("Asking a node for the transactions and the witness…", false);
  try {
    const response = await fetch(`api/block?hash=${shown}`, { signal });
    if (response.ok) drawContents(await response.json());
    else report(`Could not open the block: ${(await response.text()).trim()}.`, true);
  } catch {
    if (!signal.aborted) report("Could not open the block: the devnet does not answer.", true);
  }
}

/**
 * @param {State} state
 * @param {Block | undefined} b
 */
export function drawBlock(state, b) {
  panel.hidden = !b;
  if (b?.hash !== shown) {
    shown = b?.hash;
    load();
  }
  if (!b) return;
  const remembered = state.blocks.includes(b);
  const branch = bestChain(state).includes(b) ? "on the best chain" : "on another branch";
  setText(find("h2", panel), `Block ${count(b.number)}`);
  setText(find("#branch"), remembered ? branch : "older than the tree");
  const facts = [
    ["Hash", b.hash],
    ["Parent", b.parent],
    ["Producer", b.producer && `${b.producer}, in slot ${count(b.slot)}`],
    ["Witness", b.producer && `${bytes(b.shallow_bytes)}, stateless ${bytes(b.stateless_bytes)}; ` +
      `${counted(b.hits, "hit")} in ${counted(b.accesses, "access", "accesses")}`],
    ["Delay", Object.entries(b.delay_seconds ?? {}).map(([role, delay]) => `${role} ${seconds(delay)}`).join(", ")],
    ["Cache", remembered ? `on ${counted(b.cached_by.length, "node")}` : ""],
    ["Fork", b.fork ? causes[b.fork] : ""],
  ].filter(([, text]) => text);
  const newFact = (/** @type {string[]} */ [label]) => html("div", {}, html("dt", {}, label), html("dd", {}));
  for (const [fact, [, text]] of keyed(find("#facts"), facts, ([label]) => label, newFact)) setText(find("dd", fact), text);
}

find("#retry").onclick = load;
