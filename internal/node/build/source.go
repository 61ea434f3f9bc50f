package build

import (
	"context"
	"errors"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/proof"
)

const (
	// maxRequests is what one run of a transaction may ask for, and what the rest of
	// its block may. It is enough for all the code that a transaction's gas can read.
	maxRequests = 32
	// After so many requests that each brought one part, all that the transaction, or
	// the block, reads is asked for at once.
	singlesOfTransaction, singlesOfBlock = 2, 16
)

// Supply is the state that a builder has beside its cache. As a source it holds
// what came with transactions, and does not wait. Its Fetch methods ask a
// provider, and add the answer to that. If that falls short, IsMissing is true of the error.
type Supply interface {
	proof.Source
	// FetchBlock fetches what Draft.TryBlock reads for some transactions, or for none.
	FetchBlock(context.Context, Draft, []*types.Transaction) error
	// FetchPart fetches a trie node or code, for a transaction or else for the block,
	// with any parts that are known to be read next. It returns the number of parts.
	FetchPart(context.Context, Draft, *proof.WitnessError, *types.Transaction) (int, error)
	// Age lets go of the fetched parts that have not been read since its last call.
	Age()
}

// spending counts the answered requests of a transaction, or of the rest of a block.
type spending struct {
	tx                *types.Transaction // nil for the block
	requests, singles int
	ranInPlace        bool // a provider that lacked a part has run the block up to here
}

// fetcher decides what is fetched for a block, and when.
type fetcher struct {
	Supply
	draft    Draft
	included []*types.Transaction // so far
	spent    spending
	wait     context.Context // nil: do not fetch

	bytes      int           // of the parts that were read
	unanswered error         // once a request has had no answer, no other is made
	lacking    []common.Hash // the parts that a provider has said it lacks, and is not asked for again
}

// during runs work, and fetches for it until ctx ends.
func (f *fetcher) during(ctx context.Context, work func() error) error {
	f.wait = ctx
	defer func() { f.wait = nil }()
	return work()
}

// count notes a part that was read.
func (f *fetcher) count(_ proof.Part, bytes int) error {
	f.bytes += bytes
	return nil
}

// fetch makes one request for a fetch.Reader.
func (f *fetcher) fetch(miss fetch.Miss) error {
	if f.wait == nil || f.spent.requests >= maxRequests || slices.Contains(f.lacking, miss.Hash) {
		return miss.WitnessError
	}
	if err := errors.Join(f.wait.Err(), f.unanswered); err != nil {
		return errors.Join(miss.WitnessError, err)
	}
	e, singles, txs := &f.spent, singlesOfBlock, f.included
	if e.tx != nil {
		singles, txs = singlesOfTransaction, []*types.Transaction{e.tx}
	}
	var err error
	if e.singles == singles {
		e.singles++
		err = f.fetchRun(txs)
	} else {
		var parts int
		if parts, err = f.FetchPart(f.wait, f.draft, miss.WitnessError, e.tx); parts == 1 {
			e.singles++
		}
		// A fork's provider finds a part only by running what needs it, in its place in the block.
		if IsMissing(err) && !e.ranInPlace {
			if e.ranInPlace = true; e.tx != nil {
				txs = slices.Concat(f.included, txs)
			}
			e.requests++
			err = f.fetchRun(txs)
		}
	}
	if err != nil && !IsMissing(err) {
		f.unanswered = err
		return errors.Join(miss.WitnessError, err)
	}
	if e.requests++; err != nil {
		f.lacking = append(f.lacking, miss.Hash)
	}
	return err
}

// fetchRun fetches what some transactions read. An answer that falls short is no error:
// the part is then asked for by name.
func (f *fetcher) fetchRun(txs []*types.Transaction) error {
	if err := f.FetchBlock(f.wait, f.draft, txs); !IsMissing(err) {
		return err
	}
	return nil
}

// IsMissing reports whether an error is for state that was not at hand.
func IsMissing(err error) bool {
	_, missing := errors.AsType[*proof.WitnessError](err)
	return missing
}
