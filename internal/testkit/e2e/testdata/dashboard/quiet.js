// Uses a quick devnet of one producer and one shallow node, with no load.

import assert from "node:assert/strict";
import { finish, node, Screen, state, until } from "./browser.js";

const screen = await Screen.open("desktop");
await screen.see("#validation .shallow b", /\d m?s/);
await screen.see("#sent", /^0$/);
for (const needless of ["#carried", "#providers", "#validation .stateless", "#validation .saved"]) {
  assert.ok(await screen.find(needless).isHidden(), `${needless} does not apply`);
}

const transfer = { from: "0xf39Fd6e51aad88F6F4ce6aB8827279cffFb92266", to: `0x${"12".repeat(20)}`, value: "0x14d1120d7b160000" };
const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method: "eth_sendTransaction", params: [transfer] });
const answer = await fetch((await node("shallow-0")).rpc, { method: "POST", headers: { "Content-Type": "application/json" }, body });
const { result: hash } = await answer.json();
await screen.see("#sent", /^1$/);
await screen.see("#carried");
const block = await until("a block has the transfer", async () => (await state()).blocks.find((b) => b.transactions));

// The tree scrolls back further than a state usually reaches.
await until("that block is out of the usual state", async () => (await state()).blocks[0].number > block.number);
await screen.refreshed();
await screen.find("#scroller").hover();
await screen.page.mouse.wheel(-100_000, 0);
await screen.see("#latest:enabled");
const square = screen.find(`.block[data-hash="${block.hash}"]`);
await until("the block is drawn", async () => {
  const left = 36 * (block.number - (await state()).oldest_height - 4);
  await screen.find("#scroller").evaluate((scroller, left) => (scroller.scrollLeft = left), left);
  return square.isVisible();
});
await square.click();
await screen.see("#transactions li", new RegExp(`^${hash}from ${transfer.from}to ${transfer.to}1.5 ETH$`, "i"));
await screen.see("#progress", "no longer has the parent’s cache");
await finish();
