package fork

import (
	"context"
	"fmt"
	"math/big"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"golang.org/x/sync/errgroup"

	"github.com/shallownode/shallownode/proof"
)

const (
	ringLength = 8191
	// slotsPerCall keeps a call's gas below what a transaction may have.
	slotsPerCall = 4096
)

// fetchRings fetches the whole storage of the two contracts that remember recent beacon
// roots (EIP-4788) and block hashes (EIP-2935). Each block overwrites other slots of them,
// so no block could be made once the upstream is gone or has moved on.
//
// Their proofs would have tens of megabytes. So their values are read by a call, and
// their tries are built anew: the root shows whether those are right.
func (s *State) fetchRings(ctx context.Context) error {
	var rings errgroup.Group
	if s.forked.ParentBeaconRoot != nil {
		rings.Go(func() error { return s.fetchStorage(ctx, params.BeaconRootsAddress, 2*ringLength) })
	}
	if s.forked.RequestsHash != nil {
		rings.Go(func() error { return s.fetchStorage(ctx, params.HistoryStorageAddress, ringLength) })
	}
	return rings.Wait()
}

// fetchStorage fetches the storage of a contract that uses only its first slots.
func (s *State) fetchStorage(ctx context.Context, address common.Address, slots int) error {
	proven, err := s.after(s.forked).Prove(ctx, address, nil)
	if err != nil || proven.Account == nil || proven.Account.Root == types.EmptyRootHash {
		return err
	}
	if s.client == nil {
		return errNoUpstream
	}
	var calls errgroup.Group
	answers := make([][]common.Hash, (slots+slotsPerCall-1)/slotsPerCall)
	for i := range answers {
		calls.Go(func() (err error) {
			answers[i], err = s.client.Guessing().Slots(ctx, s.forked.Hash(), address, i*slotsPerCall, slotsPerCall)
			return err
		})
	}
	if err := calls.Wait(); err != nil {
		return err
	}
	values := make(map[common.Hash]common.Hash)
	for slot, value := range slices.Concat(answers...) {
		values[common.BigToHash(big.NewInt(int64(slot)))] = value
	}
	trie, _ := proof.NewTrie(common.Hash{}, types.EmptyRootHash).Update(storageChanges(values), nil) // an empty trie lacks nothing
	if trie.Hash() != proven.Account.Root {
		return fmt.Errorf("the slots that eth_call gives for %v do not have its storage root", address)
	}
	return s.db.add(&proof.Witness{Nodes: slices.Collect(trie.Nodes())})
}
