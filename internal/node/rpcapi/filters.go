package rpcapi

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/big"
	"slices"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/eth/filters"
	"github.com/ethereum/go-ethereum/rpc"
)

const (
	maxFilters     = 1000
	filterLifetime = 5 * time.Minute // since it was last polled
)

var errNoFilter = errors.New("filter not found")

// A filter is a bookmark in the chain. It collects nothing between polls.
type filter struct {
	query  *filters.FilterCriteria // nil for a filter of blocks
	seen   common.Hash
	polled time.Time
}

type filterSet struct {
	now func() time.Time

	mu   sync.Mutex
	byID map[rpc.ID]*filter
}

func newFilterSet(now func() time.Time) *filterSet {
	return &filterSet{now: now, byID: make(map[rpc.ID]*filter)}
}

// lock locks the set and drops the filters that their clients have abandoned.
func (s *filterSet) lock() (unlock func()) {
	s.mu.Lock()
	now := s.now()
	maps.DeleteFunc(s.byID, func(_ rpc.ID, f *filter) bool { return now.Sub(f.polled) > filterLifetime })
	return s.mu.Unlock
}

func (s *filterSet) add(query *filters.FilterCriteria, head common.Hash) (rpc.ID, error) {
	defer s.lock()()
	if len(s.byID) >= maxFilters {
		return "", fmt.Errorf("too many filters (max %d)", maxFilters)
	}
	id := rpc.NewID()
	s.byID[id] = &filter{query, head, s.now()}
	return id, nil
}

func (api *ethAPI) NewBlockFilter() (rpc.ID, error) {
	return api.filters.add(nil, api.backend.Head().Hash())
}

func (api *ethAPI) NewFilter(query filters.FilterCriteria) (rpc.ID, error) {
	if err := checkQuery(query); err != nil {
		return "", err
	}
	from, to := api.watchedBound(query.FromBlock), api.watchedBound(query.ToBlock)
	switch {
	case from == rpc.PendingBlockNumber || to == rpc.PendingBlockNumber:
		return "", errPendingLogs
	case to == rpc.LatestBlockNumber && (from == to || from >= 0), 0 <= from && from <= to:
		return api.filters.add(&query, api.backend.Head().Hash())
	}
	return "", errBlockRange
}

func (api *ethAPI) watchedBound(bound *big.Int) rpc.BlockNumber {
	if bound == nil {
		return rpc.LatestBlockNumber
	}
	if number := rpc.BlockNumber(bound.Int64()); number != rpc.EarliestBlockNumber {
		return number
	}
	return rpc.BlockNumber(api.backend.Oldest())
}

func (api *ethAPI) UninstallFilter(id rpc.ID) bool {
	defer api.filters.lock()()
	_, found := api.filters.byID[id]
	delete(api.filters.byID, id)
	return found
}

func (api *ethAPI) GetFilterLogs(ctx context.Context, id rpc.ID) ([]*types.Log, error) {
	unlock := api.filters.lock()
	f := api.filters.byID[id]
	unlock()
	if f == nil || f.query == nil {
		return nil, errNoFilter
	}
	return api.GetLogs(ctx, *f.query)
}

// GetFilterChanges returns block hashes or logs, according to the kind of filter.
func (api *ethAPI) GetFilterChanges(id rpc.ID) (any, error) {
	defer api.filters.lock()()
	f := api.filters.byID[id]
	if f == nil {
		return nil, errNoFilter
	}
	head := api.backend.Head().Hash()
	left, joined, ok := api.route(f.seen, head)
	if !ok {
		// Clients answer this error with a new filter, which is all that they can do.
		delete(api.filters.byID, id)
		return nil, errNoFilter
	}
	f.seen, f.polled = head, api.filters.now()
	if f.query == nil {
		hashes := make([]common.Hash, len(joined))
		for i, block := range joined {
			hashes[i] = block.Hash()
		}
		return hashes, nil
	}
	logs, err := api.watchedLogs(left, *f.query)
	if err != nil {
		return nil, err
	}
	for _, log := range logs {
		log.Removed = true
	}
	added, err := api.watchedLogs(joined, *f.query)
	return append(logs, added...), err
}

func (api *ethAPI) watchedLogs(blocks []*types.Block, query filters.FilterCriteria) (logs []*types.Log, err error) {
	logs = []*types.Log{}
	from, to := api.watchedBound(query.FromBlock), api.watchedBound(query.ToBlock)
	for _, block := range blocks {
		// "latest" is negative and bounds nothing.
		if number := rpc.BlockNumber(block.NumberU64()); number < from || to >= 0 && number > to {
			continue
		}
		if logs, err = api.appendLogs(logs, block, query); err != nil {
			return nil, err
		}
	}
	return logs, nil
}

// route returns, oldest first, the blocks that the chain left and joined as its
// head went from one block to another. It fails if some are no longer kept.
func (api *ethAPI) route(from, to common.Hash) (left, joined []*types.Block, ok bool) {
	for from != to {
		old, recent := api.backend.Block(from), api.backend.Block(to)
		switch {
		case old == nil || recent == nil:
			return nil, nil, false
		case old.NumberU64() > recent.NumberU64():
			left, from = append(left, old), old.ParentHash()
		default:
			joined, to = append(joined, recent), recent.ParentHash()
		}
	}
	slices.Reverse(left)
	slices.Reverse(joined)
	return left, joined, true
}
