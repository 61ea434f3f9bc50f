package rpcapi

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/eth/filters"
	"github.com/ethereum/go-ethereum/rpc"
)

const (
	maxFilters = 1000 // by their [places]
	// pollBytes of news end a poll. The next one gets the rest.
	pollBytes      = 16 << 20
	filterLifetime = 5 * time.Minute // since it was last polled
)

var errNoFilter = errors.New("filter not found")

// A filter is a watch that its client polls.
type filter struct {
	query  *filters.FilterCriteria // nil unless it is a filter of logs
	polled time.Time               // guarded by the set

	mu   sync.Mutex
	news func(*meter) (any, error) // a list, of what depends on the kind of filter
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

func install[T any](s *filterSet, w watch[T], query *filters.FilterCriteria) (rpc.ID, error) {
	defer s.lock()()
	taken := places(query)
	for _, f := range s.byID {
		taken += places(f.query)
	}
	if taken > maxFilters {
		return "", fmt.Errorf("too many filters (max %d)", maxFilters)
	}
	id := rpc.NewID()
	s.byID[id] = &filter{query: query, polled: s.now(), news: func(m *meter) (any, error) {
		news, _, err := w.gather(m, pollBytes)
		return news, err
	}}
	return id, nil
}

// poll returns a filter, or nil, and starts its lifetime anew.
func (s *filterSet) poll(id rpc.ID) *filter {
	defer s.lock()()
	f := s.byID[id]
	if f != nil {
		f.polled = s.now()
	}
	return f
}

func (api *ethAPI) NewBlockFilter() (rpc.ID, error) {
	return install(api.filters, watchHeads(api.backend, func(header *types.Header) (common.Hash, int) { return header.Hash(), hashJSON }), nil)
}

func (api *ethAPI) NewPendingTransactionFilter(full *bool) (rpc.ID, error) {
	if valueOr(full, false) {
		return install(api.filters, api.watchPending(), nil)
	}
	return install(api.filters, api.watchPendingHashes(), nil)
}

func (api *ethAPI) NewFilter(query filters.FilterCriteria) (rpc.ID, error) {
	w, err := api.watchLogs(query)
	if err != nil {
		return "", err
	}
	return install(api.filters, w, &query)
}

func (api *ethAPI) UninstallFilter(id rpc.ID) bool {
	defer api.filters.lock()()
	_, found := api.filters.byID[id]
	delete(api.filters.byID, id)
	return found
}

func (api *ethAPI) GetFilterLogs(ctx context.Context, id rpc.ID) ([]*types.Log, error) {
	f := api.filters.poll(id)
	if f == nil || f.query == nil {
		return nil, errNoFilter
	}
	return api.GetLogs(ctx, *f.query)
}

// GetFilterChanges returns hashes, logs or transactions, according to the kind of filter.
func (api *ethAPI) GetFilterChanges(ctx context.Context, id rpc.ID) (any, error) {
	f := api.filters.poll(id)
	if f == nil {
		return nil, errNoFilter
	}
	rest(ctx)
	f.mu.Lock()
	defer f.mu.Unlock()
	news, err := metered(ctx, api, readTimeout, f.news)
	if errors.Is(err, errLost) {
		// Clients answer this error with a new filter, which is all that they can do.
		api.UninstallFilter(id)
		return nil, fmt.Errorf("%w: %w", errNoFilter, err)
	}
	return news, err
}
