// Makes and updates elements. All text goes in as text, never as markup.

/** @typedef {Record<string, string | number>} Attributes */

/** @type {(selector: string, within?: ParentNode) => HTMLElement} */
export const find = (selector, within = document) => /** @type {HTMLElement} */ (within.querySelector(selector));

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes
 */
export function setAttributes(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (element.getAttribute(name) !== String(value)) element.setAttribute(name, String(value));
  }
  return element;
}

/** @type {(tag: string, attributes: Attributes, ...children: (Node | string)[]) => HTMLElement} */
export function html(tag, attributes, ...children) {
  const element = setAttributes(document.createElement(tag), attributes);
  element.append(...children);
  return element;
}

/** @type {(tag: string, attributes: Attributes, ...children: (Node | string)[]) => SVGElement} */
export function svg(tag, attributes, ...children) {
  const element = setAttributes(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes);
  element.append(...children);
  return element;
}

/**
 * Makes a table's row of a heading and figures.
 * @type {(attributes: Attributes, heading: string, figures: string[]) => HTMLElement}
 */
export const figureRow = (attributes, heading, figures) =>
  html("tr", attributes, html("th", { scope: "row" }, heading), ...figures.map((text) => html("td", { class: "number" }, text)));

/**
 * Leaves equal text alone, so that the user can select it.
 * @type {(element: Element, text: string) => void}
 */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/**
 * Shows a text, or hides its element if it is empty.
 * @type {(element: HTMLElement, text: string) => void}
 */
export function showText(element, text) {
  setText(element, text);
  element.hidden = !text;
}

/**
 * Gives a parent one child for each item, and returns each with its item. A child lasts
 * as long as its key, and so do a click that has begun on it and the focus.
 * @template T
 * @template {HTMLElement | SVGElement} E
 * @param {Element} parent
 * @param {T[]} items
 * @param {(item: T) => string} key
 * @param {(item: T) => E} create
 * @returns {[E, T][]}
 */
export function keyed(parent, items, key, create) {
  const keys = new Set(items.map(key));
  /** @type {Map<string, E>} */
  const kept = new Map();
  for (const child of /** @type {E[]} */ ([...parent.children])) {
    const own = child.dataset.key ?? "";
    if (keys.has(own)) kept.set(own, child);
    else child.remove();
  }
  return items.map((item, i) => {
    const child = kept.get(key(item)) ?? setAttributes(create(item), { "data-key": key(item) });
    if (parent.children[i] !== child) parent.insertBefore(child, parent.children[i] ?? null);
    return [child, item];
  });
}

/**
 * Returns a function that follows a size up at once, and down only after ten seconds or with
 * a new width of the page. So what lies below a part does not jump with every block.
 */
export function steady() {
  let [held, needed, width] = [0, 0, 0];
  return (/** @type {number} */ size) => {
    const now = performance.now();
    if (size >= held || now - needed > 10_000 || width !== innerWidth) [held, needed, width] = [size, now, innerWidth];
    return held;
  };
}
