package fork

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/holiman/uint256"
	"golang.org/x/sync/errgroup"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/internal/node/build"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// begin makes the state of the first block: the forked block's, with the overlay on it.
// It also fetches what empty blocks read, so that those can be made whatever becomes of the
// upstream: the producers' accounts, the rings, and the rest of the system calls' state.
func (s *State) begin(ctx context.Context, g *genesis.Genesis) error {
	if err := s.db.add(&proof.Witness{Headers: []*types.Header{s.forked}}); err != nil {
		return err
	}
	var listed types.AccessList
	var keys []statecache.Key
	for address, change := range g.Fork.Overlay {
		listed = append(listed, types.AccessTuple{Address: address, StorageKeys: slices.Collect(maps.Keys(change.Storage))})
		keys = append(keys, statecache.Key{Address: address})
		for slot := range change.Storage {
			keys = append(keys, statecache.Key{Address: address, Slot: slot, IsSlot: true})
		}
	}
	for _, producer := range g.Producers {
		listed = append(listed, types.AccessTuple{Address: producer})
	}
	// The first key comes alone, so an upstream that cannot prove any costs one call.
	state := s.after(s.forked)
	if _, err := state.Prove(ctx, g.Producers[0], nil); err != nil {
		return err
	}
	var fetching errgroup.Group
	var ringErr error
	fetching.Go(func() error { return state.Rehearse(ctx, common.Address{}, listed) })
	fetching.Go(func() error { ringErr = s.fetchRings(ctx); return nil })
	if err := fetching.Wait(); err != nil {
		return err
	}

	root, made, err := s.change(s.forked.Root, func(miss fetch.Miss) error {
		if miss.Key == nil {
			return s.findSiblings(ctx, keys, []*proof.WitnessError{miss.WitnessError}, true)
		}
		return state.Fetch(ctx, miss)
	}, func(store execution.Store) error { return lay(g.Fork.Overlay, store) })
	if err != nil {
		return err
	}
	if g.Fork.Root = cmp.Or(g.Fork.Root, root); g.Fork.Root != root {
		return fmt.Errorf("the genesis has the state root %s, and its overlay gives %s", g.Fork.Root, root)
	}
	if ringErr != nil {
		s.notice(fmt.Sprintf("needs the upstream for every block, since it could not read the system contracts at once: %v", ringErr))
	}
	made.Headers = []*types.Header{g.Block().Header()}
	if err := s.db.add(made); err != nil {
		return err
	}
	first, err := chain.NewState(s.rules, uncached(root), made.Headers...)
	if err != nil {
		return err
	}
	empty := build.Draft{Rules: s.rules, BlockTime: g.BlockTime, Parent: first, Time: first.Header().Time + 1, Coinbase: g.Producers[0]}
	return s.GatherDraft(ctx, empty.Block(nil))
}

// lay writes an overlay to a state. An account that is left empty does not exist.
func lay(overlay genesis.Overlay, store execution.Store) error {
	for address, change := range overlay {
		for slot, value := range change.Storage {
			if err := store.SetStorage(address, slot, value); err != nil {
				return err
			}
		}
	}
	// Reading an account hashes its storage, and only Root has the siblings for that fetched.
	if _, err := store.Root(); err != nil {
		return err
	}
	for address, change := range overlay {
		account, err := store.Account(address)
		if err != nil {
			return err
		}
		account = cmp.Or(account, types.NewEmptyStateAccount())
		nonce, balance, codeHash := account.Nonce, cmp.Or((*uint256.Int)(change.Balance), account.Balance), common.Hash(account.CodeHash)
		if change.Nonce != nil {
			nonce = uint64(*change.Nonce)
		}
		if change.Code != nil {
			codeHash = keccak.Sum(*change.Code)
			store.SetCode(codeHash, *change.Code)
		}
		if nonce == 0 && balance.IsZero() && codeHash == types.EmptyCodeHash && account.Root == types.EmptyRootHash {
			err = store.DeleteAccount(address)
		} else {
			err = store.SetAccount(address, nonce, balance, codeHash)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
