// What the wallet scripts share. Their arguments are a node's URL and the
// creation code of a token whose deployer gets 1,000 units.

import { randomBytes } from "node:crypto";

export const [url, bytecode] = process.argv.slice(2);

export const mnemonic = "test test test test test test test test test test test junk";

// No cache can hold an account that has never been used.
export const stranger = `0x${randomBytes(20).toString("hex")}`;

export const tokenABI = [
  "function transfer(address to, uint256 amount) returns (bool)",
  "function balanceOf(address holder) view returns (uint256)",
  "event Transfer(address indexed from, address indexed to, uint256 amount)",
];
