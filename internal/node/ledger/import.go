package ledger

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/gcpace"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/proof"
)

// Import validates a block, stores it, and moves the head if the Chooser prefers
// the block. A nil branch is the ledger's own tree. A block that the tree already
// has is no error.
//
// Its errors are those of chain.Chain.Insert, and the store's.
func (l *Ledger) Import(ctx context.Context, branch *Branch, block *Block) error {
	if !branch.Adopted() {
		gcpace.Collect() // the blocks after a snapshot come as fast as they can
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.usable(branch); err != nil {
		return err
	}
	tree := l.treeOf(branch)
	if _, known := tree.State(block.Hash()); known {
		return nil
	}
	started := time.Now()
	witness, result, err := l.validate(ctx, tree, block)
	if err != nil {
		return err
	}
	record := describe(block, witness, result, time.Since(started))
	if err := l.save(ctx, branch, block, witness, result); err != nil {
		return err
	}
	fork := slices.ContainsFunc(tree.States(), func(s *chain.State) bool { return s.Header().ParentHash == block.ParentHash() })
	if err := tree.Attach(result.State); err != nil {
		return err
	}
	l.config.Observer.OnBlock(result.State.Header(), record, fork)

	head, apart := l.HeadRef(), tree != l.treeOf(nil)
	preferred := l.config.Chooser.Prefers(block.Ref(), head)
	if preferred || apart {
		tree.SetHead(block.Hash())
	}
	l.thin(tree, result.State)
	if err := l.trimSide(); err != nil {
		return err
	}
	if apart && !preferred {
		return nil
	}
	return l.settle(branch, store.Finality{})
}

// validate returns the least witness that the block needs on its parent. That
// is what gets stored and relayed, so a peer's surplus goes no further.
func (l *Ledger) validate(ctx context.Context, tree *chain.Chain, block *Block) (_ spool.Witness, _ *chain.Result, err error) {
	given := block.witness
	switch parent, found := tree.State(block.ParentHash()); {
	case found && l.config.Full != nil:
		if given.Index, err = l.config.Full.Source(parent.Header().Root); err != nil {
			return nil, nil, err
		}
		given.Bytes = math.MaxInt
	case block.full != nil:
		given = Indexed(block.full)
	case given.Index == nil:
		given = Indexed(new(proof.Witness))
	}
	// An index is read fastest with nothing in between.
	prover := proveInMemory
	if given.Bytes > spool.InMemory {
		prover = prove
	}
	witness, result, err := prover(ctx, tree, block.Block, given.Index)
	if l.config.Gather != nil && errors.As(err, new(*proof.WitnessError)) {
		if failure := l.config.Gather(ctx, block.Block); failure != nil {
			return nil, nil, fmt.Errorf("%w: %w", err, failure)
		}
		witness, result, err = prover(ctx, tree, block.Block, given.Index)
	}
	if err != nil && ctx.Err() == nil && !isOrdinary(err) {
		l.config.Log.Error("Validation broke off, with no verdict", "block", block.NumberU64(), "hash", block.Hash(), "err", err)
	}
	return witness, result, err
}

// isOrdinary reports whether a bad or untimely block or witness explains an error
// of validation. Any other, such as a panic, is this node's own.
func isOrdinary(err error) bool {
	return errors.As(err, new(*chain.InvalidBlockError)) || errors.As(err, new(*chain.BodyError)) || errors.As(err, new(*proof.WitnessError)) ||
		errors.Is(err, chain.ErrNoParent) || errors.Is(err, consensus.ErrFutureBlock)
}

func (l *Ledger) save(ctx context.Context, branch *Branch, block *Block, witness spool.Witness, result *chain.Result) error {
	if l.config.Full != nil {
		if err := l.config.Full.Insert(context.WithoutCancel(ctx), block.Block); err != nil {
			l.config.Log.Error("This node has found a block valid, and its state database does not take it", "block", block.NumberU64(), "hash", block.Hash(), "err", err)
			return err
		}
	}
	put, putLarge := l.config.Store.PutBlock, l.config.Store.PutLargeWitness
	if !branch.Adopted() && branch.takeover != nil {
		put, putLarge = branch.takeover.PutBlock, branch.takeover.PutLargeWitness
	}
	var encoded []byte
	if small, inMemory := witness.(*proof.Witness); inMemory {
		encoded = small.Encode()
	}
	err := put(block.WithAccessListUnsafe(result.AccessList), block.Seal, encoded, result.Receipts, result.Redeployed...)
	if large, spooled := witness.(*spool.Spool); spooled && err == nil {
		// It keeps its source alive, so that must not be in memory.
		if _, onDisk := block.witness.Index.(*spool.Spool); onDisk || l.config.Full != nil {
			l.imported.Put(storedKey{block.Ref(), l.OriginOf(branch)}, large)
		}
		return putLarge(block.Ref(), large.Encode)
	}
	return err
}

func describe(block *Block, witness spool.Witness, result *chain.Result, took time.Duration) status.Block {
	record := status.Block{
		Number:            block.NumberU64(),
		Hash:              block.Hash(),
		Parent:            block.ParentHash(),
		Producer:          block.Coinbase(),
		Transactions:      len(block.Transactions()),
		GasUsed:           block.GasUsed(),
		Accesses:          result.Accesses,
		Hits:              result.Hits,
		WitnessBytes:      block.witnessBytes,
		WireBytes:         block.wireBytes,
		ValidationSeconds: took.Seconds(),
		SealedAt:          block.sealedAt,
		ValidAt:           time.Now(),
	}
	if block.full != nil {
		record.StrippedBytes, record.StatelessBytes = witness.Size(), block.full.Size()
	}
	return record
}

// MaxStates returns the most caches that a tree holds. Honest producers make
// fewer than two blocks a height; one that makes more must not fill the memory.
func MaxStates(retain int) int { return 3*(retain+1) + 16 }

// thin cuts a tree that is too large down to its head and its newest state, each
// with its nearest ancestors.
func (l *Ledger) thin(tree *chain.Chain, newest *chain.State) {
	states := tree.States()
	if len(states) <= MaxStates(l.config.Retain) {
		return
	}
	recent := ancestry(tree, newest.Hash())
	keep := slices.Concat(ancestry(tree, tree.Head().Hash()), recent[max(0, len(recent)-l.config.Retain-1):])
	for _, state := range states {
		if !slices.Contains(keep, state) {
			tree.Remove(state.Hash())
		}
	}
}

// trimSide bounds the disk that side branches take. It spares what SetHead may
// need: the ways to the retained blocks, and to the tips of the branches.
func (l *Ledger) trimSide() error {
	var tips []blockid.Ref
	for branch := range l.branches {
		tips = append(tips, l.TipOf(branch))
	}
	for _, state := range l.treeOf(nil).States() {
		tips = append(tips, refOf(state))
	}
	return l.config.Store.TrimSide(store.MaxSideBytes, tips)
}

// ancestry returns a block's state and those of its retained ancestors, oldest first.
func ancestry(tree *chain.Chain, hash common.Hash) (states []*chain.State) {
	for state, found := tree.State(hash); found; state, found = tree.State(state.Header().ParentHash) {
		states = append(states, state)
	}
	slices.Reverse(states)
	return states
}
