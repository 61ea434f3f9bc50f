// Another website gets nowhere by script, form, frame or name.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { browser, state, url } from "./browser.js";

const context = await browser.newContext();
const site = createServer((_, response) => response.setHeader("Content-Type", "text/html").end(`
  <iframe src="${url}/"></iframe>
  <form method="post" enctype="text/plain" action="${url}/api/kill"><input name='{"node":"producer-0"}'><button>Go</button></form>`));
await once(site.listen(0, "127.0.0.1"), "listening");
const other = await context.newPage();
await other.goto(`http://127.0.0.1:${site.address().port}/`);
assert.equal(await other.frames()[1].locator("#tree").count(), 0);
const outcomes = await other.evaluate((url) => {
  const kill = { method: "POST", body: '{"node":"producer-0"}', headers: { "Content-Type": "application/json" } };
  return Promise.allSettled([fetch(`${url}/api/state`), fetch(`${url}/api/kill`, kill), fetch(`${url}/api/kill`, { ...kill, mode: "no-cors" })])
    .then((results) => results.map((result) => result.value?.type ?? "refused"));
}, url);
assert.deepEqual(outcomes, ["refused", "refused", "opaque"]);
const [answer] = await Promise.all([other.waitForResponse(`${url}/api/kill`), other.getByRole("button").click()]);
assert.equal(answer.status(), 403);
const rebound = await context.newPage();
assert.equal((await rebound.goto(url.replace("127.0.0.1", "rebound.test"))).status(), 403);
const { nodes } = await state();
assert.deepEqual(nodes.filter((node) => node.state !== "running"), []);

await browser.close();
site.close();
