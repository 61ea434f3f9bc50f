// Package serve answers peers' requests for blocks, witnesses, snapshots and state.
package serve

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/lru"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rlp"
	"golang.org/x/sync/singleflight"

	"github.com/shallownode/shallownode/internal/node/blockcache"
	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/gather"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/lookup"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/spool"
)

const (
	// A run of blocks ends once it is this large, or has taken this long.
	runBytes = 2 << 20
	runTime  = time.Second

	// maxCachedBytes is the largest block, with its witness, that takes a slot
	// of the block cache, which counts slots and not bytes.
	maxCachedBytes = 256 << 10
	// largeWitnessBytes is the room for the witnesses of larger blocks. All peers
	// ask for the newest at about the same time.
	largeWitnessBytes = 8 << 20
)

// Config is what a server works with.
type Config struct {
	Rules      *params.ChainConfig
	BlockCache blockcache.Settings
	*lookup.Reader
	Gatherer *gather.Gatherer

	// Vouch returns the headers by which a peer can believe a checkpoint, and
	// whether they are enough. It is Endorsed or Unvouched.
	Vouch func(checkpoint blockid.Ref) (descendants []blockid.Sealed, enough bool)
	// FetchFull offers a block's full witnesses, from outside the node, until accept
	// takes one. If it is nil, the peers that have the state are asked.
	FetchFull func(ctx context.Context, block *types.Block, accept func(ledger.Witness) error) error

	// These answer the requests that only some nodes can. Each may be nil, and may
	// return nil. Witnesses are compact.
	AnswerState func(context.Context, protocol.GetState) []byte
	AnswerCall  func(context.Context, protocol.GetCallWitness) []byte
	Forward     func(ctx context.Context, tx []byte) *protocol.Verdict

	Fork Fork // nil unless the node is a fork's provider
}

// Fork is what a fork's provider has from its upstream, and others cannot have.
type Fork interface {
	Header(ctx context.Context, hash common.Hash) (*types.Header, error)
	// Err returns why the upstream has not given what it was last asked for, or nil.
	Err() error
}

// Server is a protocol.Server for all peers.
type Server struct {
	Config
	blocks *blockcache.Cache[blockKey, *protocol.Block]
	large  *lru.SizeConstrainedCache[blockKey, []byte]
	making singleflight.Group
	whole  wholeSnapshot

	spools   spool.Shelf[blockKey] // witnesses that peers fetch in parts
	encoding sync.Mutex            // held while one of those is encoded whole

	mu        sync.Mutex
	downloads map[blockid.Ref]download
}

// blockKey names a block in one of the forms in which it is sent.
type blockKey struct {
	ref     blockid.Ref
	kind    protocol.WitnessKind
	version protocol.Version
	origin  blockid.Ref
}

// New returns a server, or an error in the block cache's settings.
func New(config Config) (*Server, error) {
	blocks, err := blockcache.New[blockKey, *protocol.Block](config.BlockCache)
	large := lru.NewSizeConstrainedCache[blockKey, []byte](largeWitnessBytes)
	s := &Server{Config: config, blocks: blocks, large: large, downloads: make(map[blockid.Ref]download)}
	if s.FetchFull == nil {
		s.FetchFull = s.askForFull
	}
	return s, err
}

func (s *Server) keyOf(ref blockid.Ref, kind protocol.WitnessKind, version protocol.Version) blockKey {
	if kind == protocol.NoWitness {
		return blockKey{ref: ref}
	}
	// A stripped witness is good only for as long as the node keeps its origin.
	// Versions after the second encode witnesses alike.
	return blockKey{ref, kind, min(version, protocol.Version2), s.Ledger.Origin()}
}

// CacheStats returns the hits and misses of the block cache.
func (s *Server) CacheStats() blockcache.Stats { return s.blocks.Stats() }

