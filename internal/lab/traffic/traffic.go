// Package traffic makes seeded chains for benchmarks. go-ethereum builds their
// blocks, on a stand-in state, of transactions among Zipf-distributed people.
package traffic

import (
	"fmt"
	"math/big"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/statecache"
)

// Plan describes a chain. Start from Transfers, Tokens or Compute.
type Plan struct {
	Config *params.ChainConfig
	Parent uint64 // the number of the block before the first

	Blocks   int
	PerBlock int // transactions
	History  int // earlier blocks, which are not built: only their accesses are drawn

	People   int     // who send and receive
	Exponent float64 // of their popularity

	Accounts uint64 // the size of the account trie
	Slots    uint64 // and of the contract's storage trie, if it has one

	activity activity
}

// activity is what the transactions of a plan do.
type activity struct {
	noun string // for several of them
	gas  uint64 // that each may use
	code []byte // of the contract that they call, if they do
	// draw returns a block's transactions.
	draw func(people *population, count int) []call
}

// contract is where an activity's code is.
var contract = common.HexToAddress("0xc0de00000000000000000000000000000000c0de")

// call is a transaction before it has a nonce.
type call struct {
	from  *person
	to    common.Address
	value *big.Int
	data  []byte
	slots []common.Hash // that it accesses at its recipient
}

func (c call) accesses() []statecache.Key {
	keys := []statecache.Key{{Address: c.from.address}, {Address: c.to}}
	for _, slot := range c.slots {
		keys = append(keys, statecache.Key{Address: c.to, Slot: slot, IsSlot: true})
	}
	return keys
}

// Named returns the plan that a user calls by a name.
func Named(name string) (Plan, error) {
	switch name {
	case "transfers":
		return Transfers(), nil
	case "tokens":
		return Tokens(), nil
	case "compute":
		return Compute(), nil
	}
	return Plan{}, fmt.Errorf("unknown workload %q: want transfers, tokens or compute", name)
}

func (p Plan) String() string {
	return fmt.Sprintf("%s %s a block among %s stand-in accounts, Zipf exponent %g",
		report.Count(p.PerBlock), p.activity.noun, report.Count(p.People), p.Exponent)
}
