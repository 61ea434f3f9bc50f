package fork

import (
	"context"
	"errors"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/internal/upstream"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// Proof implements fetch.Remote for the fork's blocks and for the forked one.
func (s *State) Proof(ctx context.Context, block common.Hash, address common.Address, slots []common.Hash, accept func([][]byte) error) error {
	header, err := s.db.Header(block)
	if err != nil {
		return err
	}
	read, wants := proof.NewRecorder(s.db), []want{{Key: statecache.Key{Address: address}}}
	for _, slot := range slots {
		wants = append(wants, want{Key: statecache.Key{Address: address, Slot: slot, IsSlot: true}})
	}
	if err := s.await(ctx, s.flights.start(lacking(header.Root, wants, read), s.fetchProof)); err != nil {
		return err
	}
	if _, err := fetch.Prove(header.Root, address, slots, read); err != nil {
		return err
	}
	return accept(read.Witness().Nodes)
}

// lacking returns the keys that a source does not prove under a root.
func lacking(root common.Hash, keys []want, source proof.Source) (lacks []want) {
	state := uncached(root).Begin(source)
	for _, key := range keys {
		_, err := state.Account(key.Address)
		if key.IsSlot {
			_, err = state.Storage(key.Address, key.Slot)
		}
		if err != nil {
			lacks = append(lacks, key)
		}
	}
	return lacks
}

// fetchProof keeps the forked block's proof of some keys of one account.
func (s *State) fetchProof(ctx context.Context, keys []want) error {
	if keys = lacking(s.forked.Root, keys, proof.NewRecorder(s.db)); len(keys) == 0 {
		return nil
	}
	address, slots := keys[0].Address, []common.Hash(nil)
	for _, key := range keys {
		if key.IsSlot {
			slots = append(slots, key.Slot)
		}
	}
	var proven *proof.Recorder
	kind := forState
	if len(slots) > 1 {
		kind = forManySlots
	}
	err := s.ask(ctx, kind, func() error {
		return s.client.Proof(ctx, s.forked.Hash(), address, slots, func(nodes [][]byte) error {
			proven = proof.NewRecorder(fetch.Index(nodes))
			_, err := fetch.Prove(s.forked.Root, address, slots, proven)
			return err
		})
	})
	if err != nil {
		return err
	}
	return s.db.add(proven.Witness())
}

// CodeAt implements fetch.Remote. Code that the fork lacks is what the account had in the
// forked block. It takes no guess without a hash, which could fetch code a second time.
func (s *State) CodeAt(ctx context.Context, _ common.Hash, address common.Address, hash common.Hash) ([]byte, error) {
	if hash == (common.Hash{}) {
		return nil, errors.ErrUnsupported
	}
	if err := s.await(ctx, s.flights.start(wantPart(hash), func(ctx context.Context, _ []want) (err error) {
		var code []byte
		if _, err = s.db.Code(hash); err == nil {
			return nil
		}
		if err := s.ask(ctx, forState, func() (err error) {
			code, err = s.client.CodeAt(ctx, s.forked.Hash(), address, hash)
			return err
		}); err != nil {
			return err
		}
		return s.db.add(&proof.Witness{Codes: [][]byte{code}})
	})); err != nil {
		return nil, err
	}
	return s.db.Code(hash)
}

// Code returns code that is at hand. No eth_ method finds any by its hash.
func (s *State) Code(_ context.Context, hash common.Hash) ([]byte, error) { return s.db.Code(hash) }

// Header returns a header of the fork, or one before it that BLOCKHASH reaches. That walks
// back one by one, so the only one that is fetched is the parent of the oldest so far.
func (s *State) Header(ctx context.Context, hash common.Hash) (*types.Header, error) {
	if header, err := s.db.Header(hash); err == nil {
		return header, nil
	}
	if err := s.await(ctx, s.flights.start(wantPart(hash), s.fetchHeaders)); err != nil {
		return nil, err
	}
	return s.db.Header(hash)
}

func (s *State) fetchHeaders(ctx context.Context, wanted []want) error {
	s.mu.Lock()
	hash, number := s.oldest.ParentHash, s.oldest.Number.Uint64()
	s.mu.Unlock()
	depth := s.forked.Number.Uint64() - number + 1
	if hash != wanted[0].hash || number == 0 || depth > chain.BlockHashReach {
		return nil
	}
	var headers []*types.Header
	if err := s.ask(ctx, forHeaders, func() (err error) {
		headers, err = fetch.Headers(ctx, s.client, hash, number-1, depth)
		return err
	}); err != nil {
		return err
	}
	// Whoever has read the last of them must find that it is the oldest.
	s.mu.Lock()
	defer s.mu.Unlock()
	err := s.db.add(&proof.Witness{Headers: headers})
	if err == nil {
		s.oldest = headers[len(headers)-1]
	}
	return err
}

// Counts returns what the fork has cost its upstream since it was opened.
func (s *State) Counts() upstream.Counts { return s.client.Counts() }
