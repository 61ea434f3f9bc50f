package serve

import (
	"context"
	"fmt"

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

// FullWitness proves a block with no cache. The state comes from the first of
// these that the node has: the full state; the parent's cache and the stripped
// witness; its upstream; a peer with the state.
func (s *Server) FullWitness(ctx context.Context, block *types.Block) (witness *protocol.Witness, err error) {
	if block == nil {
		return nil, protocol.ErrUnavailable
	}
	if state, retained := s.Ledger.State(block.ParentHash()); retained && s.Full == nil {
		return s.proveFromCache(ctx, block, state)
	}
	parent := s.parentOf(block)
	prove := func(source proof.Source) (err error) {
		witness, err = s.proveFully(ctx, block, source, parent)
		return err
	}
	switch {
	case parent == nil:
		err = chain.ErrNoParent
	case s.Full != nil:
		var source proof.Source
		if source, err = s.Full.Source(parent.Root); err == nil {
			err = prove(source)
		}
	case s.Upstream != nil:
		err = s.Upstream.Witness(ctx, block.Header(), func(w *proof.Witness) error { return prove(w.Index()) })
	default:
		err = s.askForFull(ctx, blockid.Of(block.Header()), prove)
	}
	return witness, err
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
	return s.proveFully(ctx, block, parent.Cache().Source(result.Keys, stripped), parent.Headers()...)
}

// proveFully validates a block with no cache. The parent's header comes first.
func (s *Server) proveFully(ctx context.Context, block *types.Block, source proof.Source, ancestors ...*types.Header) (*protocol.Witness, error) {
	state, err := ledger.Stateless(s.Rules, ancestors...)
	if err != nil {
		return nil, err
	}
	witness, result, err := state.Prove(ctx, block, source)
	if err != nil {
		return nil, fmt.Errorf("the full witness: %w", err)
	}
	return &protocol.Witness{Witness: witness, Redeployed: result.Redeployed}, nil
}

// askForFull asks only peers that have the state. They ask no peer, so a query
// does not go round in circles.
func (s *Server) askForFull(ctx context.Context, block blockid.Ref, accept func(proof.Source) error) error {
	query := protocol.GetWitness{Block: block, Kind: protocol.Full, Limit: uint64(s.Ledger.WitnessLimit())}
	return peers.Ask(ctx, s.Network, s.Network.WithRoles(protocol.Provider, protocol.Producer),
		func(ctx context.Context, peer *protocol.Peer) ([]byte, error) { return peer.Witness(ctx, query) },
		func(answer []byte) error {
			_, source, err := proof.OpenWitness(answer, s.Ledger.WitnessLimit())
			if err != nil {
				return err
			}
			return accept(source)
		})
}
