package rpcapi

import (
	"cmp"
	"encoding/json"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/eth/downloader"
	"github.com/ethereum/go-ethereum/eth/filters"
	"github.com/ethereum/go-ethereum/rpc"
)

// A watch is a bookmark in the chain, or among the pool's arrivals, that serves a
// filter or a subscription. It collects nothing, so a slow client costs no memory
// and holds up no block. It is not safe for concurrent use.
type watch[T any] struct {
	// changed returns a channel that is closed once there may be more news.
	changed func() <-chan struct{}
	// news offers what has happened since the bookmark, until an item is declined.
	// The bookmark moves past those that are taken.
	news func(*meter, taker[T]) error
}

// A taker is offered an item with the size of its JSON, and reports whether it takes it.
type taker[T any] func(item T, size int) bool

var errLost = errors.New("the node no longer keeps the blocks since the last poll")

// gather takes news until they fill a room, and reports whether there may be more.
// An error is left for the next time if there are news before it.
func (w watch[T]) gather(m *meter, room int) (news []T, more bool, err error) {
	news = []T{}
	err = w.news(m, func(item T, size int) bool {
		if more = m.written >= room || m.write(size) != nil; !more {
			news = append(news, item)
		}
		return !more
	})
	if err = cmp.Or(m.err, err); len(news) == 0 {
		return news, more, err
	}
	return news, more || err != nil, nil
}

// A move is a block that the chain left or joined.
type move struct {
	block common.Hash
	left  bool
}

// maxJoined bounds the blocks that a watch lists ahead of its bookmark.
const maxJoined = 128

// movesSince returns the blocks that the chain has left since one, and then some that
// it has joined, each oldest first. They lead to the header that it returns.
func movesSince(chain Chain, seen *types.Header) ([]move, *types.Header, error) {
	goal := chain.Head()
	if next := seen.Number.Uint64() + maxJoined; goal.Number.Uint64() > next {
		hash, _ := chain.CanonicalHash(next)
		goal = chain.Header(hash)
	}
	var left, joined []move
	for old, recent := seen, goal; old != nil && recent != nil; {
		switch {
		case old.Hash() == recent.Hash():
			slices.Reverse(left)
			slices.Reverse(joined)
			return append(left, joined...), goal, nil
		case old.Number.Cmp(recent.Number) > 0:
			left, old = append(left, move{old.Hash(), true}), chain.Header(old.ParentHash)
		default:
			joined, recent = append(joined, move{recent.Hash(), false}), chain.Header(recent.ParentHash)
		}
	}
	return nil, seen, errLost
}

// watchChain makes news of each block that the chain leaves or joins. Tell reports
// whether all of a block's were taken. If not, it is called for that block again.
func watchChain[T any](chain Chain, tell func(m *meter, header *types.Header, left bool, take taker[T]) (bool, error)) watch[T] {
	var moves []move
	seen := chain.Head() // where the moves lead
	return watch[T]{chain.Changed, func(m *meter, take taker[T]) (err error) {
		for ; m.take(0) == nil; moves = moves[1:] {
			if len(moves) == 0 {
				if moves, seen, err = movesSince(chain, seen); len(moves) == 0 {
					return err
				}
			}
			header := chain.Header(moves[0].block)
			if header == nil {
				return errLost
			}
			if done, err := tell(m, header, moves[0].left, take); !done {
				return err
			}
		}
		return m.err
	}}
}

func watchHeads[T any](chain Chain, show func(*types.Header) (item T, size int)) watch[T] {
	return watchChain(chain, func(_ *meter, header *types.Header, left bool, take taker[T]) (bool, error) {
		return left || take(show(header)), nil
	})
}

// watchLogs tells first of the logs that were removed, and then of those that were added.
func (api *ethAPI) watchLogs(query filters.FilterCriteria) (none watch[*types.Log], err error) {
	if err := checkQuery(query); err != nil {
		return none, err
	}
	from, to := boundOf(query.FromBlock, api.backend.First()), boundOf(query.ToBlock, api.backend.First())
	switch {
	case from == rpc.PendingBlockNumber || to == rpc.PendingBlockNumber:
		return none, errPendingLogs
	case to == rpc.LatestBlockNumber && (from == to || from >= 0), 0 <= from && from <= to:
	default:
		return none, errBlockRange
	}
	next := 0 // the bookmark among a block's logs
	return watchChain(api.backend, func(m *meter, header *types.Header, left bool, take taker[*types.Log]) (bool, error) {
		// "latest" is negative and bounds nothing.
		if number := rpc.BlockNumber(header.Number.Int64()); number < from || to >= 0 && number > to || !mayMatch(header.Bloom, query) {
			return true, nil
		}
		done := true
		err := api.history.eachLog(m, header.Hash(), next, func(log *types.Log) bool {
			if matches(log, query) {
				shown := *log
				shown.Removed = left
				done = take(&shown, logSize(log))
			}
			if done {
				next++
			}
			return done
		})
		if err != nil {
			return false, cmp.Or(m.err, errLost)
		}
		if done {
			next = 0
		}
		return done, nil
	}), nil
}

