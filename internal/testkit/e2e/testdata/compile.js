// Prints the deployed code of the one contract in a Solidity file.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import solc from "solc";

const { errors, contracts } = JSON.parse(solc.compile(JSON.stringify({
  language: "Solidity",
  sources: { source: { content: readFileSync(process.argv[2], "utf8") } },
  settings: {
    evmVersion: "osaka",
    optimizer: { enabled: true },
    metadata: { appendCBOR: false },
    outputSelection: { "*": { "*": ["evm.deployedBytecode.object"] } },
  },
})));
assert.equal(errors, undefined);
console.log(Object.values(contracts.source)[0].evm.deployedBytecode.object);
