package follow

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/node/protocol"
)

// What does not fit in these limits is dropped. If it matters, a peer's head
// will lead to it.
const (
	inboxBlocks     = 16 // not yet looked at; as many again may wait for their parents
	inboxBytes      = 16 << 20
	allInboxesBytes = 48 << 20
	orphanLifetime  = 10 * time.Second
	// seatBlocks is the number of pushed blocks that are validated for one
	// producer at one height. An honest producer makes one.
	seatBlocks = 2
)

type seat struct {
	producer common.Address
	number   uint64
}

// Inbox holds the blocks that one peer has pushed. Each peer has its own, so a
// flood or a bad copy from one costs the others nothing.
type Inbox struct {
	follower *Follower
	peer     *protocol.Peer
	arrived  chan *protocol.Block
	bytes    atomic.Int64
	waiting  []waitingBlock // oldest first; Run's own
}

type waitingBlock struct {
	*protocol.Block
	hash  common.Hash
	since time.Time
}

// NewInbox returns a peer's inbox. It must be closed.
func (f *Follower) NewInbox(peer *protocol.Peer) *Inbox {
	return &Inbox{follower: f, peer: peer, arrived: make(chan *protocol.Block, inboxBlocks)}
}

// Put takes a pushed block, or drops it. It does not wait.
func (in *Inbox) Put(block *protocol.Block) {
	if own, all := in.charge(block.Size()); own <= inboxBytes && all <= allInboxesBytes {
		select {
		case in.arrived <- block:
			return
		default:
		}
	}
	in.charge(-block.Size())
}

func (in *Inbox) charge(bytes int) (own, all int64) {
	return in.bytes.Add(int64(bytes)), in.follower.queuedBytes.Add(int64(bytes))
}

// Close gives back the inbox's share of the limits, once Put and Run have returned.
func (in *Inbox) Close() { in.charge(-int(in.bytes.Load())) }

// Run imports each block as soon as its parent has a cache. It returns when ctx
// ends, or with the peer's fault.
func (in *Inbox) Run(ctx context.Context) error {
	for {
		changed := in.follower.Ledger.Changed()
		if err := in.importReady(ctx); err != nil {
			return err
		}
		select {
		case block := <-in.arrived:
			if err := in.follower.check(block); err != nil {
				return err
			}
			if len(in.waiting) == inboxBlocks {
				in.remove(0)
			}
			in.waiting = append(in.waiting, waitingBlock{block, block.Sealed.Header.Hash(), time.Now()})
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// importReady makes one pass. An import changes the ledger, which starts the next.
func (in *Inbox) importReady(ctx context.Context) error {
	f := in.follower
	for i := 0; i < len(in.waiting); {
		block := in.waiting[i]
		ready := f.Ledger.Retains(block.Sealed.Header.ParentHash)
		if !ready && time.Since(block.since) < orphanLifetime {
			i++
			continue
		}
		if ready && !f.Ledger.Retains(block.hash) && f.takeSeat(block) {
			if err := in.importBlock(ctx, block.Block); protocol.IsFault(err) {
				return err
			} else if err != nil {
				f.Log.Debug("Cannot import a pushed block", "block", block.Sealed.Header.Number, "peer", in.peer.String(), "err", err)
			}
		}
		in.remove(i)
	}
	return nil
}

func (in *Inbox) importBlock(ctx context.Context, block *protocol.Block) error {
	prepared, err := in.follower.prepare(block)
	if err != nil {
		return err
	}
	return in.follower.importFrom(ctx, in.peer, nil, prepared)
}

func (in *Inbox) remove(i int) {
	in.charge(-in.waiting[i].Size())
	in.waiting = slices.Delete(in.waiting, i, i+1)
}

func (f *Follower) takeSeat(block waitingBlock) bool {
	header := block.Sealed.Header
	key := seat{header.Coinbase, header.Number.Uint64()}
	f.mu.Lock()
	defer f.mu.Unlock()
	seated, _ := f.pushed.Get(key)
	if slices.Contains(seated, block.hash) {
		return true
	}
	if len(seated) == seatBlocks {
		return false
	}
	f.pushed.Add(key, append(seated, block.hash))
	return true
}
