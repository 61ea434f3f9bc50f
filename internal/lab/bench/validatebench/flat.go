package validatebench

import (
	"context"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/params"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// flatState is all that one block reads, in plain maps, with the jump
// destinations known. Executing on it is the floor: nothing is proven, writes go
// nowhere, and no root is computed.
type flatState struct {
	config    *params.ChainConfig
	headers   proof.Source
	accounts  map[common.Address]*types.StateAccount
	slots     map[statecache.Key]common.Hash
	codes     map[common.Hash][]byte
	jumpDests jumpDests
}

func newFlatState(ctx context.Context, config *params.ChainConfig, parent *chain.State, block *types.Block, keys []statecache.Key, full *proof.Witness) (f *flatState, err error) {
	f = &flatState{
		config:    config,
		headers:   (&proof.Witness{Headers: full.Headers}).Index(),
		accounts:  make(map[common.Address]*types.StateAccount),
		slots:     make(map[statecache.Key]common.Hash),
		codes:     make(map[common.Hash][]byte),
		jumpDests: make(jumpDests),
	}
	view := parent.Cache().Begin(full.Index())
	for _, key := range keys {
		if key.IsSlot {
			f.slots[key], err = view.Storage(key.Address, key.Slot)
		} else {
			f.accounts[key.Address], err = view.Account(key.Address)
		}
		if err != nil {
			return nil, err
		}
	}
	for _, code := range full.Codes {
		f.codes[crypto.Keccak256Hash(code)] = code
	}
	return f, f.execute(ctx, block) // which leaves the jump destinations
}

func (f *flatState) execute(ctx context.Context, block *types.Block) error {
	ancestors := execution.NewState(f).Ancestors(f.config, func(hash common.Hash, _ uint64) (*types.Header, error) {
		return f.headers.Header(hash)
	})
	running, err := execution.Begin(ctx, ancestors, block.Header(), vm.Config{})
	if err != nil {
		return err
	}
	defer running.Close()
	if _, err := running.ApplyAll(block.Transactions()); err != nil {
		return err
	}
	if running.GasUsed() != block.GasUsed() {
		return fmt.Errorf("block %d used %d gas on flat state, and should use %d", block.Number(), running.GasUsed(), block.GasUsed())
	}
	return running.Finish(block.Withdrawals(), block.Uncles())
}

func (f *flatState) Account(addr common.Address) (*types.StateAccount, error) {
	return f.accounts[addr], nil
}

func (f *flatState) Storage(addr common.Address, slot common.Hash) (common.Hash, error) {
	return f.slots[statecache.Key{Address: addr, Slot: slot, IsSlot: true}], nil
}

func (f *flatState) Code(hash common.Hash) ([]byte, error) { return f.codes[hash], nil }
func (f *flatState) JumpDests() vm.JumpDestCache           { return f.jumpDests }

func (*flatState) SetAccount(common.Address, uint64, *uint256.Int, common.Hash) error { return nil }
func (*flatState) DeleteAccount(common.Address) error                                 { return nil }
func (*flatState) SetStorage(common.Address, common.Hash, common.Hash) error          { return nil }
func (*flatState) WipeStorage(common.Address) error                                   { return nil }
func (*flatState) SetCode(common.Hash, []byte)                                        {}
func (*flatState) Root() (common.Hash, error)                                         { return common.Hash{}, nil }

type jumpDests map[common.Hash]vm.BitVec

func (j jumpDests) Load(hash common.Hash) (vm.BitVec, bool) {
	analysis, ok := j[hash]
	return analysis, ok
}

func (j jumpDests) Store(hash common.Hash, analysis vm.BitVec) { j[hash] = analysis }
