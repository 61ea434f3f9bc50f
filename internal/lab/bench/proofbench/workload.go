package proofbench

import (
	"context"
	"encoding/binary"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/internal/replay/standin"
	"github.com/shallownode/shallownode/statecache"
)

// A run has several batches, so that no method finds its one batch in the
// processor's caches.
const mostBatches = 20

// workload is batches of accounts, and three caches of the state that has them.
type workload struct {
	state   *standin.State
	batches [][]common.Address
	// The first holds every batch, the second is full of other accounts, and
	// the third has no room.
	holding, warm, stateless *statecache.Cache
}

func newWorkload(ctx context.Context, s Settings) (w *workload, err error) {
	wanted := s.Accounts * min(mostBatches, s.Cache/s.Accounts)
	addresses, accounts := make([]common.Address, wanted+s.Cache), make(map[common.Address]*standin.Account)
	for i := range addresses {
		addresses[i] = common.BytesToAddress(crypto.Keccak256(binary.AppendUvarint(nil, uint64(i))))
		accounts[addresses[i]] = &standin.Account{Nonce: uint64(i), Balance: *uint256.NewInt(1e18 + uint64(i))}
	}
	size := standin.DefaultSettings()
	size.Accounts = s.StateAccounts
	w = &workload{batches: slices.Collect(slices.Chunk(addresses[:wanted], s.Accounts))}
	if w.state, err = standin.FromAccounts(ctx, size, accounts); err != nil {
		return nil, err
	}
	if w.holding, err = w.cacheOf(addresses[:s.Cache]); err != nil {
		return nil, err
	}
	if w.warm, err = w.cacheOf(addresses[wanted:]); err != nil {
		return nil, err
	}
	w.stateless, err = w.cacheOf(nil)
	return w, err
}

// cacheOf returns a cache that is exactly full with some accounts.
func (w *workload) cacheOf(addresses []common.Address) (*statecache.Cache, error) {
	empty, err := statecache.New(statecache.Settings{Policy: statecache.LRU, Capacity: len(addresses)}, "", w.state.Root())
	if err != nil {
		return nil, err
	}
	batch := empty.Begin(w.state)
	for _, addr := range addresses {
		if _, err := batch.Account(addr); err != nil {
			return nil, err
		}
	}
	return batch.Freeze()
}
