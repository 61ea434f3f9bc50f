// Formats figures.

/** @typedef {(n: number) => string} Format */

export const missing = "–";

/** @type {Format} */
const threeDigits = (n) => n.toLocaleString("en", { maximumSignificantDigits: 3 });

/** @type {Format} */
export const count = (n) => n.toLocaleString("en");

/** @type {(n: number, noun: string, plural?: string) => string} */
export const counted = (n, noun, plural = `${noun}s`) => `${count(n)} ${n === 1 ? noun : plural}`;

/**
 * Only all is 100%: nearly all is rounded down.
 * @type {Format}
 */
export const percent = (share) => `${threeDigits(100 * (share < 1 ? Math.min(share, 0.999) : share))}%`;

/** @type {Format} */
export const seconds = (s) => (s >= 1 ? `${threeDigits(s)} s` : `${threeDigits(1000 * s)} ms`);

/** @param {string} hash */
export const short = (hash) => hash.slice(0, 10);

/** @type {Format} */
export function bytes(n) {
  const units = ["B", "KB", "MB", "GB", "TB"];
  const power = Math.min(units.length - 1, Math.floor(Math.log10(Math.max(1, n)) / 3));
  return `${threeDigits(n / 1000 ** power)} ${units[power]}`;
}

/** @param {string} wei In hex. */
export function ether(wei) {
  const n = Number(wei);
  if (n > 0 && n < 1e15) return n < 1e6 ? `${count(n)} wei` : `${threeDigits(n / 1e9)} gwei`;
  return `${(n / 1e18).toLocaleString("en", { maximumSignificantDigits: 6 })} ETH`;
}

/** @type {(n: number | null | undefined, format: Format) => string} */
export const ifKnown = (n, format) => (typeof n === "number" && Number.isFinite(n) ? format(n) : missing);
