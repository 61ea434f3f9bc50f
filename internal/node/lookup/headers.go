package lookup

import (
	"context"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/lru"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/peers"
	"github.com/shallownode/shallownode/internal/node/protocol"
)

// keptHeaders has room for all that BLOCKHASH reaches from a few blocks that are far apart.
const keptHeaders = 4 * chain.BlockHashReach

// fetchedHeaders are the headers that were fetched last. The zero value is empty.
type fetchedHeaders struct {
	once   sync.Once
	byHash *lru.Cache[common.Hash, *types.Header]
}

func (f *fetchedHeaders) cache() *lru.Cache[common.Hash, *types.Header] {
	f.once.Do(func() { f.byHash = lru.NewCache[common.Hash, *types.Header](keptHeaders) })
	return f.byHash
}

// FetchHeader returns the header with a hash, from the upstream or from peers. It
// remembers the answer, which the caller must not modify.
func (r *Reader) FetchHeader(ctx context.Context, hash common.Hash) (*types.Header, error) {
	if header, kept := r.headers.cache().Get(hash); kept {
		return header, nil
	}
	header, err := r.askHeader(ctx, hash)
	if err != nil {
		return nil, err
	}
	r.headers.cache().Add(hash, header)
	return header, nil
}

// askHeader leaves checking the hash to Upstream.Header and protocol.Peer.Block.
func (r *Reader) askHeader(ctx context.Context, hash common.Hash) (header *types.Header, err error) {
	if r.Upstream != nil {
		return r.Upstream.Header(ctx, hash)
	}
	err = peers.Ask(ctx, r.Network, r.Network.WithRoles(protocol.Provider, protocol.Producer, protocol.Shallow, protocol.Stateless),
		func(ctx context.Context, peer *protocol.Peer) (*protocol.Block, error) { return peer.Block(ctx, hash) },
		func(block *protocol.Block) error { header = block.Sealed.Header; return nil })
	return header, err
}
