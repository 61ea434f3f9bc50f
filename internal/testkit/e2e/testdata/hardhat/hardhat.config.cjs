require("@nomicfoundation/hardhat-ethers");
const { TASK_COMPILE_SOLIDITY_GET_SOLC_BUILD } = require("hardhat/builtin-tasks/task-names");
const { subtask } = require("hardhat/config");

// The compiler is the solc package's, so Hardhat downloads none.
const { version } = require("solc/package.json");
subtask(TASK_COMPILE_SOLIDITY_GET_SOLC_BUILD, async () => ({
  compilerPath: require.resolve("solc/soljson.js"),
  isSolcJs: true,
  version,
  longVersion: version,
}));

module.exports = {
  solidity: version,
  networks: { devnet: { url: process.env.NODE_URL } },
  paths: { cache: `${process.env.HOME}/cache`, artifacts: `${process.env.HOME}/artifacts` },
};
