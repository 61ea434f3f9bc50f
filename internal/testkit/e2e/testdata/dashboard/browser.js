// What the dashboard's scripts share. Their first arguments are the browser and the dashboard's URL.

import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { chromium } from "playwright-core";

/** @import { Locator, Page } from "playwright-core" */
/** @import { State } from "../../../../devnet/dashboard/static/state.js" */

export const [executablePath, url, argument] = process.argv.slice(2);
assert.ok(executablePath && url, "want the browser and the dashboard's URL");

const patience = 120_000; // ms

// The rule stands in for a website that points its own name at this machine.
export const browser = await chromium.launch({ executablePath, args: ["--host-resolver-rules=MAP rebound.test 127.0.0.1"] });

/** @type {string[]} */
const problems = [];

/** @returns {Promise<State>} */
export const state = async () => (await fetch(`${url}/api/state`)).json();

/** @param {string} name */
export const node = async (name) => (await state()).nodes.find((n) => n.name === name);

/** @type {(command: string, body: {node?: string, nodes?: string[]}) => Promise<void>} */
export async function control(command, body) {
  const headers = { "Content-Type": "application/json" };
  const response = await fetch(`${url}/api/${command}`, { method: "POST", headers, body: JSON.stringify(body) });
  assert.ok(response.ok, await response.text());
}

/** @type {(pid: number, name: string) => void} */
export function signal(pid, name) {
  assert.ok(pid > 0, "no process to signal"); // 0 would be every process of this group
  process.kill(pid, name);
}

/**
 * Returns the first value of `get` that is true.
 * @type {<T>(what: string, get: () => Promise<T>) => Promise<T>}
 */
export async function until(what, get) {
  for (const deadline = Date.now() + patience; Date.now() < deadline; await sleep(50)) {
    const value = await get();
    if (value) return value;
  }
  assert.fail(`timed out waiting until ${what}`);
}

/** The dashboard in a window of 1,200 px with a mouse, or on a touch screen of 390 px. */
export class Screen {
  /** @param {"desktop" | "phone"} kind */
  static async open(kind) {
    const touch = kind === "phone";
    const page = await browser.newPage({ viewport: { width: touch ? 390 : 1200, height: 700 }, hasTouch: touch, isMobile: touch });
    page.setDefaultTimeout(patience);
    page.on("pageerror", (error) => problems.push(error.message));
    // The page itself tells the user of an answer of the API that fails.
    page.on("console", (message) =>
      message.type() === "error" && !message.location().url.startsWith(`${url}/api/`) && problems.push(message.text()));
    page.on("request", (request) => request.url().startsWith(`${url}/`) || problems.push(`loaded ${request.url()}`));
    await page.goto(url);
    return new Screen(page, touch);
  }

  static both = () => Promise.all([Screen.open("desktop"), Screen.open("phone")]);

  /**
   * @param {Page} page
   * @param {boolean} touch
   */
  constructor(page, touch) {
    this.page = page;
    this.touch = touch;
  }

  /** @type {(selector: string, hasText?: string | RegExp) => Locator} */
  find = (selector, hasText) => this.page.locator(selector, { hasText }).first();

  /** @type {(selector: string, hasText?: string | RegExp) => Promise<unknown>} */
  see = (selector, hasText) => until(`${selector} shows ${hasText ?? ""} (touch: ${this.touch})`, () => this.find(selector, hasText).isVisible());

  /** @type {(selector: string) => Promise<unknown>} */
  miss = (selector) => until(`${selector} is gone (touch: ${this.touch})`, () => this.find(selector).isHidden());

  /** @type {(name: string, condition: string) => Promise<unknown>} */
  seeNode = (name, condition) => this.see(`tr[data-node=${name}] .state`, new RegExp(`^${condition}$`));

  /** @type {(name: string) => Locator} */
  button = (name) => this.page.getByRole("button", { name, exact: true });

  /** @type {(target: Locator) => Promise<void>} */
  press = (target) => (this.touch ? target.tap() : target.click());

  /** @type {(selector: string) => Promise<number>} */
  number = async (selector) => Number((await this.find(selector).textContent()).replaceAll(",", ""));

  /** Waits until the page has drawn a state that it asked for after now. */
  async refreshed() {
    for (let i = 0; i < 2; i++) await this.page.waitForRequest(/api\/state/);
  }

  /**
   * Lets a function change every state before the page gets it.
   * @param {(state: State) => void} edit
   */
  async alter(edit) {
    await this.page.unrouteAll({ behavior: "ignoreErrors" });
    await this.page.route(/api\/state/, async (route) => {
      const json = await state();
      edit(json);
      await route.fulfill({ json });
    });
    await this.refreshed();
  }

  /** Checks that nothing is cut off at the side, and that each node's buttons are beside its name. */
  async fits() {
    const faults = await this.page.evaluate(() => {
      const parts = [...document.querySelectorAll("header dd, .tag .name, .tag .where, #nodes button, #nodes td, #facts dd, .totals td, #block td")];
      const cut = parts.filter((part) => {
        const [box, frame] = [part, part.closest("section, header")].map((each) => each.getBoundingClientRect());
        return box.width > 0 && (box.left < frame.left || box.right > Math.min(frame.right, screen.width) + 1);
      });
      const nameless = [...document.querySelectorAll("#nodes button")].filter((button) => {
        const [box, name] = [button, button.closest("tr").querySelector(".name")].map((each) => each.getBoundingClientRect());
        return name.left < 0 || name.bottom <= box.top || name.top >= box.bottom;
      });
      return [...cut.map((part) => `cut off: ${part.textContent}`), ...nameless.map((button) => `no name beside ${button.ariaLabel}`)];
    });
    assert.deepEqual(faults, []);
    assert.equal(await this.page.evaluate(() => document.documentElement.scrollWidth), this.page.viewportSize().width);
  }

  /** @type {(selector: string) => Promise<boolean>} */
  onScreen = (selector) => this.page.evaluate((selector) => {
    const box = document.querySelector(selector)?.getBoundingClientRect();
    return box?.height > 0 && box.top > -1 && box.bottom < innerHeight + 1 && box.left >= 0 && box.right <= innerWidth;
  }, selector);
}

export async function finish() {
  assert.deepEqual(problems, []);
  for (const context of browser.contexts()) await context.pages()[0].unrouteAll({ behavior: "ignoreErrors" });
  await browser.close();
}
