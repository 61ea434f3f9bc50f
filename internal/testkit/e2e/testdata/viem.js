import assert from "node:assert/strict";
import {
  createWalletClient, http, parseAbi, parseEther, parseGwei, publicActions,
  recoverTransactionAddress, serializeTransaction, verifyMessage, verifyTypedData,
} from "viem";
import { generatePrivateKey, mnemonicToAccount, privateKeyToAccount } from "viem/accounts";
import { foundry } from "viem/chains";
import { bytecode, mnemonic, stranger, tokenABI, url } from "./setting.js";

const account = mnemonicToAccount(mnemonic);
const client = createWalletClient({ account, chain: foundry, transport: http(url, { batch: true }), pollingInterval: 100 })
  .extend(publicActions);
const abi = parseAbi(tokenABI);

async function mined(sent) {
  const receipt = await client.waitForTransactionReceipt({ hash: await sent });
  assert.equal(receipt.status, "success");
  return receipt;
}

// viem names an error after the node's wording.
const named = (name) => (error) => error.walk((cause) => cause.name === name) !== null;

assert.equal(await client.getChainId(), 31337);

// The second transfer takes its nonce while the first is pending.
const transfer = () => client.sendTransaction({ to: stranger, value: parseEther("1") });
const transfers = [await transfer(), await transfer()];
await Promise.all(transfers.map(mined));
assert.equal(await client.getBalance({ address: stranger }), parseEther("2"));

const { contractAddress: address } = await mined(client.deployContract({ abi, bytecode }));
const token = { address, abi };
const filter = await client.createContractEventFilter({ ...token, eventName: "Transfer", args: { to: stranger } });
const { request } = await client.simulateContract({ ...token, functionName: "transfer", args: [stranger, 400n] });
const { blockNumber } = await mined(client.writeContract(request));
assert.equal(await client.readContract({ ...token, functionName: "balanceOf", args: [stranger] }), 400n);
assert.equal(await client.readContract({ ...token, functionName: "balanceOf", args: [stranger], blockNumber: blockNumber - 1n }), 0n);

const events = await client.getContractEvents({ ...token, eventName: "Transfer", fromBlock: blockNumber });
assert.deepEqual(events.map((event) => event.args.amount), [400n]);
assert.deepEqual(await client.getFilterChanges({ filter }), events);

const receipt = await client.sendTransactionSync({ to: stranger, value: 1n });
assert.equal(receipt.status, "success");
assert.equal((await client.getProof({ address: stranger, storageKeys: [] })).balance, parseEther("2") + 1n);

// Given only an address, viem leaves the signing to the node.
const unlocked = (await client.request({ method: "eth_accounts" }))[1];
const message = { account: unlocked, address: unlocked, message: "hello" };
assert.ok(await verifyMessage({ ...message, signature: await client.signMessage(message) }));
const typed = {
  account: unlocked, address: unlocked, domain: { name: "shop", chainId: 31337 }, primaryType: "Pay",
  types: { Pay: [{ name: "to", type: "address" }, { name: "amounts", type: "uint256[]" }] }, message: { to: stranger, amounts: [2n ** 200n] },
};
for (const change of [{}, { domain: {} }, { domain: { version: "", chainId: 0 } }, { primaryType: "EIP712Domain" }]) {
  const data = { ...typed, ...change };
  assert.ok(await verifyTypedData({ ...data, signature: await client.signTypedData(data) }));
}

// A keyless deployment names no chain, and has a made-up signature: r is any point of the curve.
const serializedTransaction = serializeTransaction(
  { type: "legacy", data: bytecode, gas: 1_000_000n, gasPrice: parseGwei("100") },
  { r: privateKeyToAccount(generatePrivateKey()).publicKey.slice(0, 68).replace("0x04", "0x"), s: stranger, v: 27n },
);
const deployer = await recoverTransactionAddress({ serializedTransaction });
await mined(client.sendTransaction({ account: unlocked, to: deployer, value: parseEther("0.1") }));
assert.ok((await mined(client.sendRawTransaction({ serializedTransaction }))).contractAddress);

const pauper = privateKeyToAccount(generatePrivateKey());
await assert.rejects(client.sendTransaction({ to: stranger, nonce: 0, gas: 21000n }), named("NonceTooLowError"));
await assert.rejects(client.sendTransaction({ account: pauper, to: stranger, value: 1n, gas: 21000n }), named("InsufficientFundsError"));
await assert.rejects(client.simulateContract({ ...token, functionName: "transfer", args: [stranger, 601n] }), named("ContractFunctionRevertedError"));
