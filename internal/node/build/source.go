package build

import (
	"context"
	"errors"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/proof"
)

// Supply is the state that a builder has beside its cache. As a source it holds
// what came with transactions, and does not wait. Its other methods ask a
// provider, and add the answer to that.
type Supply interface {
	proof.Source
	// FetchBlock fetches what Draft.TryBlock reads for some transactions, or for none.
	FetchBlock(context.Context, Draft, []*types.Transaction) error
	// FetchPart fetches one trie node or code, for a transaction or else for the block.
	FetchPart(context.Context, Draft, *proof.WitnessError, *types.Transaction) error
}

// fetcher is a source that can be told to fetch what the supply lacks.
type fetcher struct {
	Supply
	draft Draft
	wait  context.Context    // nil: do not fetch
	tx    *types.Transaction // the one that is running, if any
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
	part, err := get()
	missing, ok := errors.AsType[*proof.WitnessError](err)
	if !ok || f.wait == nil {
		return part, err
	}
	if err := f.FetchPart(f.wait, f.draft, missing, f.tx); err != nil {
		return nil, errors.Join(missing, err)
	}
	return get()
}

// IsMissing reports whether an error is for state that was not at hand.
func IsMissing(err error) bool {
	_, missing := errors.AsType[*proof.WitnessError](err)
	return missing
}
