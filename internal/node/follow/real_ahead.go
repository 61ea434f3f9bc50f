package follow

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/peers"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/internal/stall"
)

// aheadBytes is the room for the witnesses that are fetched ahead. Their sizes are
// not known until they come, so each is taken to be as large as the last block's.
const aheadBytes = 32 << 20

var errNotAhead = errors.New("no witness was fetched ahead")

// aheadFetcher is a Fetcher that can get some witnesses without the parent's cache.
type aheadFetcher interface {
	// witnessAhead returns the witness that Witness would offer first on a cache of
	// that origin. Nothing has shown that it is enough.
	witnessAhead(ctx context.Context, block *types.Block, origin blockid.Ref) (ledger.Witness, error)
}

// prefetch does for a block of a gap all that needs no parent, while earlier blocks
// are validated: it gets the block, recovers its senders, and opens a witness.
//
//	anchor ─ o ─ o ─ o ─ o ─ o ─ o ─ … ─ goal
//	         │   └ prefetches ┘
//	         the job, which takes over its block's prefetch
//
// It is a guess. Its failure counts for nothing, and the job then asks as if there
// had been none. It sends Run no event, since Run is busy with an import.
type prefetch struct {
	cancel   context.CancelFunc
	hasBlock chan struct{}       // closed once the block is in Real.bodies, or cannot be had
	witness  chan ledger.Witness // gets at most one, and is closed
}

// prefetchKey has the origin, because a stripped witness fits no cache of another.
type prefetchKey struct {
	hash   common.Hash
	origin blockid.Ref
}

// planPrefetches serves the newest goal that has a gap and is getting on, and drops
// all other prefetches. So there are never more than lookAhead.
func (r *Real) planPrefetches(ways []*way) {
	var wanted []prefetchKey
	if i := slices.IndexFunc(ways, func(w *way) bool {
		return w.purpose != forPeer && w.footing == onCache && len(w.links) > 1 && w.next().failures == 0
	}); i >= 0 {
		links, origin := ways[i].ahead(), r.Ledger.OriginOf(ways[i].branch)
		for _, l := range slices.Backward(links[max(0, len(links)-lookAhead):]) {
			if !l.stored && !l.running() {
				wanted = append(wanted, prefetchKey{l.hash, origin})
			}
		}
	}
	maps.DeleteFunc(r.prefetches, func(key prefetchKey, p *prefetch) bool {
		unwanted := !slices.Contains(wanted, key)
		if unwanted {
			p.cancel()
		}
		return unwanted
	})
	for _, key := range wanted {
		if r.prefetches[key] == nil && (len(r.prefetches)+1)*r.witnessBytes <= aheadBytes {
			r.prefetches[key] = r.startPrefetch(key)
		}
	}
}

func (r *Real) startPrefetch(key prefetchKey) *prefetch {
	ctx, cancel := context.WithCancel(r.ctx)
	p := &prefetch{cancel, make(chan struct{}), make(chan ledger.Witness, 1)}
	r.jobs.Go(func() {
		defer close(p.witness)
		block, err := r.block(ctx, key.hash)
		if close(p.hasBlock); err != nil {
			return
		}
		r.jobs.Go(func() { chain.RecoverSenders(r.Rules, block) })
		if fetcher, able := r.fetcher.(aheadFetcher); able {
			ctx, cancel := stall.WithTimeout(ctx, r.patience)
			defer cancel()
			if witness, err := fetcher.witnessAhead(ctx, block, key.origin); err == nil {
				p.witness <- witness
			}
		}
	})
	return p
}

// takePrefetch returns a block's prefetch, which the caller must cancel. If there is
// none, it returns one that has found nothing.
func (r *Real) takePrefetch(key prefetchKey) *prefetch {
	p := r.prefetches[key]
	if delete(r.prefetches, key); p == nil {
		p = &prefetch{func() {}, make(chan struct{}), make(chan ledger.Witness)}
		close(p.hasBlock)
		close(p.witness)
	}
	return p
}

// offer waits for the witness, and returns nil if accept takes it.
func (p *prefetch) offer(ctx context.Context, accept Accept) error {
	defer context.AfterFunc(ctx, p.cancel)()
	if witness, found := <-p.witness; found {
		return accept(witness)
	}
	return errNotAhead
}

// witnessAhead takes only a whole witness, since parts are found by executing the
// block. It asks no peer that is short of the block: that would wait for it, and
// hold up our other requests meanwhile.
func (p *peerFetcher) witnessAhead(ctx context.Context, block *types.Block, origin blockid.Ref) (witness ledger.Witness, err error) {
	candidates := p.all()
	if p.Needs == protocol.Stripped {
		candidates = p.ofOrigin(origin)
	}
	candidates = slices.DeleteFunc(candidates, func(peer *protocol.Peer) bool { return peer.Head().Number < block.NumberU64() })
	limit := min(p.Ledger.WitnessLimit(), aheadBytes)
	query := protocol.GetWitness{Block: blockid.Of(block.Header()), Kind: p.Needs, Limit: uint64(limit)}
	err = peers.Ask(ctx, p.Network, candidates,
		func(ctx context.Context, peer *protocol.Peer) ([]byte, error) { return peer.Witness(ctx, query) },
		func(encoded []byte) (err error) {
			witness, err = ledger.OpenWitness(encoded, limit)
			return err
		})
	return witness, err
}

// witnessAhead asks only an upstream that has served the last witness. It never asks
// for proofs: without the parent's cache it would need those of the hits as well.
func (u *Upstream) witnessAhead(ctx context.Context, block *types.Block, _ blockid.Ref) (ledger.Witness, error) {
	if !u.serves.Load() {
		return ledger.Witness{}, errNotAhead
	}
	entry := u.entry(block.Hash())
	select {
	case entry.turn <- struct{}{}:
		defer func() { <-entry.turn }()
	case <-ctx.Done():
		return ledger.Witness{}, ctx.Err()
	}
	if entry.proved {
		return ledger.Witness{}, errNotAhead
	}
	if entry.witness == nil {
		if err := u.ownWitness(ctx, block, func(witness spool.Witness) error {
			entry.witness = witness
			return nil
		}); err != nil {
			return ledger.Witness{}, err
		}
	}
	return ledger.Indexed(entry.witness), nil
}

// ownWitness asks for the upstream's own witness, and notes whether it serves them.
func (u *Upstream) ownWitness(ctx context.Context, block *types.Block, accept func(spool.Witness) error) error {
	err := u.client.Guessing().SpooledWitness(ctx, block.Header(), u.Store.Scratch, func(witness spool.Witness) error {
		u.serves.Store(true) // before the import, after which the next prefetches begin
		return accept(witness)
	})
	if err != nil && !errors.Is(context.Cause(ctx), context.Canceled) {
		u.serves.Store(false)
	}
	return err
}
