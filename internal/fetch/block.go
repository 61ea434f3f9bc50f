package fetch

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/internal/upstream"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// headerWindow is how many ancestors are asked for at once, when BLOCKHASH needs one.
const headerWindow = 16

// ColdParent returns the state of a block's parent, with an empty cache.
func ColdParent(ctx context.Context, client *upstream.Client, rules *params.ChainConfig, settings statecache.Settings, block *types.Block) (*chain.State, error) {
	header, err := client.Header(ctx, block.ParentHash())
	if err != nil {
		return nil, err
	}
	cache, err := statecache.New(settings, "", header.Root)
	if err != nil {
		return nil, err
	}
	return chain.NewState(rules, cache, header)
}

// Block adds to some parts all that a block needs for a verdict and its parent's cache
// lacks, from an upstream that need have only the eth_ methods. The upstream need not
// have the block. It returns the parts together with the cache's, which are enough
// for a validator that caches nothing.
//
// After an error the parts are kept, so the next attempt gets further.
func Block(ctx context.Context, client *upstream.Client, rules *params.ChainConfig, parent *chain.State, block *types.Block, parts *spool.Spool) (full proof.Source, err error) {
	parts.AddHeader(parent.Header())
	// A block that breaks the rules of headers and bodies must not be run.
	if _, err := parent.Stateless().Validate(ctx, block, nil); missing(err) == nil {
		return parts, context.Cause(ctx)
	}
	b := &blockFetch{
		State: &State{Header: parent.Header(), Cache: parent.Cache(), Parts: parts, Remote: client, Guesses: client.Guessing()},
		ctx:   ctx, client: client, rules: rules, ancestors: parent.Headers(), block: block,
	}
	keys, err := b.run()
	return parent.Cache().Source(keys, parts), err
}

// blockFetch runs a block for the sake of what it reads.
type blockFetch struct {
	*State
	ctx       context.Context
	client    *upstream.Client
	rules     *params.ChainConfig
	ancestors []*types.Header // the parent's first
	block     *types.Block
	rehearsed bool
}

// run reads what validation will, and returns the keys. A block that breaks a rule has
// read all that it takes to find out.
func (b *blockFetch) run() (keys []statecache.Key, err error) {
	// go-ethereum panics on what a chain of its own cannot contain, but a made-up parent can.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("running block %d broke off: %v", b.block.Number(), cause)
		}
	}()
	source := &siblingNoter{Source: b.Parts}
	reader := NewReader(b.Cache.Begin(source), nil)
	reader.fetch = func(miss Miss) error {
		if miss.Key == nil { // before Byzantium, each transaction has a root
			return b.FetchSiblings(b.ctx, b.block.Hash(), reader.Keys(), miss.WitnessError)
		}
		// The first key comes alone, so an upstream that cannot prove any costs one call.
		if err := b.Fetch(b.ctx, miss); err != nil || b.rehearsed {
			return err
		}
		b.rehearsed = true
		return b.rehearse()
	}
	if err := b.execute(b.ctx, reader, b.block.Transactions()); err != nil {
		if gap, void := errors.AsType[*execution.StoreError](err); void {
			return reader.Keys(), gap.Err
		}
		return reader.Keys(), nil
	}
	source.noting = true
	if _, err = reader.Root(); err == nil && len(source.siblings) > 0 {
		err = b.FetchSiblings(b.ctx, b.block.Hash(), reader.Keys(), source.siblings...)
	}
	return reader.Keys(), err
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
func (b *blockFetch) execute(ctx context.Context, store execution.Store, txs types.Transactions) error {
	running, err := execution.Begin(ctx, execution.NewState(store).Ancestors(b.rules, b.ancestor), b.block.Header(), vm.Config{})
	if err != nil {
		return err
	}
	defer running.Close()
	if _, err := running.ApplyAll(txs); err != nil {
		return err
	}
	return running.Finish(b.block.Withdrawals(), b.block.Uncles())
}

// rehearse has a trial for each transaction, and one for all that the block does beside them.
func (b *blockFetch) rehearse() error {
	header, listed := b.block.Header(), b.accessList()
	signer := types.MakeSigner(b.rules, header.Number, header.Time)
	hasList := listed != nil
	var trials []*Trial
	for _, tx := range b.block.Transactions() {
		msg, err := core.TransactionToMessage(tx, signer, header.BaseFee)
		if err != nil {
			break // as the block will
		}
		listed = append(listed, types.AccessTuple{Address: msg.From})
		if msg.To != nil {
			listed = append(listed, types.AccessTuple{Address: *msg.To})
		}
		trial := &Trial{Run: func(ctx context.Context, store execution.Store) { b.try(ctx, store, header, msg) }}
		if !hasList {
			listed, trial.Message = append(listed, msg.AccessList...), msg
		}
		trials = append(trials, trial)
	}
	rest := &Trial{Run: func(ctx context.Context, store execution.Store) { _ = b.execute(ctx, store, nil) }}
	return b.Rehearse(b.ctx, header.Coinbase, append(listed, types.AccessTuple{Address: header.Coinbase}), append(trials, rest)...)
}

// try runs a transaction as if its turn had come.
func (b *blockFetch) try(ctx context.Context, store execution.Store, header *types.Header, msg *core.Message) {
	state := execution.NewState(store)
	evm := state.NewEVM(state.Ancestors(b.rules, b.ancestor).BlockContext(header), b.rules, vm.Config{})
	defer evm.Release()
	defer context.AfterFunc(ctx, evm.Cancel)()
	state.SetNonce(msg.From, msg.Nonce, tracing.NonceChangeUnspecified)
	if _, err := core.ApplyMessage(evm, msg, core.NewGasPool(header.GasLimit)); err == nil {
		_, _ = state.Commit(evm.GetRules()) // a run that has failed leaves no writes
	}
}

// accessList returns the keys that the block's own list names, or nil if it carries none.
func (b *blockFetch) accessList() (keys types.AccessList) {
	if b.block.AccessList() == nil {
		return nil
	}
	for _, account := range *b.block.AccessList() {
		tuple := types.AccessTuple{Address: account.Address}
		for _, change := range account.StorageChanges {
			tuple.StorageKeys = append(tuple.StorageKeys, change.Slot.Bytes32())
		}
		for _, slot := range account.StorageReads {
			tuple.StorageKeys = append(tuple.StorageKeys, slot.Bytes32())
		}
		keys = append(keys, tuple)
	}
	return within(b.block.GasLimit(), keys)
}

// ancestor is an execution.HeaderFunc. BLOCKHASH walks back by hashes, one header at a
// time, so those that it may come to are guessed at by their numbers.
func (b *blockFetch) ancestor(hash common.Hash, number uint64) (*types.Header, error) {
	if depth := b.Header.Number.Uint64() - number; depth < uint64(len(b.ancestors)) {
		b.Parts.AddHeader(b.ancestors[depth])
	} else if _, err := b.Parts.Header(hash); err != nil && depth > 1 {
		var calls sync.WaitGroup
		for back := range min(depth, headerWindow, number+1) {
			calls.Go(func() {
				if header, err := b.Guesses.HeaderByNumber(b.ctx, rpc.BlockNumber(number-back)); err == nil {
					b.Parts.AddHeader(header)
				}
			})
		}
		calls.Wait()
	}
	header, err := b.Parts.Header(hash)
	if err != nil {
		if header, err = b.client.Header(b.ctx, hash); err == nil {
			b.Parts.AddHeader(header)
		}
	}
	return header, err
}
