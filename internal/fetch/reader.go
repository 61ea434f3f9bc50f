package fetch

import (
	"errors"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// Miss is a read that lacks a trie node or code.
type Miss struct {
	*proof.WitnessError
	// Key is what was read, or for code an account that has it. It is nil for the state root.
	Key *statecache.Key
}

// Reader is a batch that has each miss fetched, and then reads again. It is an
// execution.Store, and is not safe for concurrent use.
type Reader struct {
	*statecache.Batch
	fetch  func(Miss) error
	owners map[common.Hash]common.Address // an upstream finds code by an account that has it
}

// NewReader returns a reader whose fetch adds to the batch's source. A read goes on
// until it lacks nothing, or fetch fails. A nil fetch leaves each miss an error.
func NewReader(batch *statecache.Batch, fetch func(Miss) error) *Reader {
	return &Reader{batch, fetch, make(map[common.Hash]common.Address)}
}

// missing returns the part that an error is for the lack of, or nil. A part that is
// damaged has the right hash, and would only come again.
func missing(err error) *proof.WitnessError {
	if part, ok := errors.AsType[*proof.WitnessError](err); ok && part.Damage == nil {
		return part
	}
	return nil
}

func read[T any](r *Reader, key *statecache.Key, get func() (T, error)) (none T, err error) {
	for {
		value, err := get()
		part := missing(err)
		if part == nil || r.fetch == nil {
			return value, err
		}
		miss := Miss{WitnessError: part}
		if key != nil {
			miss.Key = new(*key) // a copy, so that a read which lacks nothing allocates no key
		}
		if err := r.fetch(miss); err != nil {
			return none, err
		}
	}
}

// Account returns nil if the account does not exist.
func (r *Reader) Account(address common.Address) (*types.StateAccount, error) {
	account, err := read(r, &statecache.Key{Address: address}, func() (*types.StateAccount, error) { return r.Batch.Account(address) })
	if account != nil {
		r.owners[common.Hash(account.CodeHash)] = address
	}
	return account, err
}

// Storage returns a slot's value.
func (r *Reader) Storage(address common.Address, slot common.Hash) (common.Hash, error) {
	return read(r, &statecache.Key{Address: address, Slot: slot, IsSlot: true}, func() (common.Hash, error) { return r.Batch.Storage(address, slot) })
}

// Code returns the code of an account that has been read.
func (r *Reader) Code(hash common.Hash) ([]byte, error) {
	return read(r, &statecache.Key{Address: r.owners[hash]}, func() ([]byte, error) { return r.Batch.Code(hash) })
}

// Root returns the state root after the writes so far.
func (r *Reader) Root() (common.Hash, error) { return read(r, nil, r.Batch.Root) }
