// Watches an event on shallow-0 while the block that has it is abandoned. The
// argument is the dashboard of a devnet with two producers and that node.

import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { createWalletClient, erc20Abi, publicActions, webSocket } from "viem";
import { foundry } from "viem/chains";
import { stranger, url as dashboard } from "./setting.js";

async function node(name) {
  const { nodes } = await (await fetch(`${dashboard}/api/state`)).json();
  return nodes.find((each) => each.name === name);
}

async function control(command, body) {
  const headers = { "Content-Type": "application/json" };
  const response = await fetch(`${dashboard}/api/${command}`, { method: "POST", headers, body: JSON.stringify(body) });
  assert.ok(response.ok, await response.text());
}

// The test that runs this script has the deadline.
async function until(what, done) {
  console.log(`waiting until ${what}`);
  while (!(await done())) await sleep(50);
}

const client = createWalletClient({ chain: foundry, transport: webSocket((await node("shallow-0")).rpc.replace("http", "ws")) })
  .extend(publicActions);
const [account] = await client.getAddresses();
const token = { address: "0x0000000000000000000000000000000000002020", abi: erc20Abi };
assert.equal(await client.readContract({ ...token, functionName: "symbol" }), "DEV");

const events = [];
const heads = new Set();
const subscribed = { poll: false, onError: assert.ifError };
client.watchContractEvent({ ...token, ...subscribed, eventName: "Transfer", args: { to: stranger }, onLogs: (logs) => events.push(...logs) });
client.transport.subscribe({ params: ["newHeads"], onData: ({ result }) => heads.add(result.hash), onError: assert.ifError });
await until("a head is announced", () => heads.size > 0);

await control("partition", { nodes: ["producer-1", "shallow-0"] });
await until("the partition holds", async () => (await node("producer-0")).peers === 0 && (await node("shallow-0")).peers === 1);
// What producer-0 sent last may still be on its way in.
const cut = (await node("producer-0")).height;
await until("producer-1 leads its side", async () => (await node("shallow-0")).height > cut + 1);

const hash = await client.writeContract({ ...token, account, functionName: "transfer", args: [stranger, 7n] });
await until("the event comes", () => events.length > 0);

await control("kill", { node: "producer-1" });
await until("the other side is longer", async () => (await node("producer-0")).height > (await node("shallow-0")).height + 2);
await control("heal", {});
await until("the event is removed, and comes again", () => events.length >= 3);

const [first, removed, again] = events;
assert.deepEqual(events.map((event) => [event.transactionHash, event.args.value, event.removed]), [[hash, 7n, false], [hash, 7n, true], [hash, 7n, false]]);
assert.equal(removed.blockHash, first.blockHash);
assert.notEqual(again.blockHash, first.blockHash);
assert.equal((await client.getTransactionReceipt({ hash })).blockHash, again.blockHash);
assert.equal(await client.readContract({ ...token, functionName: "balanceOf", args: [stranger] }), 7n);
await until("both blocks are announced", () => heads.has(first.blockHash) && heads.has(again.blockHash));
process.exit(0);
