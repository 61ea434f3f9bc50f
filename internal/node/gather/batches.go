package gather

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/proof"
)

// A window is the size that a batch is asked for in. It doubles while the block
// reads a fair share of each batch, and otherwise halves. So little is wasted on a
// peer who has the parts in another order, as older releases stored them.
const (
	firstWindow = 256 << 10
	leastWindow = 1 << 10
	fairShare   = 4 // one part in so many
)

// rounds is how often the peers are asked for a part while they do not answer in time.
// One may first have to read hundreds of megabytes, and goes on with that meanwhile.
const rounds = 4

// batches is a proof.Source that asks peers. It is not safe for concurrent use.
type batches struct {
	ctx     context.Context
	holders []*protocol.Peer // the first is asked next
	query   protocol.GetParts
	widest  int // of a window

	nodes, codes, headers batch
	wireBytes             int
}

// batch is the last answer about one sort of part.
type batch struct {
	index       proof.Source // nil before the first
	parts, read int
	window      int
	short       bool // it did not fill half its window
}

func newBatches(ctx context.Context, holders []*protocol.Peer, query protocol.GetParts, limit int) *batches {
	return &batches{ctx: ctx, holders: holders, query: query, widest: min(limit, protocol.MaxPartsBytes)}
}

// Node returns a copy, which does not keep its batch alive.
func (b *batches) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	node, err := take(b, &b.nodes, proof.PartNode, hash, func(index proof.Source) ([]byte, error) { return index.Node(owner, path, hash) })
	return bytes.Clone(node), err
}

// Code returns a copy too.
func (b *batches) Code(hash common.Hash) ([]byte, error) {
	code, err := take(b, &b.codes, proof.PartCode, hash, func(index proof.Source) ([]byte, error) { return index.Code(hash) })
	return bytes.Clone(code), err
}

func (b *batches) Header(hash common.Hash) (*types.Header, error) {
	return take(b, &b.headers, proof.PartHeader, hash, func(index proof.Source) (*types.Header, error) { return index.Header(hash) })
}

// take finds a part in the last batch, or else in a new one from the first peer who has it.
func take[T any](b *batches, last *batch, sort proof.Part, hash common.Hash, find func(proof.Source) (T, error)) (part T, err error) {
	window := firstWindow
	if last.index != nil {
		if part, err = find(last.index); err == nil {
			last.read++
			return part, nil
		}
		poor := last.read*fairShare < last.parts
		if window = 2 * last.window; poor {
			window = max(last.window/2, leastWindow)
		}
		// A peer that sends little at a time must not keep the work to itself.
		if poor || last.short {
			b.turnToNext()
		}
	}
	window = min(window, b.widest)
	query := b.query
	query.Part, query.Hash, query.Limit = sort, hash, uint64(window)
	for tries := 0; tries < len(b.holders) || errors.Is(err, protocol.ErrTimeout) && tries < rounds*len(b.holders); tries++ {
		var next batch
		if next, err = b.fetch(query); err == nil {
			if part, err = find(next.index); err == nil {
				*last = next
				return part, nil
			}
			err = b.holders[0].Blame(protocol.Faultf("parts of a witness without the %s that was asked for", sort))
		}
		b.turnToNext()
	}
	// Not wrapped, or whoever sent the block would be blamed for another peer's fault.
	return part, fmt.Errorf("%w: %s", &proof.WitnessError{Part: sort, Hash: hash}, err.Error())
}

func (b *batches) fetch(query protocol.GetParts) (batch, error) {
	parts, index, wireBytes, err := b.holders[0].Parts(b.ctx, query)
	if err != nil {
		return batch{}, err
	}
	b.wireBytes += wireBytes
	count, window := len(parts.Nodes)+len(parts.Codes)+len(parts.Headers), int(query.Limit)
	return batch{index: index, parts: count, read: 1, window: window, short: 2*parts.Size() < window}, nil
}

func (b *batches) turnToNext() { b.holders = append(b.holders[1:], b.holders[0]) }
