// Arguments: the URLs of two nodes of a fork that has mainnet's USDT, where --alloc gave
// the first account 1,000 of it.

import assert from "node:assert/strict";
import {
  concat, createPublicClient, createWalletClient, erc20Abi, fromRlp, http, keccak256, pad, parseUnits, publicActions, toHex,
} from "viem";
import { mnemonicToAccount } from "viem/accounts";
import { foundry } from "viem/chains";
import { mnemonic, stranger } from "./setting.js";

const [sendURL, proveURL] = process.argv.slice(2);
const account = mnemonicToAccount(mnemonic);
const wallet = createWalletClient({ account, chain: foundry, transport: http(sendURL), pollingInterval: 100 }).extend(publicActions);
const prover = createPublicClient({ chain: foundry, transport: http(proveURL), pollingInterval: 100 });
const usdt = { address: "0xdAC17F958D2ee523a2206206994597C13D831ec7", abi: erc20Abi };

/**
 * Follows a Merkle proof from a root, and returns the value of a key that exists.
 * @param {`0x${string}`} root
 * @param {`0x${string}`} key
 * @param {`0x${string}`[]} nodes
 * @returns {`0x${string}`}
 */
function proven(root, key, nodes) {
  let [next, path] = [root, keccak256(key).slice(2)];
  for (const node of nodes) {
    assert.equal(keccak256(node), next);
    const items = fromRlp(node);
    if (items.length === 17) {
      [next, path] = [items[parseInt(path[0], 16)], path.slice(1)];
      continue;
    }
    const stretch = items[0].slice(parseInt(items[0][2], 16) % 2 ? 3 : 4);
    assert.ok(path.startsWith(stretch));
    [next, path] = [items[1], path.slice(stretch.length)];
  }
  assert.equal(path, "");
  return next;
}

const balanceOf = (holder) => wallet.readContract({ ...usdt, functionName: "balanceOf", args: [holder] });
assert.equal(await balanceOf(account.address), parseUnits("1000", 6));

// USDT's transfer returns nothing, so it is sent without being simulated.
const amount = parseUnits("250", 6);
const hash = await wallet.writeContract({ ...usdt, functionName: "transfer", args: [stranger, amount] });
const receipt = await prover.waitForTransactionReceipt({ hash });
assert.equal(receipt.status, "success");
assert.equal(receipt.logs.length, 1);
await wallet.waitForTransactionReceipt({ hash });
assert.equal(await balanceOf(account.address), parseUnits("750", 6));

const { blockNumber } = receipt;
const { stateRoot } = await wallet.getBlock({ blockNumber });
const slot = keccak256(concat([pad(stranger), pad("0x02")]));
const proof = await prover.getProof({ address: usdt.address, storageKeys: [slot], blockNumber });
const [, , storageRoot] = fromRlp(proven(stateRoot, usdt.address, proof.accountProof));
assert.equal(fromRlp(proven(storageRoot, slot, proof.storageProof[0].proof)), toHex(amount, { size: 4 }));
