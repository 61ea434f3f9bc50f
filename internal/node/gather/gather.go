// Package gather gets a block's witness from peers: whole, or in parts if it is too
// large for a message.
//
// Only executing a block tells which parts it needs, one at a time. So the block is
// rehearsed on a source that asks a peer for each part that it lacks, by hash. The
// peer has the parts in the order in which the block reads them, and answers with a
// batch: that part, and those that come next.
//
//	the peer's code    a b c d e f g h …
//	ask for a          a b c d              the block reads a, b and d: it has c cached
//	ask for e                  e f g h
//
// A part enters the spool only when the block reads it, and the next batch replaces
// the rest. So a peer cannot make a node hold more than the block reads, and one batch
// each of nodes, code and headers. The block is then validated with the spool, as with
// any witness, and the ledger never waits for the network.
package gather

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"golang.org/x/sync/singleflight"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/peers"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/proof"
)

// Gatherer is safe for concurrent use.
type Gatherer struct {
	Rules   *params.ChainConfig
	Ledger  *ledger.Ledger
	Store   *store.Store
	Network *peers.Network
	Log     *slog.Logger

	spools     spool.Shelf[common.Hash] // what each block has read so far, for the next attempt
	rehearsals singleflight.Group
	lastStuck  atomic.Uint64 // the block that the user was last warned of
}

// Request names a witness.
type Request struct {
	Block  *types.Block
	Kind   protocol.WitnessKind
	Parent *chain.State // what the block is to be validated on; nil for no cache
}

func (r Request) ref() blockid.Ref {
	return blockid.Ref{Number: r.Block.NumberU64(), Hash: r.Block.Hash()}
}

// Ask offers the candidates' witnesses until accept takes one, and returns the peer
// who sent that, or the last of its parts. None is held against its sender.
func (g *Gatherer) Ask(ctx context.Context, candidates []*protocol.Peer, request Request, accept func(ledger.Witness) error) (sender *protocol.Peer, err error) {
	type answer struct {
		peer    *protocol.Peer
		encoded []byte
	}
	var mu sync.Mutex
	var holders []*protocol.Peer // of a witness that is too large
	var tooLarge error
	note := func(peer *protocol.Peer, err error) error {
		if errors.Is(err, proof.ErrTooLarge) {
			mu.Lock()
			defer mu.Unlock()
			holders, tooLarge = append(holders, peer), err
		}
		return err
	}
	query := protocol.GetWitness{Block: request.ref(), Kind: request.Kind, Limit: uint64(g.Ledger.WitnessLimit())}
	err = peers.Ask(ctx, g.Network, candidates,
		func(ctx context.Context, peer *protocol.Peer) (answer, error) {
			encoded, err := peer.Witness(ctx, query)
			return answer{peer, encoded}, note(peer, err)
		},
		func(a answer) error {
			witness, err := ledger.OpenWitness(a.encoded, g.Ledger.WitnessLimit())
			if note(a.peer, err) == nil {
				err = accept(witness)
			}
			if err == nil {
				sender = a.peer
			}
			return err
		})
	if err == nil || tooLarge == nil || ctx.Err() != nil {
		return sender, err
	}

	holders = slices.DeleteFunc(holders, func(peer *protocol.Peer) bool { return peer.Version() < protocol.Version4 })
	if len(holders) == 0 {
		if g.lastStuck.Swap(query.Block.Number) != query.Block.Number {
			g.Log.Warn("A witness is past the limit, and no peer sends it in parts; update the peers, or raise --max-witness",
				"block", query.Block.Number, "hash", query.Block.Hash.TerminalString(), "err", tooLarge)
		}
		return nil, tooLarge
	}
	got, err := g.inParts(ctx, holders, request)
	if err == nil {
		err = accept(got.witness)
	}
	if err != nil {
		return nil, fmt.Errorf("the witness in parts: %w", err)
	}
	return got.sender, nil
}

type gathered struct {
	witness ledger.Witness
	sender  *protocol.Peer
}

// inParts rehearses a block once for all who ask meanwhile.
func (g *Gatherer) inParts(ctx context.Context, holders []*protocol.Peer, request Request) (gathered, error) {
	key := fmt.Sprintf("%v %d %p", request.ref(), request.Kind, request.Parent)
	got, err, _ := g.rehearsals.Do(key, func() (any, error) { return g.rehearse(ctx, holders, request) })
	return got.(gathered), err
}

func (g *Gatherer) rehearse(ctx context.Context, holders []*protocol.Peer, request Request) (gathered, error) {
	ref := request.ref()
	held := g.spools.Get(ref.Hash)
	if held == nil {
		scratch, err := g.Store.Scratch()
		if err != nil {
			return gathered{}, err
		}
		held = spool.New(scratch)
		g.spools.Put(ref.Hash, held)
		g.Log.Info("Fetching a large witness in parts", "block", ref.Number, "hash", ref.Hash.TerminalString())
	}
	remote := newBatches(ctx, holders, protocol.GetParts{Block: ref, Kind: request.Kind}, g.Ledger.WitnessLimit())
	// A verdict is for the ledger to find again, and to remember.
	_, err := ledger.Rehearse(ctx, g.Rules, request.Parent, request.Block, held.Recording(remote))
	if err != nil && !errors.As(err, new(*chain.InvalidBlockError)) && !errors.As(err, new(*chain.BodyError)) {
		return gathered{}, err
	}
	return gathered{ledger.Witness{Index: held, Bytes: held.Size(), WireBytes: remote.wireBytes}, remote.holders[0]}, nil
}
