package serve

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/lru"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"
	"golang.org/x/sync/singleflight"

	"github.com/shallownode/shallownode/internal/formats/accesslist"
	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/internal/stall"
	"github.com/shallownode/shallownode/proof"
)

const (
	// maxRequests is the number of blocks that are fetched at a time for peers.
	maxRequests = 8
	// keptWitnesses is the number of full witnesses that are kept for more peers to ask.
	keptWitnesses = 4
)

var errBusy = errors.New("too many blocks are being fetched for peers")

// Waiting is the protocol.Server of a real network. A peer's consensus client may
// hear of a block before ours does, so a peer asks about blocks that the node does
// not have yet. Before it answers, Waiting gives the node a moment to get one.
type Waiting struct {
	*Server
	// Await returns when the node has a block, or will not have it soon.
	Await func(context.Context, common.Hash)
}

// Witness implements protocol.Server.
func (w Waiting) Witness(ctx context.Context, query protocol.GetWitness, version protocol.Version) (witness []byte, withheld int) {
	w.Await(ctx, query.Block.Hash)
	return w.Server.Witness(ctx, query, version)
}

// Parts implements protocol.Server.
func (w Waiting) Parts(ctx context.Context, query protocol.GetParts) *proof.Witness {
	w.Await(ctx, query.Block.Hash)
	return w.Server.Parts(ctx, query)
}

// Proof implements protocol.Server.
func (w Waiting) Proof(ctx context.Context, query protocol.GetProof) [][]byte {
	w.Await(ctx, query.Block)
	return w.Server.Proof(ctx, query)
}

// Provider is Waiting for a node with an upstream. It also has the blocks and the
// full witnesses of blocks that the node has not validated, and may be invalid.
type Provider struct {
	Waiting
	fetch    func(context.Context, common.Hash) (*types.Block, error)
	patience time.Duration
	log      *slog.Logger

	full     *lru.Cache[common.Hash, []byte]
	requests singleflight.Group
	places   chan struct{} // one for each request that is under way
	running  sync.RWMutex  // read-locked by each of those
}

// NewProvider returns a server that fetches the blocks which the node lacks. It
// gives each request to the upstream some time. The caller must close it.
func NewProvider(server Waiting, fetch func(context.Context, common.Hash) (*types.Block, error), patience time.Duration, log *slog.Logger) *Provider {
	return &Provider{
		Waiting: server, fetch: fetch, patience: patience, log: log,
		full: lru.NewCache[common.Hash, []byte](keptWitnesses), places: make(chan struct{}, maxRequests),
	}
}

// Close waits for the requests under way. They end with their peers' connections.
func (p *Provider) Close() {
	p.running.Lock()
	defer p.running.Unlock()
}

// Block implements protocol.Server.
func (p *Provider) Block(ctx context.Context, hash common.Hash) *protocol.Block {
	if block := p.Server.Block(ctx, hash); block != nil {
		return block
	}
	block, err := request(ctx, p, "block", hash, func(ctx context.Context) (*types.Block, error) { return p.fetch(ctx, hash) })
	if err != nil {
		return nil
	}
	body, _ := rlp.EncodeToBytes(block.Body()) // it was decoded
	return &protocol.Block{Sealed: blockid.Sealed{Header: block.Header()}, Body: body, AccessList: accesslist.Encode(block)}
}

// Witness implements protocol.Server.
func (p *Provider) Witness(ctx context.Context, query protocol.GetWitness, version protocol.Version) (witness []byte, withheld int) {
	if query.Kind != protocol.Full {
		return p.Waiting.Witness(ctx, query, version)
	}
	key := p.keyOf(query.Block, query.Kind, version)
	witness, err := request(ctx, p, "witness", query.Block.Hash, func(ctx context.Context) ([]byte, error) { return p.prove(ctx, key) })
	if err != nil {
		p.log.Debug("No full witness for a peer", "block", query.Block.Number, "err", err)
	}
	if witness != nil {
		return witness, 0
	}
	return p.largeWitness(ctx, query, version)
}

// Parts implements protocol.Server.
func (p *Provider) Parts(ctx context.Context, query protocol.GetParts) *proof.Witness {
	if query.Kind != protocol.Full {
		return p.Waiting.Parts(ctx, query)
	}
	return p.parts(query, func(key blockKey) (*spool.Spool, error) {
		return request(ctx, p, "parts", key.ref.Hash, func(ctx context.Context) (*spool.Spool, error) {
			block, err := p.anyBlock(ctx, key.ref)
			if err != nil {
				return nil, err
			}
			return p.spooled(ctx, key, block)
		})
	})
}

// prove returns a compact witness, or nil for a large one. Peers that need a plain
// one follow no real network.
func (p *Provider) prove(ctx context.Context, key blockKey) ([]byte, error) {
	if witness, kept := p.full.Get(key.ref.Hash); kept {
		return witness, nil
	}
	if _, large := p.isLarge(key); large {
		return nil, nil
	}
	block, err := p.anyBlock(ctx, key.ref)
	if err != nil {
		return nil, err
	}
	witness, err := p.FullWitness(ctx, block)
	if witness == nil || p.shelve(key, witness) {
		return nil, err
	}
	encoded, err := witness.For(protocol.Version2)
	p.full.Add(key.ref.Hash, encoded)
	return encoded, err
}

func (p *Provider) anyBlock(ctx context.Context, ref blockid.Ref) (*types.Block, error) {
	if block := p.Store.Block(ref); block != nil {
		return block, nil
	}
	return p.fetch(ctx, ref.Hash)
}

// request does work on a block once for all peers that ask meanwhile. It goes on
// when they stop waiting, so that a slow upstream's answer is there for the next try.
func request[T any](ctx context.Context, p *Provider, kind string, hash common.Hash, work func(context.Context) (T, error)) (none T, err error) {
	outcome := p.requests.DoChan(kind+hash.Hex(), func() (any, error) {
		p.running.RLock()
		defer p.running.RUnlock()
		select {
		case p.places <- struct{}{}:
			defer func() { <-p.places }()
		default:
			return nil, errBusy
		}
		ctx, cancel := stall.WithTimeout(ctx, p.patience)
		defer cancel()
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		return work(ctx)
	})
	select {
	case result := <-outcome:
		if result.Err != nil {
			return none, result.Err
		}
		return result.Val.(T), nil
	case <-time.After(protocol.AnswerWait):
		return none, context.DeadlineExceeded
	case <-ctx.Done():
		return none, ctx.Err()
	}
}
