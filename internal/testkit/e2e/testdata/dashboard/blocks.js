// Opens blocks of a devnet under load: by the mouse, by a finger and by the keyboard.

import assert from "node:assert/strict";
import { finish, node, Screen, state, until } from "./browser.js";

const [desktop, phone] = await Screen.both();
const { rpc } = await node("producer-0");

/** @type {(method: string, ...params: (string | boolean)[]) => Promise<object>} */
async function call(method, ...params) {
  const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method, params });
  return (await (await fetch(rpc, { method: "POST", headers: { "Content-Type": "application/json" }, body })).json()).result;
}

/** @type {(screen: Screen, fact: string) => Promise<string>} */
const fact = (screen, name) => screen.find(`#facts [data-key=${name}] dd`).textContent();

/** @type {(screen: Screen) => Promise<number>} */
const scrolled = (screen) => screen.find("#scroller").evaluate((scroller) => scroller.scrollLeft);

// The phone shows nine heights, so it has to scroll back to this block.
const block = await until("a block with transactions is 12 deep", async () => {
  const { blocks, head, height } = await state();
  const byHash = new Map(blocks.map((b) => [b.hash, b]));
  let b = byHash.get(head);
  while (b && (b.number > height - 12 || !b.transactions)) b = byHash.get(b.parent);
  return b?.number > 1 && b;
});
const square = `.block[data-hash="${block.hash}"]`;
const { transactions } = await call("eth_getBlockByHash", block.hash, false);
const { contracts } = await call("shallow_witness", block.hash);

// A finger drags the tree to the right, and it stays there as the chain grows.
await until("the phone follows the head", async () => (await scrolled(phone)) > 100);
const { y } = await phone.find("#scroller").boundingBox();
const touch = await phone.page.context().newCDPSession(phone.page);
await touch.send("Input.dispatchTouchEvent", { type: "touchStart", touchPoints: [{ x: 60, y: y + 20 }] });
for (const x of [100, 200, 300]) await touch.send("Input.dispatchTouchEvent", { type: "touchMove", touchPoints: [{ x, y: y + 20 }] });
await touch.send("Input.dispatchTouchEvent", { type: "touchEnd", touchPoints: [] });
await phone.see("#latest:enabled");
await phone.see("#above .where", "▸");

await Promise.all([desktop, phone].map(async (screen) => {
  await until("the block is in sight", async () => {
    await screen.find("#scroller").evaluate((scroller, left) => (scroller.scrollLeft = left), 36 * (block.number - 4));
    return screen.find(square).isVisible();
  });
  // A press outlasts a drawing.
  await screen.find(square).evaluate((element) => (element.dataset.before = ""));
  await screen.refreshed();
  await screen.press(screen.find(`${square}[data-before]`));
  assert.equal(await fact(screen, "Hash"), block.hash);
  assert.ok(await screen.onScreen("#facts [data-key=Hash]"), "the open block is off screen");
  await screen.see("#kinds .total", /\d K?B.*\d KB/);
  await screen.see("#kinds tr", /^Account trie.*\d KB$/);
  await screen.see("#facts [data-key=Delay]", /stateless [\d.]+ m?s/);
  await screen.see(`${square}:not(.cached)`);
  assert.deepEqual(await screen.page.locator("#transactions li > .code").allTextContents(), transactions);
  assert.deepEqual((await screen.page.locator("#contracts th").allTextContents()).sort(), contracts.map((c) => c.address).sort());
  await screen.fits();

  if (!screen.touch) await screen.page.mouse.move(0, 0);
  const [height, left] = [await screen.number("#height"), await scrolled(screen)];
  await until("the chain has grown", async () => (await screen.number("#height")) > height);
  await screen.see(`${square}[aria-selected=true]`);
  assert.equal(await fact(screen, "Hash"), block.hash);
  assert.equal(await scrolled(screen), left);

  await screen.press(screen.button("Close"));
  await screen.miss("#block");
  await screen.see("#above .where", /^\d+$/);
}));

const { keyboard } = desktop.page;
await desktop.page.reload();
await desktop.see(".block");
await until("Tab reaches the tree", async () => {
  await keyboard.press("Tab");
  return desktop.find("#scroller:focus").isVisible();
});
await keyboard.press("Enter");
const parent = await fact(desktop, "Parent");
await keyboard.press("ArrowLeft");
assert.equal(await fact(desktop, "Hash"), parent);
await keyboard.press("ArrowRight");
assert.equal(await fact(desktop, "Parent"), parent);
await keyboard.press("Home");
await desktop.see("#block h2", /^Block 1$/);
await keyboard.press("Escape");
await desktop.miss("#block");
await finish();
