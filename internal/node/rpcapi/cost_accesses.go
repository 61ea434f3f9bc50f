package rpcapi

import (
	"cmp"
	"maps"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/breakdown"
	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// accesses is a store that notes the keys and the code that one message reads. The EVM
// reads whatever it writes, and an account before its slots.
type accesses struct {
	execution.Store
	read  map[statecache.Key]bool
	codes map[common.Hash]bool
}

func newAccesses(store execution.Store) *accesses {
	return &accesses{store, make(map[statecache.Key]bool), make(map[common.Hash]bool)}
}

func (a *accesses) Account(address common.Address) (*types.StateAccount, error) {
	a.read[statecache.Key{Address: address}] = true
	return a.Store.Account(address)
}

func (a *accesses) Storage(address common.Address, slot common.Hash) (common.Hash, error) {
	a.read[statecache.Key{Address: address, Slot: slot, IsSlot: true}] = true
	return a.Store.Storage(address, slot)
}

func (a *accesses) Code(hash common.Hash) ([]byte, error) {
	a.codes[hash] = true
	return a.Store.Code(hash)
}

func (a *accesses) keys() []statecache.Key { return slices.Collect(maps.Keys(a.read)) }

// witness returns the proofs of the keys under a state root, and the code that was read of
// the accounts there. Beside an error it returns all of that which the source has.
func (a *accesses) witness(root common.Hash, source proof.Source) (_ *proof.Witness, err error) {
	recorder := proof.NewRecorder(source)
	for address, slots := range breakdown.SlotsByAccount(a.keys()) {
		proven, failure := fetch.Prove(root, address, slots, recorder)
		if err = cmp.Or(err, failure); proven == nil || proven.Account == nil {
			continue
		}
		if hash := common.BytesToHash(proven.Account.CodeHash); a.codes[hash] {
			_, failure = recorder.Code(hash)
			err = cmp.Or(err, failure)
		}
	}
	return recorder.Witness(), err
}

// midBlock is the state between two transactions of a block, as a store to read from. Its
// accounts have no storage roots, which the EVM does not ask for.
type midBlock struct {
	execution.Store // the one under the state
	state           *execution.State
	owners          map[common.Hash]common.Address // a state finds code by an account that has it
}

func newMidBlock(under execution.Store, state *execution.State) midBlock {
	return midBlock{under, state, make(map[common.Hash]common.Address)}
}

func (b midBlock) Account(address common.Address) (*types.StateAccount, error) {
	if !b.state.Exist(address) {
		return nil, b.state.Err()
	}
	hash := b.state.GetCodeHash(address)
	b.owners[hash] = address
	return &types.StateAccount{Nonce: b.state.GetNonce(address), Balance: b.state.GetBalance(address), CodeHash: hash[:]}, b.state.Err()
}

func (b midBlock) Storage(address common.Address, slot common.Hash) (common.Hash, error) {
	return b.state.GetState(address, slot), b.state.Err()
}

func (b midBlock) Code(hash common.Hash) ([]byte, error) {
	return b.state.GetCode(b.owners[hash]), b.state.Err()
}

// SetCode keeps code that the transaction deploys out of the block's batch, until its real run.
func (midBlock) SetCode(common.Hash, []byte) {}
