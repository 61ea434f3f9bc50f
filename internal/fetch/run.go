package fetch

import (
	"context"
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// Run runs a child of the state's block for the sake of what it reads.
type Run struct {
	*State
	Rules     *params.ChainConfig
	Block     *types.Block
	Ancestors execution.HeaderFunc
	// Draft says that the block is yet to be made. Each transaction then runs as if its
	// turn had come, and one that breaks a rule is passed over.
	Draft bool
}

// Do fetches what validation will read, and returns the keys. It leaves it to the caller
// to fetch the siblings that the state root needs. A block that breaks a rule has read
// all that it takes to find out.
func (r *Run) Do(ctx context.Context) (keys []statecache.Key, siblings []*proof.WitnessError, err error) {
	// go-ethereum panics on what a chain of its own cannot contain, but a made-up parent can.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("running block %d broke off: %v", r.Block.Number(), cause)
		}
	}()
	chain.RecoverSenders(r.Rules, r.Block)
	source, rehearsed := &siblingNoter{Source: r.Parts}, false
	reader := NewReader(r.Cache.Begin(source), nil)
	reader.fetch = func(miss Miss) error {
		if miss.Key == nil { // before Byzantium, each transaction has a root
			return r.FetchSiblings(ctx, r.Block.Hash(), reader.Keys(), miss.WitnessError)
		}
		// The first key comes alone, so an upstream that cannot prove any costs one call.
		if err := r.Fetch(ctx, miss); err != nil || rehearsed {
			return err
		}
		rehearsed = true
		return r.rehearse(ctx)
	}
	if err := r.execute(ctx, reader, r.Block.Transactions()); err != nil {
		if gap, void := errors.AsType[*execution.StoreError](err); void {
			return reader.Keys(), nil, gap.Err
		}
		return reader.Keys(), nil, nil
	}
	source.noting = true
	_, err = reader.Root()
	return reader.Keys(), source.siblings, err
}

// siblingNoter lets one computing of a root find all the siblings that it lacks. It gives
// a leaf for each, so that root is wrong, and its batch is of no further use.
type siblingNoter struct {
	proof.Source
	noting   bool
	siblings []*proof.WitnessError
}

func (s *siblingNoter) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	node, err := s.Source.Node(owner, path, hash)
	if sibling := missing(err); sibling != nil && s.noting {
		s.siblings = append(s.siblings, sibling)
		return anyLeaf(path), nil
	}
	return node, err
}

// execute runs the block with some transactions in place of its own.
func (r *Run) execute(ctx context.Context, store execution.Store, txs types.Transactions) error {
	state := execution.NewState(store)
	running, err := execution.Begin(ctx, state.Ancestors(r.Rules, r.Ancestors), r.Block.Header(), vm.Config{})
	if err != nil {
		return err
	}
	defer running.Close()
	for _, tx := range txs {
		if r.Draft {
			from, _ := types.Sender(types.LatestSigner(r.Rules), tx) // Apply refuses a bad signature
			state.SetNonce(from, tx.Nonce(), tracing.NonceChangeUnspecified)
		}
		if _, err := running.Apply(tx); err != nil && (!r.Draft || errors.As(err, new(*execution.StoreError))) {
			return err
		}
	}
	return running.Finish(r.Block.Withdrawals(), r.Block.Uncles())
}

// rehearse has a trial for each transaction, and one for all that the block does beside them.
func (r *Run) rehearse(ctx context.Context) error {
	header, listed := r.Block.Header(), r.accessList()
	signer := types.MakeSigner(r.Rules, header.Number, header.Time)
	hasList := listed != nil
	var trials []*Trial
	for _, tx := range r.Block.Transactions() {
		msg, err := core.TransactionToMessage(tx, signer, header.BaseFee)
		if err != nil {
			break // as the block will
		}
		listed = append(listed, types.AccessTuple{Address: msg.From})
		if msg.To != nil {
			listed = append(listed, types.AccessTuple{Address: *msg.To})
		}
		trial := &Trial{Run: func(ctx context.Context, store execution.Store) { r.try(ctx, store, header, msg) }}
		if !hasList {
			listed, trial.Message = append(listed, msg.AccessList...), msg
		}
		trials = append(trials, trial)
	}
	rest := &Trial{Run: func(ctx context.Context, store execution.Store) { _ = r.execute(ctx, store, nil) }}
	return r.Rehearse(ctx, header.Coinbase, append(listed, types.AccessTuple{Address: header.Coinbase}), append(trials, rest)...)
}

// try runs a transaction as if its turn had come.
func (r *Run) try(ctx context.Context, store execution.Store, header *types.Header, msg *core.Message) {
	state := execution.NewState(store)
	evm := state.NewEVM(state.Ancestors(r.Rules, r.Ancestors).BlockContext(header), r.Rules, vm.Config{})
	defer evm.Release()
	defer context.AfterFunc(ctx, evm.Cancel)()
	state.SetNonce(msg.From, msg.Nonce, tracing.NonceChangeUnspecified)
	if _, err := core.ApplyMessage(evm, msg, core.NewGasPool(header.GasLimit)); err == nil {
		_, _ = state.Commit(evm.GetRules()) // a run that has failed leaves no writes
	}
}

// accessList returns the keys that the block's own list names, or nil if it carries none.
func (r *Run) accessList() (keys types.AccessList) {
	if r.Block.AccessList() == nil {
		return nil
	}
	for _, account := range *r.Block.AccessList() {
		tuple := types.AccessTuple{Address: account.Address}
		for _, change := range account.StorageChanges {
			tuple.StorageKeys = append(tuple.StorageKeys, change.Slot.Bytes32())
		}
		for _, slot := range account.StorageReads {
			tuple.StorageKeys = append(tuple.StorageKeys, slot.Bytes32())
		}
		keys = append(keys, tuple)
	}
	return within(r.Block.GasLimit(), keys)
}
