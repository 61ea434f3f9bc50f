import assert from "node:assert/strict";
import hardhat from "hardhat";

const { ethers, network } = hardhat;
assert.equal((await network.provider.send("shallow_status")).role, "shallow");

const signers = await ethers.getSigners();
assert.equal(signers.length, 10);

const counter = await ethers.deployContract("Counter", [40]);
await counter.waitForDeployment();
const receipt = await (await counter.connect(signers[1]).add(2)).wait();
assert.equal(await counter.count(), 42n);
assert.deepEqual([...receipt.logs[0].args], [signers[1].address, 2n]);

await assert.rejects(counter.add(0), (error) => counter.interface.parseError(error.data).name === "Nothing");
await assert.rejects(network.provider.send("hardhat_setBalance", [signers[0].address, "0x1"]), /--alloc/);
