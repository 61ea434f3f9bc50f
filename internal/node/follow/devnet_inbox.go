package follow

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/lru"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/protocol"
)

// What does not fit in these limits is dropped. If it matters, a peer's head
// will lead to it.
const (
	inboxBlocks     = 16 // not yet looked at; as many again may wait for their parents
	inboxBytes      = 16 << 20
	allInboxesBytes = 48 << 20
	orphanLifetime  = 10 * time.Second
	// blocksPerAuthorship is the number of blocks that are validated for one
	// producer at one height, if they are pushed or are to vouch for others. An
	// honest producer makes one.
	blocksPerAuthorship = 2
)

// authorship is one producer at one height.
type authorship struct {
	producer common.Address
	number   uint64
}

// pushes is what a follower keeps of all inboxes.
type pushes struct {
	queuedBytes atomic.Int64

	opening sync.Mutex
	open    []*Inbox

	admitting sync.Mutex
	pushed    *lru.Cache[authorship, []common.Hash]
}

// QueuedBytes returns the size of the pushed blocks that wait to be imported.
func (d *Devnet) QueuedBytes() int64 { return d.queuedBytes.Load() }

// Inbox holds the blocks that one peer has pushed. Each peer has its own, so a
// flood or a bad copy from one costs the others nothing.
type Inbox struct {
	devnet  *Devnet
	peer    *protocol.Peer
	arrived chan *protocol.Block
	bytes   atomic.Int64
	debt    debt
	waiting []waitingBlock // oldest first; Run's own
}

type waitingBlock struct {
	*protocol.Block
	hash  common.Hash
	since time.Time
}

// NewInbox returns a peer's inbox. It must be closed.
func (d *Devnet) NewInbox(peer *protocol.Peer) *Inbox {
	in := &Inbox{devnet: d, peer: peer, arrived: make(chan *protocol.Block, inboxBlocks)}
	in.forgive(d.schedule.SlotAt(time.Now()))
	d.opening.Lock()
	defer d.opening.Unlock()
	d.open = append(d.open, in)
	return in
}

func (d *Devnet) openInboxes() []*Inbox {
	d.opening.Lock()
	defer d.opening.Unlock()
	return slices.Clone(d.open)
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
	return in.bytes.Add(int64(bytes)), in.devnet.queuedBytes.Add(int64(bytes))
}

// Close gives back the inbox's share of the limits, once Put and Run have returned.
func (in *Inbox) Close() {
	in.charge(-int(in.bytes.Load()))
	d := in.devnet
	d.opening.Lock()
	defer d.opening.Unlock()
	d.open = slices.DeleteFunc(d.open, func(other *Inbox) bool { return other == in })
	d.Wake()
}

// Run imports each block as soon as its parent has a cache. It returns when ctx
// ends, or with the peer's fault.
func (in *Inbox) Run(ctx context.Context) error {
	for {
		changed := in.devnet.Ledger.Changed()
		if err := in.importReady(ctx); err != nil {
			return err
		}
		select {
		case block := <-in.arrived:
			if err := in.devnet.check(block); err != nil {
				return err
			}
			if len(in.waiting) == inboxBlocks {
				in.remove(0)
			}
			in.waiting = append(in.waiting, waitingBlock{block, block.Sealed.Header.Hash(), time.Now()})
			in.account()
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// importReady makes one pass. An import changes the ledger, which starts the next.
func (in *Inbox) importReady(ctx context.Context) error {
	d := in.devnet
	for i := 0; i < len(in.waiting); {
		block := in.waiting[i]
		ready := d.Ledger.Retains(block.Sealed.Header.ParentHash)
		if !ready && time.Since(block.since) < orphanLifetime {
			i++
			continue
		}
		if ready && !d.Ledger.Retains(block.hash) && d.admit(block.Sealed.Header) {
			if err := in.importBlock(ctx, block.Block); protocol.IsFault(err) {
				return err
			} else if err != nil {
				d.Log.Debug("Cannot import a pushed block", "block", block.Sealed.Header.Number, "peer", in.peer.String(), "err", err)
			}
		}
		in.remove(i)
	}
	return nil
}

func (in *Inbox) importBlock(ctx context.Context, block *protocol.Block) error {
	prepared, err := in.devnet.prepare(block)
	if err != nil {
		return err
	}
	return in.devnet.importDelivered(ctx, nil, prepared)
}

func (in *Inbox) remove(i int) {
	in.charge(-in.waiting[i].Size())
	in.waiting = slices.Delete(in.waiting, i, i+1)
	in.account()
}

// admit reports whether a block is within its producer's blocksPerAuthorship.
func (d *Devnet) admit(header *types.Header) bool {
	key, hash := authorship{header.Coinbase, header.Number.Uint64()}, header.Hash()
	d.admitting.Lock()
	defer d.admitting.Unlock()
	admitted, _ := d.pushed.Get(key)
	if slices.Contains(admitted, hash) {
		return true
	}
	if len(admitted) == blocksPerAuthorship {
		return false
	}
	d.pushed.Add(key, append(admitted, hash))
	return true
}
