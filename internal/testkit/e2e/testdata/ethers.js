import assert from "node:assert/strict";
import { ContractFactory, JsonRpcProvider, parseEther, Transaction, verifyMessage, Wallet } from "ethers";
import { bytecode, mnemonic, stranger, tokenABI, url } from "./setting.js";

// By default ethers reuses answers, nonces too, for longer than a block takes here.
const provider = new JsonRpcProvider(url, undefined, { cacheTimeout: -1, pollingInterval: 100 });
const wallet = Wallet.fromPhrase(mnemonic, provider);

async function mined(sent) {
  const receipt = await (await sent).wait();
  assert.equal(receipt.status, 1);
  return receipt;
}

assert.equal((await provider.getNetwork()).chainId, 31337n);

await mined(wallet.sendTransaction({ to: stranger, value: parseEther("1") }));
await mined(wallet.sendTransaction({ to: stranger, value: parseEther("1"), type: 0 }));
assert.equal(await provider.getBalance(stranger), parseEther("2"));

const token = await new ContractFactory(tokenABI, bytecode, wallet).deploy();
await token.waitForDeployment();
const receipt = await mined(token.transfer(stranger, 400));
assert.equal(await token.balanceOf(stranger), 400n);
assert.equal(await token.balanceOf(wallet), 600n);

const events = await token.queryFilter(token.filters.Transfer(null, stranger), receipt.blockNumber);
assert.deepEqual(events.map((event) => event.args.amount), [400n]);
const block = await provider.getBlock(receipt.blockHash, true);
assert.equal(block.getPrefetchedTransaction(receipt.hash).from, wallet.address);

// ethers gives an error its code after the node's wording.
const pauper = Wallet.createRandom(provider);
await assert.rejects(wallet.sendTransaction({ to: stranger, nonce: 0, gasLimit: 21000 }), { code: "NONCE_EXPIRED" });
await assert.rejects(pauper.sendTransaction({ to: stranger, value: 1, gasLimit: 21000 }), { code: "INSUFFICIENT_FUNDS" });
await assert.rejects(token.transfer(stranger, 601), { code: "CALL_EXCEPTION" });

// A transaction that waits behind a gap in the nonces stays in the pool to be outbid.
const early = { to: stranger, nonce: (await wallet.getNonce()) + 1, gasLimit: 21000, gasPrice: 5_000_000_000n };
await wallet.sendTransaction(early);
await assert.rejects(wallet.sendTransaction({ ...early, value: 1 }), { code: "REPLACEMENT_UNDERPRICED" });
const outbid = await wallet.sendTransaction({ ...early, value: 2, gasPrice: 2n * early.gasPrice });
await mined(wallet.sendTransaction({ to: stranger, nonce: early.nonce - 1 }));
await mined(outbid);
assert.equal(await provider.getBalance(stranger), parseEther("2") + 2n);

const signer = await provider.getSigner(2);
await mined(signer.sendTransaction({ to: stranger, value: 1 }));
assert.equal(verifyMessage("hello", await signer.signMessage("hello")), signer.address);
assert.equal(Transaction.from(await signer.signTransaction({ to: stranger, value: 1 })).from, signer.address);

provider.destroy();
