// Partitions, heals, kills and restarts a devnet with seven nodes.

import assert from "node:assert/strict";
import { finish, node, Screen, state, until } from "./browser.js";

const screens = await Screen.both();
const [desktop, phone] = screens;

for (const name of ["producer-1", "shallow-1"]) await phone.press(phone.find(`tr[data-node=${name}] label`));
await phone.see("#hint", "Cut 2 of 7 nodes off");
await phone.press(phone.button("Partition"));
for (const screen of screens) {
  await screen.seeNode("shallow-1", "cut off");
  await screen.see("#hint", "2 of 7 nodes are cut off");
}
await desktop.see("tr[data-node=shallow-1] .peers", /^1$/);
await desktop.miss("#standstill");
const lastSlot = Math.max(...(await state()).blocks.map((b) => b.slot));
await until("the side has a block of its own", async () => {
  const { blocks, nodes } = await state();
  const head = blocks.find((b) => b.hash === nodes.find((n) => n.name === "shallow-1").head);
  return head?.producer === "producer-1" && head.slot > lastSlot;
});

// Without its producer the side falls behind, and out of the phone's sight.
await phone.press(phone.button("Kill producer-1"));
await phone.seeNode("producer-1", "down");
await phone.see("#below .tag.side", /^◂ \d+ · \d\d+ behind · other branch.*shallow-1$/);
await phone.miss("#above .tag:has-text('shallow-1')");
const { head } = await node("shallow-1");
await Promise.all(screens.map(async (screen) => {
  await screen.see("#standstill", "The side of producer-1, shallow-1 has no producer that is running");
  await screen.see("#troubles", /shallow-1 is stuck at block \d+, \d+ blocks behind: it is cut off; no peer is connected/);
  await screen.see("#witness .saved b", "–");
  await screen.see(".tag .gone", "producer-1");
  await screen.fits();
  await screen.press(screen.find("#below .tag", "shallow-1"));
  await screen.see(`.block.side[data-hash="${head}"][aria-selected=true]`);
  await screen.see("#branch", "on another branch");
  await screen.see("#progress", "As told by shallow-1.");
}));
await desktop.find("#scroller").press("ArrowUp");
await desktop.see("#branch", "on the best chain");
for (const screen of screens) await screen.press(screen.button("Follow the head"));

await phone.press(phone.button("Heal"));
await phone.see("#hint", "Tick the nodes to cut off");
assert.equal(await phone.page.locator("#nodes :checked").count(), 0);

// While a restart is under way, no second one starts, however it is asked for.
let restarts = 0;
let release;
const released = new Promise((resolve) => (release = resolve));
await desktop.page.route(/api\/restart/, async (route) => {
  restarts++;
  await released;
  await route.continue();
});
const restart = desktop.button("Restart producer-1");
await restart.dblclick();
await desktop.refreshed();
await restart.evaluate((button) => button.click());
release();
await desktop.see("#notes li", "restarted producer-1");
await desktop.see("tr[data-node=producer-1] .restart:enabled");
// Nor does the second half of a double click that comes after the restart.
await restart.dispatchEvent("click", { detail: 2 });
await desktop.refreshed();
assert.equal(restarts, 1);

await desktop.seeNode("shallow-1", "running");
await desktop.miss("#troubles");
await desktop.see("#witness .saved b, #witness .more b", /\d%/);

// An event names its height, and leads to the block there.
const { height } = (await state()).notes.find((note) => note.text === "killed producer-1");
await phone.press(phone.find("#notes li", "killed producer-1").getByRole("button", { name: `height ${height}` }));
await phone.see("#block h2", new RegExp(`^Block ${height}$`));
assert.ok(await phone.onScreen(".block[aria-selected=true]"), "the event's block is off screen");
await finish();