// watchReceipts makes one item of each new block's receipts: those of some transactions,
// or of all if none is named. A block that has none of them makes no item.
func (api *ethAPI) watchReceipts(hashes []common.Hash) watch[[]*receiptJSON] {
	wanted := func(tx *types.Transaction) bool { return len(hashes) == 0 || slices.Contains(hashes, tx.Hash()) }
	return watchChain(api.backend, func(m *meter, header *types.Header, left bool, take taker[[]*receiptJSON]) (bool, error) {
		if left {
			return true, nil
		}
		defer func(before int) { m.free(m.working - before) }(m.working)
		block, err := api.history.block(m, header.Hash())
		if block == nil {
			return false, cmp.Or(err, errLost)
		}
		if !slices.ContainsFunc(block.Transactions(), wanted) {
			return true, nil
		}
		receipts, err := api.history.receipts(m, block)
		if err != nil {
			return false, cmp.Or(m.err, errLost)
		}
		var shown []*receiptJSON
		size := 0
		for i, tx := range block.Transactions() {
			if !wanted(tx) {
				continue
			}
			if err := m.take(receiptFields); err != nil {
				return false, err
			}
			shown, size = append(shown, newReceiptJSON(api.backend.Config(), tx, receipts[i])), size+receiptSize(receipts[i])
		}
		return take(shown, size), nil
	})
}

// syncInterval is how often a watch asks whether the node is syncing. No event tells
// that, since a node can fall behind while its head stands still.
const syncInterval = time.Second

// syncStatus is go-ethereum's report of a sync, or false in JSON if there is none.
type syncStatus downloader.SyncingResult

func (s syncStatus) MarshalJSON() ([]byte, error) {
	if !s.Syncing {
		return json.Marshal(false)
	}
	return json.Marshal(downloader.SyncingResult(s))
}

// watchSync tells how the node stands, at first and whenever that has changed.
func watchSync(backend Backend) watch[syncStatus] {
	const statusJSON = 1000
	var told *syncStatus
	later := func() <-chan struct{} {
		due := make(chan struct{})
		time.AfterFunc(syncInterval, func() { close(due) })
		return due
	}
	return watch[syncStatus]{later, func(m *meter, take taker[syncStatus]) error {
		var status syncStatus
		if highest, syncing := backend.Syncing(); syncing {
			status.Syncing = true
			status.Status = ethereum.SyncProgress{StartingBlock: backend.Oldest(), CurrentBlock: backend.Head().Number.Uint64(), HighestBlock: highest}
		}
		if (told == nil || *told != status) && take(status, statusJSON) {
			told = &status
		}
		return m.err
	}}
}

// watchArrivals makes news of each transaction that begins to wait. Tell reports
// whether they were taken.
func watchArrivals[T any](arrivals *Arrivals, tell func(*meter, common.Hash, taker[T]) bool) watch[T] {
	seen := arrivals.total()
	return watch[T]{arrivals.changed, func(m *meter, take taker[T]) error {
		for {
			hash, place, found := arrivals.after(seen)
			if !found || !tell(m, hash, take) {
				return m.err
			}
			seen = place
		}
	}}
}

func (api *ethAPI) watchPendingHashes() watch[common.Hash] {
	return watchArrivals(api.arrivals, func(_ *meter, hash common.Hash, take taker[common.Hash]) bool { return take(hash, hashJSON) })
}

// watchPending leaves out a transaction that has been replaced in the meantime.
func (api *ethAPI) watchPending() watch[*transactionJSON] {
	return watchArrivals(api.arrivals, func(m *meter, hash common.Hash, take taker[*transactionJSON]) bool {
		defer func(before int) { m.free(m.working - before) }(m.working)
		tx, err := api.transaction(m, hash)
		return err == nil && (tx == nil || take(api.showPending(tx), transactionSize(tx)))
	})
}

// maxArrivals is how far a watch may fall behind the pool and miss nothing.
const maxArrivals = 1 << 14

// Arrivals remembers the hashes of the last transactions that began to wait. The
// zero value is ready, and safe for concurrent use.
type Arrivals struct {
	mu    sync.Mutex
	ring  [maxArrivals]common.Hash
	count uint64        // of all that ever arrived
	next  chan struct{} // nil while nobody waits
}

// Add notes a transaction. It does not wait for any client.
func (a *Arrivals) Add(tx *types.Transaction) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.ring[a.count%maxArrivals] = tx.Hash()
	a.count++
	if a.next != nil {
		close(a.next)
		a.next = nil
	}
}

func (a *Arrivals) total() uint64 {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.count
}

// after returns the oldest that is remembered after the first so many, and how many
// there were with it.
func (a *Arrivals) after(seen uint64) (hash common.Hash, place uint64, found bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	next := max(seen, a.count-min(a.count, maxArrivals))
	return a.ring[next%maxArrivals], next + 1, next < a.count
}

func (a *Arrivals) changed() <-chan struct{} {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.next == nil {
		a.next = make(chan struct{})
	}
	return a.next
}
