package follow

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/protocol"
)

// A head is announced in a few bytes, so a node often hears of a block while its
// producer's push is still on the way. To fetch it then would bring it twice, over a
// link that is already the bottleneck. But to wait for a push that is not coming costs
// that time at every hop. The lottery tells the two apart: a peer owes a push if it has
// won a slot since the last block that it pushed.
const maxGrace = 500 * time.Millisecond

// On a limited link the grace grows by the time for a push. The less sure that is, the
// fewer bytes are allowed for.
const (
	// The winner has announced a head that we lack.
	owedBytes = 512 << 10
	// It has not. Either it made no block, or the announcement waits behind another message.
	likelyBytes = 128 << 10
	// A producer with such a head has yet to push, so its slots are not known.
	guessedBytes = 32 << 10
)

// debt is what a peer's pushes say of those to come. It is safe for concurrent use.
type debt struct {
	mu       sync.Mutex
	producer *common.Address // of its last block; nil before the first
	settled  uint64          // the last slot for which no more is expected
	parents  []common.Hash   // of its blocks that wait in the inbox, or are being imported
}

// awaitPushes waits, for a limited time, until the pushes that are owed have been
// imported. It reports whether there is no more need to fetch a head.
func (d *Devnet) awaitPushes(ctx context.Context, head blockid.Ref) bool {
	slot, started := d.schedule.SlotAt(time.Now()), time.Now()
	for {
		changed := d.Ledger.Changed()
		if !head.Better(d.Ledger.HeadRef()) {
			return true
		}
		inboxes, bytes := d.openInboxes(), 0
		for _, in := range inboxes {
			bytes = max(bytes, in.expected(slot))
		}
		if bytes == 0 {
			return false
		}
		select {
		case <-changed:
		case <-d.wake:
		case <-time.After(min(d.schedule.BlockTime()/2, maxGrace) + d.Network.Transit(bytes) - time.Since(started)):
			for _, in := range inboxes {
				in.forgive(slot)
			}
			return false
		case <-ctx.Done():
			return true
		}
	}
}

// expected returns how many bytes to allow for the peer's blocks up to a slot, or 0 if
// none is on its way into the ledger.
func (in *Inbox) expected(slot uint64) int {
	d, debt, head := in.devnet, &in.debt, in.peer.Head()
	// A rival that has lost may yet be the parent of the next block.
	news := head.Number >= d.Ledger.HeadRef().Number && !d.Ledger.Retains(head.Hash)
	debt.mu.Lock()
	defer debt.mu.Unlock()
	won := debt.producer != nil && d.schedule.NextWin(*debt.producer, debt.settled) <= slot
	switch {
	case won && news, slices.ContainsFunc(debt.parents, d.Ledger.Retains):
		return owedBytes
	case won:
		return likelyBytes
	case news && debt.producer == nil && debt.settled < slot && in.peer.Role() == protocol.Producer:
		if len(d.Network.WithRoles(protocol.Producer)) >= d.schedule.Producers() {
			return owedBytes // whoever made the block is a peer
		}
		return guessedBytes
	}
	return 0
}

// forgive stops expecting the peer's blocks up to a slot. A winner may have made none.
func (in *Inbox) forgive(slot uint64) {
	in.debt.mu.Lock()
	defer in.debt.mu.Unlock()
	in.debt.settled = max(in.debt.settled, slot)
}

// account brings the debt up to date with the waiting blocks.
func (in *Inbox) account() {
	debt := &in.debt
	debt.mu.Lock()
	defer debt.mu.Unlock()
	debt.parents = debt.parents[:0]
	for _, block := range in.waiting {
		header := block.Sealed.Header
		debt.producer, debt.settled = new(header.Coinbase), max(debt.settled, in.devnet.schedule.Slot(header))
		debt.parents = append(debt.parents, header.ParentHash)
	}
	in.devnet.Wake()
}