// Blocks implements protocol.Server.
func (s *Server) Blocks(ctx context.Context, query protocol.GetBlocks, version protocol.Version) (run []*protocol.Block) {
	var (
		next  blockid.Sealed
		found bool
	)
	for _, ref := range query.After {
		if next, found = s.Store.Next(ref); found {
			break
		}
	}
	for bytes, started := 0, time.Now(); found && len(run) < protocol.MaxBlocks && bytes < runBytes && time.Since(started) < runTime; {
		ref := blockid.Of(next.Header)
		block := s.block(ctx, s.keyOf(ref, query.Witness, version))
		if block == nil {
			break
		}
		if block.Size()-len(block.AccessList) > protocol.MaxBlockBytes {
			block = &protocol.Block{Sealed: block.Sealed, Body: block.Body, AccessList: block.AccessList}
		}
		run, bytes = append(run, block), bytes+block.Size()
		next, found = s.Store.Next(ref)
	}
	return run
}

// Block implements protocol.Server. A block from before a fork is asked for by BLOCKHASH
// alone, and has an empty body.
func (s *Server) Block(ctx context.Context, hash common.Hash) *protocol.Block {
	ref, stored := s.Store.Find(hash)
	if !stored && s.Fork != nil {
		if header, err := s.Fork.Header(ctx, hash); err == nil && header.Number.Uint64() < s.Store.First() {
			body, _ := rlp.EncodeToBytes(new(types.Body)) // it has nothing that could fail
			return &protocol.Block{Sealed: blockid.Sealed{Header: header}, Body: body}
		}
	}
	return s.block(ctx, blockKey{ref: ref})
}

// Excuse implements protocol.Server.
func (s *Server) Excuse() string {
	if s.Fork != nil {
		if err := s.Fork.Err(); err != nil {
			return err.Error()
		}
	}
	return ""
}

// Witness implements protocol.Server.
func (s *Server) Witness(ctx context.Context, query protocol.GetWitness, version protocol.Version) (witness []byte, withheld int) {
	if block := s.block(ctx, s.keyOf(query.Block, query.Kind, version)); block != nil && len(block.Witness) > 0 {
		return block.Witness, 0
	}
	return s.largeWitness(ctx, query, version)
}

// State implements protocol.Server.
func (s *Server) State(ctx context.Context, query protocol.GetState) []byte {
	return answerIfAble(ctx, s.AnswerState, query)
}

// CallWitness implements protocol.Server.
func (s *Server) CallWitness(ctx context.Context, query protocol.GetCallWitness) []byte {
	return answerIfAble(ctx, s.AnswerCall, query)
}

// Submit implements protocol.Server.
func (s *Server) Submit(ctx context.Context, tx []byte) *protocol.Verdict {
	return answerIfAble(ctx, s.Forward, tx)
}

func answerIfAble[Q, A any](ctx context.Context, answer func(context.Context, Q) A, query Q) (none A) {
	if answer == nil {
		return none
	}
	return answer(ctx, query)
}

// block returns a stored block with a witness of the kind, or with none if that is
// large or cannot be had. Peers that ask for the same at once share the work.
func (s *Server) block(ctx context.Context, key blockKey) *protocol.Block {
	if block, hit := s.blocks.Get(key); hit {
		return block
	}
	made, _, _ := s.making.Do(fmt.Sprint(key), func() (any, error) { return s.make(ctx, key, nil), nil })
	return made.(*protocol.Block)
}

// make is block for one that the block cache lacks. The full witness may be nil.
func (s *Server) make(ctx context.Context, key blockKey, full *protocol.Witness) *protocol.Block {
	sealed, found := s.Store.Header(key.ref)
	if !found || key.ref.Number == s.Store.First() {
		return nil
	}
	block := &protocol.Block{Sealed: sealed, Body: s.Store.Body(key.ref), AccessList: s.Store.AccessList(key.ref)}
	switch witness, held := s.large.Get(key); {
	case block.Body == nil:
		return nil // pruned just now
	case held || key.kind == protocol.NoWitness:
		block.Witness = witness
	default:
		if block.Witness = s.smallWitness(ctx, key, full); block.Witness == nil {
			return block
		}
	}
	if block.Size() <= maxCachedBytes {
		s.blocks.Add(key, block, blockcache.Traits{Size: block.Size(), Transactions: block.Transactions()})
	} else if size := len(block.Witness); size > 0 && size <= largeWitnessBytes {
		s.large.Add(key, block.Witness)
	}
	return block
}
