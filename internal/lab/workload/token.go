package workload

import (
	"math/big"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/core/vm/program"
	"github.com/ethereum/go-ethereum/crypto"
)

// TokenTransferGas is enough gas for any transfer of the token.
const TokenTransferGas = 60_000

var (
	transferSelector  = crypto.Keccak256([]byte("transfer(address,uint256)"))[:4]
	balanceOfSelector = crypto.Keccak256([]byte("balanceOf(address)"))[:4]
	transferEvent     = crypto.Keccak256Hash([]byte("Transfer(address,address,uint256)"))
)

// TokenAccount returns a token contract with the given balances, for a genesis.
func TokenAccount(balances map[common.Address]*big.Int) types.Account {
	storage := make(map[common.Hash]common.Hash, len(balances))
	for holder, balance := range balances {
		storage[TokenSlot(holder)] = common.BigToHash(balance)
	}
	return types.Account{Nonce: 1, Balance: new(big.Int), Code: TokenCode(), Storage: storage}
}

// TokenSlot returns the slot of a holder's balance: where Solidity would keep
// it, for a mapping at slot 0.
func TokenSlot(holder common.Address) common.Hash {
	return crypto.Keccak256Hash(addressWord(holder), make([]byte, 32))
}

// TokenTransfer returns the call data of transfer(to, amount).
func TokenTransfer(to common.Address, amount *big.Int) []byte {
	return slices.Concat(transferSelector, addressWord(to), common.BigToHash(amount).Bytes())
}

// TokenBalanceOf returns the call data of balanceOf(holder).
func TokenBalanceOf(holder common.Address) []byte {
	return slices.Concat(balanceOfSelector, addressWord(holder))
}

func addressWord(address common.Address) []byte {
	return common.LeftPadBytes(address[:], 32)
}

// TokenDeployment returns the creation code of a token whose whole supply
// belongs to its deployer.
func TokenDeployment(supply *big.Int) []byte {
	p := program.New().Push(supply).Op(vm.CALLER)
	return balanceSlot(p).Op(vm.SSTORE).ReturnViaCodeCopy(TokenCode()).Bytes()
}

// TokenCode returns the code of a contract with ERC-20's transfer, balanceOf
// and Transfer event. Any other call reverts, as does a transfer of more than
// the sender has.
func TokenCode() []byte {
	// The first pass finds the jump targets. Each takes one byte in both passes.
	_, labels := assembleToken(tokenLabels{1, 1, 1})
	code, _ := assembleToken(labels)
	return code
}

type tokenLabels struct{ revert, balanceOf, transfer uint64 }

func assembleToken(to tokenLabels) (code []byte, found tokenLabels) {
	p := program.New()
	argument := func(i int) *program.Program { return p.Push(4 + 32*i).Op(vm.CALLDATALOAD) }
	jumpIf := func(label uint64) { p.Push(label).Op(vm.JUMPI) }

	p.Push(0).Op(vm.CALLDATALOAD).Push(224).Op(vm.SHR)
	p.Op(vm.DUP1).Push(transferSelector).Op(vm.EQ)
	jumpIf(to.transfer)
	p.Push(balanceOfSelector).Op(vm.EQ)
	jumpIf(to.balanceOf)

	_, found.revert = p.Jumpdest()
	p.Push(0).Push(0).Op(vm.REVERT)

	_, found.balanceOf = p.Jumpdest()
	balanceSlot(argument(0)).Op(vm.SLOAD).Push(0).Op(vm.MSTORE).Return(0, 32)

	// Comments show the stack, its top on the right.
	_, found.transfer = p.Jumpdest()
	argument(1)
	balanceSlot(p.Op(vm.CALLER)).Op(vm.DUP1, vm.SLOAD) // amount slot balance
	p.Op(vm.DUP1, vm.DUP4, vm.GT)
	jumpIf(to.revert)
	p.Op(vm.DUP3, vm.SWAP1, vm.SUB, vm.SWAP1, vm.SSTORE) // amount
	balanceSlot(argument(0)).Op(vm.DUP1, vm.SLOAD)       // amount slot balance
	p.Op(vm.DUP3, vm.ADD, vm.SWAP1, vm.SSTORE)           // amount
	p.Push(0).Op(vm.MSTORE)
	argument(0).Op(vm.CALLER).Push(transferEvent).Push(32).Push(0).Op(vm.LOG3)
	p.Push(1).Push(0).Op(vm.MSTORE).Return(0, 32)
	return p.Bytes(), found
}

// balanceSlot replaces the address on the stack with its TokenSlot. It counts
// on the second word of memory, which nothing writes, being zero.
func balanceSlot(p *program.Program) *program.Program {
	return p.Push(0).Op(vm.MSTORE).Push(64).Push(0).Op(vm.KECCAK256)
}
