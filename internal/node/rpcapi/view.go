package rpcapi

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// A view is the state after one block, for one request, and an [execution.Store]. It
// reads through a batch on the block's cache that is never frozen. What the cache
// lacks comes from the state database if the node has one, and else from a [remote].
// A fork's provider has both.
//
// A view is not safe for concurrent use.
type view struct {
	execution.Store
	*meter
	backend Backend
	history *history
	tip     tipFunc
	header  *types.Header
	cache   *statecache.Cache
	cached  bool // that is the block's own, and no empty one in its place

	source proof.Source // the state database, or what was fetched
	remote *remote      // nil if a state database has everything
}

// newView returns a view that has yet to begin. Without cached, it acts as if the
// block had no cache.
func newView(m *meter, api *ethAPI, header *types.Header, cached bool) (*view, error) {
	backend := api.backend
	v := &view{meter: m, backend: backend, history: api.history, tip: api.suggestTip, header: header}
	var err error
	if cached {
		v.cache = backend.Cache(header.Hash())
	}
	if v.cached = v.cache != nil; !v.cached {
		if v.cache, err = statecache.New(statecache.Stateless(), "", header.Root); err != nil {
			return nil, err
		}
	}
	if v.source, err = backend.FullState(header); err != nil {
		return nil, err
	}
	if v.source == nil || backend.Guesses().Remote != nil {
		v.remote = newRemote(v)
		v.source = v.remote.source()
	}
	v.source = fetch.Metered(v.source, m.countPart)
	return v, nil
}

// begin has the view read from a source, which is its own or stands before that. The
// task, if there is one, is what will be done on it.
func (v *view) begin(source proof.Source, t *task) {
	if batch := v.cache.Begin(source); v.remote == nil {
		v.Store = batch
	} else {
		v.Store = v.remote.begin(batch, t)
	}
}

// withState runs read on the state of the named block, for at most CallTimeout.
// The task, if there is one, is what read does, for a peer to do as well.
func withState[T any](ctx context.Context, api *ethAPI, name *rpc.BlockNumberOrHash, t *task, read func(*view) (T, error)) (none T, err error) {
	header, err := api.header(name)
	switch {
	case err != nil:
		return none, err
	case header == nil && name != nil && name.BlockHash != nil:
		return none, errors.New("header for hash not found")
	case header == nil:
		return none, errors.New("header not found")
	}
	return withStateOf(ctx, api, header, CallTimeout, t, read)
}

func withStateOf[T any](ctx context.Context, api *ethAPI, header *types.Header, timeout time.Duration, t *task, read func(*view) (T, error)) (T, error) {
	return metered(ctx, api, timeout, func(m *meter) (T, error) { return readState(m, api, header, t, read) })
}

func readState[T any](m *meter, api *ethAPI, header *types.Header, t *task, read func(*view) (T, error)) (none T, err error) {
	ctx := m.ctx
	v, err := newView(m, api, header, true)
	if err != nil {
		return none, err
	}
	if v.remote == nil {
		// Each read starts at the root again, and a recorder asks the database for a node only once.
		v.source = proof.NewRecorder(v.source)
	}
	v.begin(v.source, t)
	result, err := read(v)
	switch {
	case ctx.Err() == nil:
		return result, err
	case errors.Is(err, ctx.Err()) && !errors.Is(err, context.Cause(ctx)):
		return none, fmt.Errorf("%w: %w", context.Cause(ctx), err) // it says what was being waited for
	}
	return none, context.Cause(ctx)
}

// keyBytes is what a view and a state keep for an account, a slot or a code that was read.
const keyBytes = 512

// Account returns nil if the account does not exist.
func (v *view) Account(addr common.Address) (*types.StateAccount, error) {
	if err := v.take(keyBytes); err != nil {
		return nil, err
	}
	return v.Store.Account(addr)
}

func (v *view) Storage(addr common.Address, slot common.Hash) (common.Hash, error) {
	if err := v.take(keyBytes); err != nil {
		return common.Hash{}, err
	}
	return v.Store.Storage(addr, slot)
}

func (v *view) Code(hash common.Hash) ([]byte, error) {
	if err := v.take(keyBytes); err != nil {
		return nil, err
	}
	return v.Store.Code(hash)
}

// countPart counts a node as it is encoded and as it is decoded, and code with the
// analysis of its jumps.
func (m *meter) countPart(kind proof.Part, bytes int) error {
	if kind == proof.PartCode {
		return m.take((bytes + partOverhead) * 5 / 4)
	}
	return m.take(3 * (bytes + partOverhead))
}

const partOverhead = 100

func partMemory(part []byte) int { return len(part) + partOverhead }

// ask runs a request to a peer for one key or header, and has no turn meanwhile.
func (v *view) ask(fetch func() error) error {
	v.claim.pause()
	if err := v.claim.asking.Acquire(v.ctx, 1); err != nil {
		return err
	}
	defer v.claim.asking.Release(1)
	return fetch()
}

// ancestor is an [execution.HeaderFunc]. It fetches a header that the node lacks,
// but only within a real block's reach: a call that overrides its block's number
// could otherwise have the whole chain fetched.
func (v *view) ancestor(hash common.Hash, number uint64) (*types.Header, error) {
	if header := v.backend.Header(hash); header != nil {
		return header, nil
	}
	if number+chain.BlockHashReach < v.header.Number.Uint64() {
		return nil, fmt.Errorf("BLOCKHASH needs header %v, which this node does not keep", hash)
	}
	var header *types.Header
	err := v.ask(func() (err error) {
		header, err = v.backend.FetchHeader(v.ctx, hash)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("BLOCKHASH needs header %v, which this node does not keep, and no peer supplied it: %w", hash, err)
	}
	return header, nil
}

// newState returns a state on which nothing has run since the view's last commit.
func (v *view) newState() (*execution.State, *execution.Ancestors) {
	state := execution.NewState(v)
	return state, state.Ancestors(v.backend.Config(), v.ancestor)
}
