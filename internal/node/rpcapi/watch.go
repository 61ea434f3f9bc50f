package rpcapi

import (
	"errors"
	"math"
	"slices"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/eth/filters"
	"github.com/ethereum/go-ethereum/rpc"
)

// A watch is a bookmark in the chain, or among the pool's arrivals, that serves a
// filter or a subscription. It collects nothing, so a slow client costs no memory
// and holds up no block. It is not safe for concurrent use.
type watch[T any] struct {
	// changed returns a channel that is closed once there may be more news.
	changed func() <-chan struct{}
	// news returns what has happened since the bookmark, and moves that.
	news func() ([]T, error)
}

var errOutrun = errors.New("the node no longer keeps the blocks since the last poll")

// watchChain makes news of the blocks, oldest first, that the chain left and joined.
func watchChain[T any](chain Chain, tell func(left, joined []*types.Header) ([]T, error)) watch[T] {
	seen := chain.Head()
	return watch[T]{chain.Changed, func() ([]T, error) {
		var left, joined []*types.Header
		head := chain.Head()
		for old, recent := seen, head; old.Hash() != recent.Hash(); {
			if old.Number.Cmp(recent.Number) > 0 {
				left, old = append(left, old), chain.Header(old.ParentHash)
			} else {
				joined, recent = append(joined, recent), chain.Header(recent.ParentHash)
			}
			if old == nil || recent == nil {
				return nil, errOutrun
			}
		}
		slices.Reverse(left)
		slices.Reverse(joined)
		seen = head
		return tell(left, joined)
	}}
}

func watchHeads[T any](chain Chain, show func(*types.Header) T) watch[T] {
	return watchChain(chain, func(_, joined []*types.Header) ([]T, error) {
		shown := make([]T, len(joined))
		for i, header := range joined {
			shown[i] = show(header)
		}
		return shown, nil
	})
}

// watchLogs tells first of the logs that were removed, and then of those that were added.
func (api *ethAPI) watchLogs(query filters.FilterCriteria) (none watch[*types.Log], err error) {
	if err := checkQuery(query); err != nil {
		return none, err
	}
	from, to := boundOf(query.FromBlock), boundOf(query.ToBlock)
	switch {
	case from == rpc.PendingBlockNumber || to == rpc.PendingBlockNumber:
		return none, errPendingLogs
	case to == rpc.LatestBlockNumber && (from == to || from >= 0), 0 <= from && from <= to:
	default:
		return none, errBlockRange
	}
	return watchChain(api.backend, func(left, joined []*types.Header) (logs []*types.Log, err error) {
		logs = []*types.Log{}
		for i, header := range slices.Concat(left, joined) {
			// "latest" is negative and bounds nothing.
			if number := rpc.BlockNumber(header.Number.Int64()); number < from || to >= 0 && number > to {
				continue
			}
			before := len(logs)
			if logs, err = api.appendLogs(logs, header, query); err != nil {
				return nil, err
			}
			for _, log := range logs[before:] {
				log.Removed = i < len(left)
			}
		}
		return logs, nil
	}), nil
}

func (api *ethAPI) watchPendingHashes() watch[common.Hash] {
	_, seen := api.arrivals.since(math.MaxUint64)
	return watch[common.Hash]{api.arrivals.changed, func() (hashes []common.Hash, _ error) {
		hashes, seen = api.arrivals.since(seen)
		return hashes, nil
	}}
}

// watchPending leaves out a transaction that has been replaced in the meantime.
func (api *ethAPI) watchPending() watch[*transactionJSON] {
	arrived := api.watchPendingHashes()
	return watch[*transactionJSON]{arrived.changed, func() ([]*transactionJSON, error) {
		hashes, err := arrived.news()
		shown := []*transactionJSON{}
		for _, hash := range hashes {
			if tx := api.transaction(hash); tx != nil {
				shown = append(shown, api.showPending(tx))
			}
		}
		return shown, err
	}}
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

// since returns those after the first so many, and how many there have been.
func (a *Arrivals) since(seen uint64) ([]common.Hash, uint64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	hashes := []common.Hash{}
	for i := max(seen, a.count-min(a.count, maxArrivals)); i < a.count; i++ {
		hashes = append(hashes, a.ring[i%maxArrivals])
	}
	return hashes, a.count
}

func (a *Arrivals) changed() <-chan struct{} {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.next == nil {
		a.next = make(chan struct{})
	}
	return a.next
}
