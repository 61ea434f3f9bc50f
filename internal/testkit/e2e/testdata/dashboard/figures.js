// Reads the figures of a devnet with seven nodes of all kinds, under load.

import assert from "node:assert/strict";
import { finish, Screen, until } from "./browser.js";

const screens = await Screen.both();
await Promise.all(screens.map(async (screen) => {
  await screen.see(".block.cached");
  await screen.see("#hits .shallow b", /\d%/);
  for (const role of ["shallow", "stateless"]) {
    await screen.see(`#witness .${role} b`, /\d K?B/);
    await screen.see(`#validation .${role} b`, /\d m?s/);
    await screen.see(`#nodes tr.${role} .memory`, /\d MB/);
    await screen.see(`#carried .${role} b`, /\d [KM]B/);
    await screen.see(`#roles tr.${role}`, /\d MB/);
  }
  for (const role of ["producer", "provider", "shallow", "stateless"]) await screen.see(`#delays tr.${role}`, /(\d m?s.*){3}/);
  await screen.see("#carried .bare b", /[1-9]/);
  await screen.see("#providers .needed-none b", /[1-9]/);
  await screen.miss("#forked");

  await screen.see("#carried .note", "A bare one brought none");
  await screen.see("#providers .note", "needed none if");
  await screen.see("#usage", "digits name its producer");
  for (const card of ["#validation", "#delays"]) await screen.see(`${card} .note`, /processes that share .*cores/);

  await until("all seven names are at one head", async () => (await screen.page.locator("#above .tag").first().locator(".name").count()) === 7);
  await screen.fits();

  // What a devnet shows only by chance, or after hours.
  const markup = "<b>bold</b>";
  await screen.alter((state) => {
    Object.assign(state, { lottery_forks: 1234, late_forks: 56, sent_transactions: 1_234_567, links: "10 Mbit/s up and down" });
    Object.assign(state, { provider_requests: 1, assisted_transactions: 1, built_transactions: 6004 });
    state.notes = [{ time: "2030-01-01T00:00:00Z", height: 1, text: markup }];
    for (const b of state.blocks) Object.assign(b, { hits: 99_999, accesses: 100_000, fork: b.number % 2 ? "late" : "lottery" });
    for (const each of [state, ...state.nodes]) each.height += 23_000_000;
    for (const b of state.blocks) b.number += 23_000_000;
    state.oldest_height += 23_000_000;
    for (const n of state.nodes) Object.assign(n, { silent: true, cache_entries: 1_000_000, witness_bytes: 999e6, disk_bytes: 99.9e6 });
    state.nodes[0].silent = false;
  });
  await screen.see("#lottery", "1,234");
  await screen.see("#late", "56");
  await screen.see("#settings", "links: 10 Mbit/s up and down");
  await screen.see(".block.late circle");
  await screen.see(".block.lottery");
  await screen.miss(".block.lottery circle");
  await screen.see("#providers .needed-one b", /^1$/);
  await screen.see("#providers .needed-none b", /^6,003$/);
  await screen.see("#hits .shallow b", /^99.9%$/);
  assert.equal(await screen.find("#notes span").textContent(), markup);
  await screen.fits();
}));
await finish();
