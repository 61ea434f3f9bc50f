package genesis

import (
	"errors"
	"fmt"
	"math/big"
	"reflect"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus/misc/eip1559"
	"github.com/ethereum/go-ethereum/consensus/misc/eip4844"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
)

// maxExcessBlobGas prices a blob far above all ether. The price of much more takes hours to compute.
const maxExcessBlobGas = 1 << 33

// Fork says where a devnet leaves an upstream's chain. The devnet's first block takes
// the place of a genesis block: it is a child of the upstream's, and is not executed.
//
//	upstream   … ─ o ─ Parent ─ o ─ o ─ …
//	                      └─ first ─ o ─ o ─ …   devnet
type Fork struct {
	// ChainID is the upstream's.
	ChainID uint64        `json:"chainId"`
	Parent  *types.Header `json:"parent"`
	// Root is that of the parent's state with the overlay on it.
	Root common.Hash `json:"stateRoot"`
	// Start is the Unix time at which slot 0 begins. Timestamps go on from the
	// parent's, however old that is.
	Start   uint64  `json:"start"`
	Overlay Overlay `json:"overlay"`
}

// ForkOf returns the start of a fork's genesis, under the rules that a chain has at a
// block. The caller adds the producers, the block time, the cache and the root.
func ForkOf(config *params.ChainConfig, parent *types.Header, overlay Overlay) (*Genesis, error) {
	rules := rulesOf(config, parent)
	if err := checkParent(rules, parent); err != nil {
		return nil, err
	}
	first := &core.Genesis{
		Config: rules, Number: parent.Number.Uint64() + 1, ParentHash: parent.Hash(), Timestamp: parent.Time + 1, Mixhash: parent.MixDigest,
		GasLimit: parent.GasLimit, BaseFee: eip1559.CalcBaseFee(rules, parent), Difficulty: new(big.Int), Alloc: types.GenesisAlloc{},
	}
	if parent.ExcessBlobGas != nil {
		first.ExcessBlobGas = new(eip4844.CalcExcessBlobGas(rules, parent, first.Timestamp))
	}
	if parent.SlotNumber != nil {
		first.SlotNumber = new(*parent.SlotNumber + 1)
	}
	fork := &Fork{ChainID: config.ChainID.Uint64(), Parent: parent, Start: uint64(time.Now().Unix()), Overlay: overlay}
	return &Genesis{Ethereum: first, Fork: fork}, nil
}

// checkParent refuses a block on which a devnet cannot go on, or which cannot be under the rules.
func checkParent(rules *params.ChainConfig, parent *types.Header) error {
	number, terminal := parent.Number, rules.TerminalTotalDifficulty
	if terminal == nil || terminal.Sign() > 0 && parent.Difficulty.Sign() > 0 {
		return fmt.Errorf("block %d is from before the merge, and a devnet has no proof of work", number)
	}
	for _, fork := range []struct {
		name        string
		active, has bool
	}{
		{"London", rules.IsLondon(number), parent.BaseFee != nil},
		{"Shanghai", rules.IsShanghai(number, parent.Time), parent.WithdrawalsHash != nil},
		{"Cancun", rules.IsCancun(number, parent.Time), parent.ExcessBlobGas != nil && parent.BlobGasUsed != nil},
		{"Prague", rules.IsPrague(number, parent.Time), parent.RequestsHash != nil},
		{"Amsterdam", rules.IsAmsterdam(number, parent.Time), parent.SlotNumber != nil},
	} {
		if fork.active != fork.has {
			return fmt.Errorf("block %d and the network's rules disagree on whether %s has begun", number, fork.name)
		}
	}
	switch {
	case parent.BaseFee == nil || parent.GasLimit < params.MinGasLimit:
		return fmt.Errorf("block %d has no base fee, or too low a gas limit", number)
	case parent.ExcessBlobGas != nil && *parent.ExcessBlobGas > maxExcessBlobGas:
		return fmt.Errorf("block %d has an excess blob gas of %d, which no chain reaches", number, *parent.ExcessBlobGas)
	}
	return nil
}

func (f *Fork) check(first *core.Genesis) error {
	switch {
	case f.Parent == nil || f.Parent.Hash() != first.ParentHash || f.Parent.Number.Uint64()+1 != first.Number:
		return errors.New("the fork's parent does not match parentHash and number")
	case first.BaseFee == nil || !first.Config.IsLondon(f.Parent.Number):
		return errors.New("a fork needs London's rules, and baseFeePerGas")
	case !reflect.DeepEqual(first.Config, rulesOf(first.Config, &types.Header{Number: f.Parent.Number, Time: first.Timestamp})):
		return errors.New("config schedules a change of rules after the first block: a devnet's rules do not change")
	case len(first.Alloc) > 0:
		return errors.New("a fork has no alloc: its accounts are in its overlay")
	case f.Start > maxTimestamp:
		return fmt.Errorf("the fork's start is %d: want seconds since 1970", f.Start)
	}
	return nil
}

// Start returns when a devnet's slot 0 begins.
func (g *Genesis) Start() time.Time {
	if g.Fork != nil {
		return time.Unix(int64(g.Fork.Start), 0)
	}
	return time.Unix(int64(g.Ethereum.Timestamp), 0)
}
