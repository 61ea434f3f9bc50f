// Reads the dashboard of a shallow producer and a provider that fork block 12 of
// chain 4242. The third argument is that block's hash.

import assert from "node:assert/strict";
import { argument as hash, finish, Screen } from "./browser.js";

const screen = await Screen.open("phone");
await screen.see("#forked", `Fork of chain 4242 at block 12 (${hash.slice(0, 10)})`);
await screen.see(".block", /s0$/);
await screen.see("#providers");
assert.ok(await screen.find("#validation").isHidden(), "no node's validation is timed");
await screen.find("#scroller").press("Home");
await screen.see("#block h2", /^Block 14$/);
await screen.see("#kinds .total", /\d KB$/);
await screen.fits();
await finish();
