package validatebench

import (
	"context"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/replay/fullstate"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// flatState is all that one block reads, in plain maps. Executing on it is the
// floor: nothing is proven, and no root is computed.
type flatState struct {
	state.Database // nil: the rest is for committing
	headers        *fullstate.Headers
	accounts       map[common.Address]*types.StateAccount
	slots          map[statecache.Key]common.Hash
	codes          map[common.Hash][]byte
}

func newFlatState(config *params.ChainConfig, parent *chain.State, keys []statecache.Key, full *proof.Witness) (f *flatState, err error) {
	f = &flatState{
		headers:  fullstate.NewHeaders(config, full.Headers...),
		accounts: make(map[common.Address]*types.StateAccount),
		slots:    make(map[statecache.Key]common.Hash),
		codes:    make(map[common.Hash][]byte),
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
	return f, nil
}

func (f *flatState) execute(ctx context.Context, block *types.Block) error {
	statedb, err := state.NewWithReader(common.Hash{}, f, flatReader{flatState: f})
	if err != nil {
		return err
	}
	outcome, err := core.NewStateProcessor(f.headers).Process(ctx, block, statedb, nil, nil, vm.Config{DisableParallelExecution: true}, nil)
	if err != nil {
		return err
	}
	if outcome.GasUsed != block.GasUsed() {
		return fmt.Errorf("block %d used %d gas on flat state, and should use %d", block.Number(), outcome.GasUsed, block.GasUsed())
	}
	return statedb.Error()
}

func (f *flatState) Type() state.DatabaseType { return state.TypeMPT }

// Before Byzantium, execution asks for a root after each transaction.

func (f *flatState) OpenTrie(common.Hash) (state.Trie, error) { return noTrie{}, nil }

func (f *flatState) OpenStorageTrie(common.Hash, common.Address, common.Hash, state.Trie) (state.Trie, error) {
	return noTrie{}, nil
}

type noTrie struct{ state.Trie }

func (noTrie) UpdateAccount(common.Address, *types.StateAccount, int) error { return nil }
func (noTrie) UpdateContractCode(common.Address, common.Hash, []byte) error { return nil }
func (noTrie) UpdateStorage(common.Address, []byte, []byte) error           { return nil }
func (noTrie) DeleteAccount(common.Address) error                           { return nil }
func (noTrie) DeleteStorage(common.Address, []byte) error                   { return nil }
func (noTrie) Hash() common.Hash                                            { return common.Hash{} }

type flatReader struct{ *flatState }

func (r flatReader) Account(addr common.Address) (*types.StateAccount, error) {
	return r.accounts[addr], nil
}

func (r flatReader) Storage(addr common.Address, slot common.Hash) (common.Hash, error) {
	return r.slots[statecache.Key{Address: addr, Slot: slot, IsSlot: true}], nil
}

func (r flatReader) Has(_ common.Address, hash common.Hash) bool     { return r.codes[hash] != nil }
func (r flatReader) Code(_ common.Address, hash common.Hash) []byte  { return r.codes[hash] }
func (r flatReader) CodeSize(_ common.Address, hash common.Hash) int { return len(r.codes[hash]) }
