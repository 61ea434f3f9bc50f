import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { bytecode, mnemonic, stranger, url } from "./setting.js";

const program = fileURLToPath(new URL("node_modules/.bin/cast", import.meta.url));

function run(...args) {
  const env = { ...process.env, ETH_RPC_URL: url, ETH_POLL_INTERVAL: "1" };
  return spawnSync(program, args, { env, encoding: "utf8" });
}

function cast(...args) {
  const { status, stdout, stderr } = run(...args);
  assert.ok(status === 0 && !stderr.includes("Error"), `cast ${args.join(" ")}: ${stderr}`);
  return stdout.trim();
}

function send(...args) {
  const receipt = JSON.parse(cast("send", "--json", "--mnemonic", mnemonic, ...args));
  assert.equal(receipt.status, "0x1");
  return receipt;
}

assert.equal(cast("chain-id"), "31337");

send("--value", "2ether", stranger);
cast("send", "--unlocked", "--from", JSON.parse(cast("rpc", "eth_accounts"))[3], "--value", "1ether", stranger);
assert.equal(cast("balance", stranger), "3000000000000000000");

const token = send("--create", bytecode).contractAddress;
const { transactionHash, blockNumber } = send(token, "transfer(address,uint256)", stranger, "400");
assert.equal(cast("call", token, "balanceOf(address)(uint256)", stranger), "400");
assert.equal(BigInt(cast("storage", token, cast("index", "address", stranger, "0"))), 400n);
assert.equal(cast("tx", transactionHash, "to").toLowerCase(), token);

const logs = JSON.parse(cast("logs", "--json", "--from-block", `${Number(blockNumber)}`, "--address", token));
assert.deepEqual(logs.map((log) => log.transactionHash), [transactionHash]);

assert.match(run("call", token, "transfer(address,uint256)", stranger, "1").stderr, /execution reverted/);
