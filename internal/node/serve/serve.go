// Package serve answers peers' requests for blocks, witnesses, snapshots and state.
package serve

import (
	"context"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/blockcache"
	"github.com/shallownode/shallownode/internal/node/lookup"
	"github.com/shallownode/shallownode/internal/node/peers"
	"github.com/shallownode/shallownode/internal/node/protocol"
	consensus "github.com/shallownode/shallownode/internal/node/slots"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

const (
	// A run of blocks ends once it is this large, or has taken this long.
	runBytes = 2 << 20
	runTime  = time.Second

	// maxCachedBytes is the largest block, with its witness, that takes a slot
	// of the block cache, which counts slots and not bytes.
	maxCachedBytes = 256 << 10
)

// Config is what a server works with.
type Config struct {
	Role       protocol.Role
	Rules      *params.ChainConfig
	Schedule   *consensus.Schedule
	BlockCache blockcache.Settings
	*lookup.Reader
}

// Server is a protocol.Server for all peers.
type Server struct {
	Config
	blocks *blockcache.Cache[blockKey, *protocol.Block]

	mu        sync.Mutex
	snapshots map[consensus.Ref][]byte
}

type blockKey struct {
	hash common.Hash
	kind protocol.WitnessKind
}

// New returns a server, or an error in the block cache's settings.
func New(config Config) (*Server, error) {
	blocks, err := blockcache.New[blockKey, *protocol.Block](config.BlockCache)
	return &Server{Config: config, blocks: blocks, snapshots: make(map[consensus.Ref][]byte)}, err
}

// CacheStats returns the hits and misses of the block cache.
func (s *Server) CacheStats() blockcache.Stats { return s.blocks.Stats() }

// Blocks implements protocol.Server.
func (s *Server) Blocks(ctx context.Context, query protocol.GetBlocks) (run []*protocol.Block) {
	var (
		next  consensus.Sealed
		found bool
	)
	for _, ref := range query.After {
		if next, found = s.Store.Next(ref); found {
			break
		}
	}
	for bytes, started := 0, time.Now(); found && len(run) < protocol.MaxBlocks && bytes < runBytes && time.Since(started) < runTime; {
		ref := consensus.RefOf(next.Header)
		block := s.block(ctx, ref, query.Witness)
		if block == nil {
			break
		}
		if block.Size() > protocol.MaxBlockBytes {
			block = &protocol.Block{Sealed: block.Sealed, Body: block.Body}
		}
		run, bytes = append(run, block), bytes+block.Size()
		next, found = s.Store.Next(ref)
	}
	return run
}

// Witness implements protocol.Server.
func (s *Server) Witness(ctx context.Context, query protocol.GetWitness) []byte {
	if block := s.block(ctx, query.Block, query.Kind); block != nil && len(block.Witness) > 0 {
		return block.Witness
	}
	return nil
}

// block returns a stored block with a witness of the kind, or with none.
func (s *Server) block(ctx context.Context, ref consensus.Ref, kind protocol.WitnessKind) *protocol.Block {
	key := blockKey{ref.Hash, kind}
	if block, hit := s.blocks.Get(key); hit {
		return block
	}
	sealed, found := s.Store.Header(ref)
	if !found || ref.Number == 0 {
		return nil
	}
	block := &protocol.Block{Sealed: sealed, Body: s.Store.Body(ref)}
	switch {
	case block.Body == nil:
		return nil // pruned just now
	case kind == protocol.NoWitness:
	case kind == protocol.Stripped || s.Role == protocol.Stateless:
		block.Witness = s.Store.Witness(ref)
	case s.Role == protocol.Producer:
		if witness, err := s.FullWitness(ctx, s.Store.Block(ref)); err == nil {
			block.Witness = witness.Encode()
		}
	default:
		// Not ours, and not checked, so not kept.
		block.Witness = s.borrowWitness(ctx, ref)
		return block
	}
	if block.Size() <= maxCachedBytes && (kind == protocol.NoWitness || len(block.Witness) > 0) {
		s.blocks.Add(key, block, blockcache.Traits{Size: block.Size(), Transactions: block.Transactions()})
	}
	return block
}

// FullWitness proves a block from a producer's full state.
func (s *Server) FullWitness(ctx context.Context, block *types.Block) (*proof.Witness, error) {
	if block == nil {
		return nil, protocol.ErrUnavailable
	}
	parent, found := s.Store.Header(consensus.ParentOf(block.Header()))
	if !found {
		return nil, chain.ErrNoParent
	}
	source, err := s.Full.Source(parent.Header.Root)
	if err != nil {
		return nil, err
	}
	cache, err := statecache.New(statecache.Settings{Policy: statecache.LRU}, "", parent.Header.Root)
	if err != nil {
		return nil, err
	}
	state, err := chain.NewState(s.Rules, cache, parent.Header)
	if err != nil {
		return nil, err
	}
	witness, _, err := state.Prove(ctx, block, source)
	return witness, err
}

// borrowWitness lets a stateless node follow the chain through a shallow one.
func (s *Server) borrowWitness(ctx context.Context, ref consensus.Ref) (witness []byte) {
	_ = peers.Ask(ctx, s.Network, s.Network.WithRoles(protocol.Producer),
		func(ctx context.Context, peer *protocol.Peer) ([]byte, error) {
			return peer.Witness(ctx, protocol.GetWitness{Block: ref, Kind: protocol.Full})
		},
		func(answer []byte) error {
			witness = answer
			return nil
		})
	return witness
}
