package serve

import (
	"cmp"
	"context"

	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/gather"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/spool"
)

// Push sends a stored block to all peers, each with the witness that it needs.
// full is the block's full witness if the caller has it, and is otherwise made
// only if a peer needs it.
func (s *Server) Push(ctx context.Context, ref blockid.Ref, full *protocol.Witness) {
	made := make(map[blockKey]*protocol.Block)
	for _, peer := range s.Network.All() {
		key := s.keyOf(ref, peer.Role().Needs(), peer.Version())
		if made[key] == nil {
			made[key] = s.make(ctx, key, full)
		}
		if block := made[key]; block != nil {
			peer.Announce(s.Ledger.HeadRef) // by this a slow peer knows that the block is on its way
			peer.SendBlock(*block)
		}
	}
}

// smallWitness returns a stored block's witness as a version carries it, or nil. It
// is the given full one if that will do. A large one is not shelved, since the source
// under it may be a builder's memory.
func (s *Server) smallWitness(ctx context.Context, key blockKey, full *protocol.Witness) []byte {
	if _, large := s.isLarge(key); large {
		return nil
	}
	witness := full
	if key.kind != protocol.Full || full == nil || full.Size() > spool.InMemory {
		if witness, _ = s.witness(ctx, key, nil); witness == nil || s.shelve(key, witness) {
			return nil
		}
	}
	encoded, _ := witness.For(key.version) // only a spool can fail
	return encoded
}

// witness returns a block's witness, made from what the node has checked. A nil
// block is the stored one. An invalid block's comes beside the error.
func (s *Server) witness(ctx context.Context, key blockKey, block *types.Block) (*protocol.Witness, error) {
	// A node that caches nothing stores full witnesses.
	if _, stored := s.Store.Find(key.ref.Hash); key.kind == protocol.Full && (!stored || s.Ledger.Head().Cache().Settings().Capacity > 0) {
		if block == nil {
			block = s.Store.Block(key.ref)
		}
		return s.FullWitness(ctx, block)
	}
	witness, err := s.Ledger.StoredWitness(key.ref)
	if err != nil {
		return nil, err
	}
	return &protocol.Witness{Witness: witness, Redeployed: s.Store.Redeployed(key.ref)}, nil
}

// FullWitness proves a block with no cache, and an invalid one as ledger.FullWitness
// does. The state comes from the first of these that the node has: the full state;
// the parent's cache and the stripped witness; FetchFull.
func (s *Server) FullWitness(ctx context.Context, block *types.Block) (witness *protocol.Witness, err error) {
	if block == nil {
		return nil, protocol.ErrUnavailable
	}
	if s.Full != nil {
		return s.proveFromState(ctx, block)
	}
	if parent, retained := s.Ledger.State(block.ParentHash()); retained {
		if witness, err := s.proveFromCache(ctx, block, parent); err == nil {
			return witness, nil
		}
	}
	var ancestors []*types.Header
	if parent := s.parentOf(block); parent != nil {
		ancestors = append(ancestors, parent)
	}
	failure := s.FetchFull(ctx, block, func(full ledger.Witness) error {
		if witness, err = ledger.FullWitness(ctx, s.Rules, block, full.Index, ancestors...); witness == nil {
			return err
		}
		return nil
	})
	return witness, cmp.Or(failure, err)
}

func (s *Server) proveFromState(ctx context.Context, block *types.Block) (*protocol.Witness, error) {
	parent := s.parentOf(block)
	if parent == nil {
		return nil, chain.ErrNoParent
	}
	source, err := s.Full.Source(parent.Root)
	if err != nil {
		return nil, err
	}
	return ledger.FullWitness(ctx, s.Rules, block, source, parent)
}

// parentOf also finds the block of a snapshot, of which only the header is held.
func (s *Server) parentOf(block *types.Block) *types.Header {
	ref := blockid.ParentOf(block.Header())
	if sealed, found := s.Store.Header(ref); found {
		return sealed.Header
	}
	if headers := s.Store.CheckpointHeaders(ref); len(headers) > 0 {
		return headers[0]
	}
	return s.Ledger.Ancestor(ref.Hash)
}

// proveFromCache validates the block twice: first to learn whose storage it
// reads, which the cache must be told to act as a source.
func (s *Server) proveFromCache(ctx context.Context, block *types.Block, parent *chain.State) (*protocol.Witness, error) {
	stored, err := s.Ledger.StoredWitness(blockid.Of(block.Header()))
	if err != nil {
		return nil, err
	}
	stripped := stored.Index()
	result, err := ledger.Rehearse(ctx, s.Rules, parent, block, stripped)
	if err != nil {
		return nil, err
	}
	return ledger.FullWitness(ctx, s.Rules, block, parent.Cache().Source(result.Keys, stripped), parent.Headers()...)
}

// askForFull asks only peers that have the state. They ask no peer, so a query
// does not go round in circles.
func (s *Server) askForFull(ctx context.Context, block *types.Block, accept func(ledger.Witness) error) error {
	_, err := s.Gatherer.Ask(ctx, s.Network.WithRoles(protocol.Provider, protocol.Producer), gather.Request{Block: block, Kind: protocol.Full}, accept)
	return err
}
