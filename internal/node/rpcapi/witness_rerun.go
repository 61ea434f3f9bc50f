package rpcapi

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"

	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// witnessTimeout caps the time of a request that runs a block for its witness.
const witnessTimeout = time.Minute

// A rerun runs a kept block again, up to its state root, as a node with no cache would.
// What it reads is the block's full witness. Unlike validation it runs under a meter, and
// checks nothing but the root.
type rerun struct {
	*view // of the parent
	block *types.Block
	from  *parentState

	batch     *statecache.Batch
	recorder  *proof.Recorder
	state     *execution.State
	ancestors *execution.Ancestors
	reached   *types.Header // the oldest header that BLOCKHASH has read, or nil
}

func newRerun(m *meter, api *ethAPI, block *types.Block) (*rerun, error) {
	if block.NumberU64() == api.backend.First() {
		return nil, errors.New("genesis has no witness")
	}
	parent := api.backend.Header(block.ParentHash())
	if parent == nil {
		return nil, pruned(api.backend)
	}
	empty, err := statecache.New(statecache.Stateless(), "", parent.Root)
	if err != nil {
		return nil, err
	}
	r := &rerun{view: &view{meter: m, backend: api.backend, header: parent}, block: block}
	if r.from, err = newParentState(m, api, block, parent); err != nil {
		return nil, err
	}
	r.recorder = proof.NewRecorder(fetch.Metered(r.from, m.countPart))
	r.batch = empty.Begin(r.recorder)
	r.Store = announcing{r.batch, r.from}
	r.state = execution.NewState(r.view)
	r.ancestors = r.state.Ancestors(api.backend.Config(), r.reach)
	return r, nil
}

// reach is an [execution.HeaderFunc].
func (r *rerun) reach(hash common.Hash, number uint64) (*types.Header, error) {
	header, err := r.ancestor(hash, number)
	if err == nil && (r.reached == nil || number < r.reached.Number.Uint64()) {
		r.reached = header
	}
	return header, err
}

// run returns the witness, without headers. If before is not nil, it is called before
// each transaction.
func (r *rerun) run(before func(*types.Transaction) error) (*proof.Witness, error) {
	running, err := execution.Begin(r.ctx, r.ancestors, r.block.Header(), vm.Config{})
	if err != nil {
		return nil, err
	}
	defer running.Close()
	r.reached = nil // Begin has read the parent's header
	hooks, ended := r.hooks()
	running.Trace(hooks)
	for _, tx := range r.block.Transactions() {
		if before != nil {
			if err := before(tx); err != nil {
				return nil, err
			}
		}
		receipt, err := running.Apply(tx)
		if ended(); err != nil {
			return nil, err
		}
		if err := r.take(receiptsMemory(types.Receipts{receipt})); err != nil {
			return nil, err
		}
	}
	if err := running.Finish(r.block.Withdrawals(), r.block.Uncles()); err != nil {
		return nil, err
	}
	root, err := r.Root()
	if err != nil {
		return nil, err
	}
	if root != r.block.Root() {
		return nil, fmt.Errorf("block %d has state root %v, but running it again gave %v", r.block.Number(), r.block.Root(), root)
	}
	return r.recorder.Witness(), nil
}

// headers returns those that go-ethereum puts in a witness, oldest first: from the oldest
// block whose hash BLOCKHASH gave, to the parent. That hash is in the next header, so the
// oldest is left out if it is not to be had.
func (r *rerun) headers() ([]*types.Header, error) {
	headers := []*types.Header{r.header}
	for last := r.header; r.reached != nil && last.Number.Cmp(r.reached.Number) >= 0; {
		next, err := r.ancestor(last.ParentHash, last.Number.Uint64()-1)
		if err != nil && last.Number.Cmp(r.reached.Number) > 0 {
			return nil, err
		}
		if err != nil {
			break
		}
		headers, last = append(headers, next), next
	}
	slices.Reverse(headers)
	return headers, context.Cause(r.ctx)
}
