package traffic

import (
	"math/big"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/core/vm/program"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/tests"

	"github.com/shallownode/shallownode/internal/lab/workload"
)

// All plans are among the same people, and each has enough history to fill the
// default cache.
const (
	headcount = 1_000_000
	exponent  = 1.1
)

// Transfers returns a plan of Osaka blocks of plain transfers.
func Transfers() Plan {
	return Plan{
		Config: tests.Forks["Osaka"], Blocks: 20, PerBlock: 500, History: 200,
		People: headcount, Exponent: exponent, Accounts: headcount,
		activity: activity{noun: "transfers", gas: params.TxGas, draw: drawTransfers},
	}
}

func drawTransfers(people *population, count int) (calls []call) {
	for range count {
		from, to := people.draw(), people.draw()
		calls = append(calls, call{from: from, to: to.address, value: big.NewInt(params.GWei)})
	}
	return calls
}

// Tokens returns a plan of Amsterdam blocks that use 200 million gas on transfers
// of one ERC-20 token. Everybody holds some of it, so no slot is created or cleared.
func Tokens() Plan {
	return Plan{
		Config: tests.Forks["Amsterdam"], Blocks: 5, PerBlock: 4_800, History: 20,
		People: headcount, Exponent: exponent, Accounts: headcount, Slots: headcount,
		activity: activity{noun: "token transfers", gas: workload.TokenTransferGas, code: workload.TokenCode(), draw: drawTokenTransfers},
	}
}

func drawTokenTransfers(people *population, count int) (calls []call) {
	for range count {
		from, to := people.draw(), people.draw()
		// Amounts differ, so that what a holder gets does not cancel what it gives.
		amount := big.NewInt(1 + people.rng.Int64N(params.Ether))
		calls = append(calls, call{
			from: from, to: contract, data: workload.TokenTransfer(to.address, amount),
			slots: []common.Hash{workload.TokenSlot(from.address), workload.TokenSlot(to.address)},
		})
	}
	return calls
}

// Compute returns a plan of Amsterdam blocks that use 200 million gas on a loop of
// arithmetic. Nobody sends twice in a block, so there must be more people than a
// block has transactions.
func Compute() Plan {
	return Plan{
		Config: tests.Forks["Amsterdam"], Blocks: 5, PerBlock: 2_100, History: 40,
		People: headcount, Exponent: exponent, Accounts: headcount,
		activity: activity{noun: "loops of arithmetic", gas: 100_000, code: loopCode(), draw: drawLoops},
	}
}

func drawLoops(people *population, count int) (calls []call) {
	for sent := make(map[*person]bool); len(calls) < count; {
		if from := people.draw(); !sent[from] {
			sent[from], calls = true, append(calls, call{from: from, to: contract})
		}
	}
	return calls
}

// loopCode returns a contract that does x = x*x + n for each n down to 1, starting
// from its caller's address. A call takes 95,000 gas in all.
func loopCode() []byte {
	const rounds = 1_778
	// Comments show the stack, its top on the right.
	p, loop := program.New().Op(vm.CALLER).Push(rounds).Jumpdest() // x n
	p.Op(vm.SWAP1, vm.DUP1, vm.MUL, vm.DUP2, vm.ADD, vm.SWAP1)     // x*x+n n
	p.Op(vm.PUSH0, vm.NOT, vm.ADD)                                 // x*x+n n-1
	return p.Op(vm.DUP1).Push(loop).Op(vm.JUMPI).Bytes()
}
