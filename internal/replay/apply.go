package replay

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/formats/trace"
	"github.com/shallownode/shallownode/internal/replay/standin"
	"github.com/shallownode/shallownode/persistent"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// traceState is a validator's state where there is no chain: just a cache.
type traceState struct{ cache *statecache.Cache }

func (s traceState) Cache() *statecache.Cache { return s.cache }

// application is the work of a trace's block: its reads and writes, without the
// EVM that would have made them.
type application struct {
	*standin.Transition
	full             *standin.Witness
	number           uint64
	parentRoot, root common.Hash
}

func (a *application) coldParent(settings statecache.Settings, structure persistent.Structure) (traceState, error) {
	cache, err := statecache.New(settings, structure, a.parentRoot)
	return traceState{cache}, err
}

// prove records what a validator will read. It reads the keys that the block
// overwrites, which needs the same nodes and spares the hashing.
func (a *application) prove(ctx context.Context, parent traceState) (*proof.Witness, error) {
	return a.full.Record(func(src proof.Source) error {
		batch := parent.cache.Begin(src)
		err := a.apply(ctx, batch, false)
		if err == nil {
			_, err = batch.Root()
		}
		if err != nil {
			return a.failure(err)
		}
		return nil
	})
}

func (a *application) validate(ctx context.Context, parent traceState, src proof.Source) (next traceState, c counters, err error) {
	start := time.Now()
	batch := parent.cache.Begin(src)
	if err := a.apply(ctx, batch, true); err != nil {
		return next, c, a.failure(err)
	}
	applied := time.Now()
	var evicting sync.WaitGroup
	evicting.Go(batch.TouchAndEvict)
	defer evicting.Wait()
	root, err := batch.Root()
	if err != nil {
		return next, c, a.failure(err)
	}
	if root != a.root {
		return next, c, a.failure(fmt.Errorf("the validator's state root is %s, and the stand-in's is %s", root, a.root))
	}
	hashed := time.Now()
	accesses, hits := batch.Counts()
	evicting.Wait()
	if next.cache, err = batch.Freeze(); err != nil {
		return next, c, a.failure(err)
	}
	c.accesses, c.hits = int64(accesses), int64(hits)
	c.times.Execution, c.times.Root, c.times.Cache = applied.Sub(start), hashed.Sub(applied), time.Since(hashed)
	return next, c, nil
}

func (a *application) failure(err error) error { return fmt.Errorf("block %d: %w", a.number, err) }

func (a *application) apply(ctx context.Context, batch *statecache.Batch, overwrite bool) error {
	for i := range a.Accounts {
		if err := applyAccount(batch, &a.Accounts[i], overwrite); err != nil {
			return err
		}
	}
	for _, hash := range a.Codes {
		if _, err := batch.Code(hash); err != nil {
			return err
		}
	}
	return ctx.Err()
}

func applyAccount(batch *statecache.Batch, a *standin.AccountAccess, overwrite bool) (err error) {
	if a.Op == trace.Write && (overwrite || !a.Overwrites) {
		err = batch.SetAccount(a.Address, a.Nonce, a.Balance, a.CodeHash)
	} else {
		_, err = batch.Account(a.Address)
	}
	for _, slot := range a.Slots {
		switch {
		case err != nil:
			return err
		case slot.Op == trace.Read, slot.Overwrites && !overwrite:
			_, err = batch.Storage(a.Address, slot.Slot)
		default:
			err = batch.SetStorage(a.Address, slot.Slot, slot.Value)
		}
	}
	if err == nil && a.Op == trace.Delete {
		return batch.DeleteAccount(a.Address)
	}
	return err
}
