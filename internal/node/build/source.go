package build

import (
	"context"
	"errors"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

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
}

// fetcher is a source that can be told to fetch what the supply lacks.
type fetcher struct {
	Supply
	draft    Draft
	included []*types.Transaction // so far
	spent    spending
	wait     context.Context // nil: do not fetch

	bytes      int   // of the parts that were read
	unanswered error // once a request has had no answer, no other is made
}

// during runs work, and fetches for it until ctx ends.
func (f *fetcher) during(ctx context.Context, work func() error) error {
	f.wait = ctx
	defer func() { f.wait = nil }()
	return work()
}

func (f *fetcher) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	return f.read(func() ([]byte, error) { return f.Supply.Node(owner, path, hash) })
}

func (f *fetcher) Code(hash common.Hash) ([]byte, error) {
	return f.read(func() ([]byte, error) { return f.Supply.Code(hash) })
}

func (f *fetcher) read(get func() ([]byte, error)) ([]byte, error) {
	for more := f.wait != nil; ; {
		part, err := get()
		missing, ok := errors.AsType[*proof.WitnessError](err)
		if !ok || !more || f.spent.requests == maxRequests {
			f.bytes += len(part)
			return part, err
		}
		if err := f.wait.Err(); err != nil || f.unanswered != nil {
			return nil, errors.Join(missing, err, f.unanswered)
		}
		if more, err = f.fetch(missing); err != nil && !IsMissing(err) {
			f.unanswered = err
			return nil, errors.Join(missing, err)
		}
		f.spent.requests++
	}
}

// fetch makes one request, and reports whether the part is yet to be asked for by name.
func (f *fetcher) fetch(missing *proof.WitnessError) (more bool, err error) {
	e, singles, txs := &f.spent, singlesOfBlock, f.included
	if e.tx != nil {
		singles, txs = singlesOfTransaction, []*types.Transaction{e.tx}
	}
	if e.singles == singles {
		e.singles++
		return true, f.FetchBlock(f.wait, f.draft, txs)
	}
	parts, err := f.FetchPart(f.wait, f.draft, missing, e.tx)
	if parts == 1 {
		e.singles++
	}
	return false, err
}

// IsMissing reports whether an error is for state that was not at hand.
func IsMissing(err error) bool {
	_, missing := errors.AsType[*proof.WitnessError](err)
	return missing
}
