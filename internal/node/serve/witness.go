package serve

import (
	"cmp"
	"context"

	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/peers"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/proof"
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
			peer.SendBlock(*block)
		}
	}
}

// witness returns a stored block's witness, made from what the node has checked.
func (s *Server) witness(ctx context.Context, key blockKey) (*protocol.Witness, error) {
	// A node that caches nothing stores full witnesses.
	if key.kind == protocol.Full && s.Ledger.Head().Cache().Settings().Capacity > 0 {
		return s.FullWitness(ctx, s.Store.Block(key.ref))
	}
	witness, err := proof.DecodeWitness(s.Store.Witness(key.ref))
	return &protocol.Witness{Witness: witness, Redeployed: s.Store.Redeployed(key.ref)}, err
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
	_, stripped, err := proof.OpenWitness(s.Store.Witness(blockid.Of(block.Header())), protocol.MaxWitnessLimit)
	if err != nil {
		return nil, err
	}
	result, err := parent.Validate(ctx, block, stripped)
	if err != nil {
		return nil, err
	}
	return ledger.FullWitness(ctx, s.Rules, block, parent.Cache().Source(result.Keys, stripped), parent.Headers()...)
}

// askForFull asks only peers that have the state. They ask no peer, so a query
// does not go round in circles.
func (s *Server) askForFull(ctx context.Context, block *types.Block, accept func(ledger.Witness) error) error {
	query := protocol.GetWitness{Block: blockid.Of(block.Header()), Kind: protocol.Full, Limit: uint64(s.Ledger.WitnessLimit())}
	return peers.Ask(ctx, s.Network, s.Network.WithRoles(protocol.Provider, protocol.Producer),
		func(ctx context.Context, peer *protocol.Peer) ([]byte, error) { return peer.Witness(ctx, query) },
		func(answer []byte) error {
			witness, err := ledger.OpenWitness(answer, s.Ledger.WitnessLimit())
			if err != nil {
				return err
			}
			return accept(witness)
		})
}
