// SPDX-License-Identifier: UNLICENSED
pragma solidity ^0.8.20;

contract Counter {
    uint256 public count;

    event Added(address indexed by, uint256 amount);
    error Nothing();

    constructor(uint256 start) {
        count = start;
    }

    function add(uint256 amount) external {
        if (amount == 0) revert Nothing();
        count += amount;
        emit Added(msg.sender, amount);
    }
}
