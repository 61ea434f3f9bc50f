// Uses the dashboard of a default devnet. The arguments are the browser and the URL.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { chromium } from "playwright-core";

const [executablePath, url] = process.argv.slice(2);

// The rule stands in for a website that points its own name at this machine.
const browser = await chromium.launch({ executablePath, args: ["--host-resolver-rules=MAP rebound.test 127.0.0.1"] });
const context = await browser.newContext();
context.setDefaultTimeout(120_000);
const page = await context.newPage();
const problems = [];
page.on("pageerror", (error) => problems.push(error.message));
page.on("console", (message) => message.type() === "error" && problems.push(message.text()));
page.on("request", (request) => request.url().startsWith(`${url}/`) || problems.push(`loaded ${request.url()}`));

const see = (selector, hasText) => page.locator(selector, { hasText }).first().waitFor({ state: "attached" });
const row = (name) => page.locator(`tr[data-node=${name}]`);
const seeState = (name, state) => see(`tr[data-node=${name}] .state`, state);

await page.goto(url);
await see("#tree .block.cached");
await see("#tree .block:not(.cached)");
await see("#hits .shallow b", /\d%/);
for (const role of ["shallow", "stateless"]) {
  await see(`#witness .${role} b`, /\d K?B/);
  await see(`#validation .${role} b`, /\d m?s/);
  await see(`tr.${role} .memory`, /\d MB/);
  await see(`#carried .${role} b`, /\d [KM]B/);
  await see(`#roles tr.${role}`, /\d MB/);
}
await see("#carried .bare b", /[1-9]/);
assert.equal(await page.locator("#nodes tr").count(), 6);
assert.equal(await page.locator("#tree .tag tspan[class]").count(), 6);

await row("producer-2").getByRole("checkbox").check();
await row("shallow-1").getByRole("checkbox").check();
await page.getByRole("button", { name: "Partition" }).click();
await seeState("shallow-1", "cut off");
await see("tr[data-node=shallow-1] .peers", /^1$/);
await see("#tree .tag", /^producer-2shallow-1$/);
await see("#tree .block.side");
await page.getByRole("button", { name: "Heal" }).click();
await seeState("shallow-1", "running");
await see("#tree .tag", /^producer-0.*producer-2shallow-0shallow-1/);

// A node that is alone gets no blocks.
await row("producer-2").getByRole("checkbox").uncheck();
await page.getByRole("button", { name: "Partition" }).click();
await page.locator("#lags", { hasText: /shallow-1 is stuck at block \d+, \d+ blocks behind: it is cut off; no peer is connected/ }).waitFor();
await see("#witness .saved b", "–");
await page.getByRole("button", { name: "Heal" }).click();
await page.locator("#lags").waitFor({ state: "hidden" });
await see("#witness .saved b", /\d%/);

await row("shallow-0").getByRole("button", { name: "Kill" }).click();
await seeState("shallow-0", "down");
await row("shallow-0").getByRole("button", { name: "Restart" }).click();
await seeState("shallow-0", "running");
await see("#notes li", "restarted shallow-0");
assert.deepEqual(problems, []);

// Another website gets nowhere by script, form, frame or name.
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
const { nodes } = await (await fetch(`${url}/api/state`)).json();
assert.deepEqual(nodes.filter((node) => node.state !== "running"), []);

await browser.close();
site.close();
