// Freezes and kills the only producer of a devnet with one shallow node, and then
// freezes and stops the devnet. The third argument is the devnet's process id.

import assert from "node:assert/strict";
import { argument, control, finish, node, Screen, signal, state, until } from "./browser.js";

const screens = await Screen.both();
const [desktop, phone] = screens;

await control("partition", { nodes: ["shallow-0"] });
for (const screen of screens) await screen.see("#standstill", "The side of shallow-0 has no producer, so its chain does not grow.");
await until("the producer is far ahead", async () => {
  const { nodes: [producer, shallow] } = await state();
  return shallow.peers === 0 && producer.height > shallow.height + 20;
});

/** Checks that the height and the best chain are those of the node that is left. */
async function followsTheLiving() {
  const { height, head } = await node("shallow-0");
  for (const screen of screens) {
    await until("the height is the shallow node's", async () => (await screen.number("#height")) === height);
    await screen.see(`.block:not(.side)[data-hash="${head}"]`);
    await screen.see(`.block.side[data-height="${height + 1}"]`);
    await screen.see("#below .tag", /\d+ ahead.*producer-0/);
    await screen.see("#troubles", "No producer is running and answering");
    await screen.miss("#troubles:has-text('behind')");
  }
}

const { pid } = await node("producer-0");
signal(pid, "SIGSTOP");
for (const screen of screens) {
  await screen.seeNode("producer-0", "not answering");
  await screen.see("#troubles", "producer-0 does not answer.");
}
await followsTheLiving();
await phone.press(phone.find("#below .tag"));
await phone.see("#progress", /^Could not open the block: no node that is running and answers has block 0x/);
signal(pid, "SIGCONT");
await phone.seeNode("producer-0", "running");
await phone.press(phone.button("Try again"));
await phone.see("#progress", "As told by producer-0.");
await phone.press(phone.button("Close"));

await desktop.press(desktop.button("Kill producer-0"));
await desktop.seeNode("producer-0", "down");
await followsTheLiving();

// A command that is refused says so where the user is.
await phone.page.route(/api\/heal/, (route) => route.fulfill({ status: 422, body: "not now" }));
await phone.press(phone.button("Heal"));
await phone.see("#refusal", "Could not heal the network: not now");
assert.ok(await phone.onScreen("#refusal"), "the refusal is off screen");
await phone.press(phone.button("Dismiss"));
await phone.miss("#refusal");

/** @param {Screen} screen */
async function isOffline(screen) {
  await screen.see("#offline", "The devnet has stopped or does not answer.");
  await screen.find("#events").scrollIntoViewIfNeeded();
  assert.ok(await screen.onScreen("#offline"), "the notice is off screen");
  assert.deepEqual(await screen.page.locator("#nodes .state").allTextContents(), ["unknown", "unknown"]);
  assert.equal(await screen.page.locator(".state.good, :is(#nodes, .controls) :enabled").count(), 0);
}

const devnet = Number(argument);
signal(devnet, "SIGSTOP");
await Promise.all(screens.map(isOffline));
signal(devnet, "SIGCONT");
for (const screen of screens) {
  await screen.miss("#offline");
  await screen.see("#heal:enabled");
}
signal(devnet, "SIGINT");
await Promise.all(screens.map(isOffline));
await finish();
