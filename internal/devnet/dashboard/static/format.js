// Formats figures, and makes elements. All text goes in as text, never as markup.

export const missing = "–";

const threeDigits = (n) => n.toLocaleString("en", { maximumSignificantDigits: 3 });

export const count = (n) => n.toLocaleString("en");
export const counted = (n, noun, plural = `${noun}s`) => `${count(n)} ${n === 1 ? noun : plural}`;
export const percent = (share) => `${threeDigits(100 * share)}%`;
export const seconds = (s) => (s >= 1 ? `${threeDigits(s)} s` : `${threeDigits(1000 * s)} ms`);
export const short = (hash) => hash.slice(0, 10);

export function bytes(n) {
  const units = ["B", "KB", "MB", "GB", "TB"];
  const power = Math.min(units.length - 1, Math.floor(Math.log10(Math.max(1, n)) / 3));
  return `${threeDigits(n / 1000 ** power)} ${units[power]}`;
}

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
