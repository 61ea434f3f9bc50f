package ledger

import (
	"context"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/gcpace"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/proof"
)

// Import validates a block, stores it, and moves the head if the Chooser prefers
// the block. A nil branch is the ledger's own tree. A block that the tree already
// has is no error.
//
// Its errors are those of chain.Chain.Insert, and the store's.
func (l *Ledger) Import(ctx context.Context, branch *Branch, block *Block) error {
	if branch != nil && branch.start != nil && branch.start.snapshot != nil {
		gcpace.Collect() // the blocks after a snapshot come as fast as they can
	}
	l.mu.Lock()
	defer l.mu.Unlock()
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
	if err := l.save(ctx, block, witness, result); err != nil {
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
	if apart {
		l.branchTip = block.Ref()
	}
	if err := l.trimSide(); err != nil {
		return err
	}
	// A snapshot that reaches our own head is there to replace our caches.
	if apart && !preferred && (branch.start == nil || block.Ref() != head) {
		return nil
	}
	return l.settle(branch)
}

// SetHead makes a block the head, whatever its height, and with that adopts its
// branch. It returns chain.ErrNoParent if the block holds no cache there.
func (l *Ledger) SetHead(branch *Branch, hash common.Hash) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.treeOf(branch).SetHead(hash) {
		return chain.ErrNoParent
	}
	return l.settle(branch)
}

// validate returns the least witness that the block needs on its parent. That
// is what gets stored and relayed, so a peer's surplus goes no further.
func (l *Ledger) validate(ctx context.Context, tree *chain.Chain, block *Block) (*proof.Witness, *chain.Result, error) {
	source := block.source
	switch parent, found := tree.State(block.ParentHash()); {
	case found && l.config.Full != nil:
		var err error
		if source, err = l.config.Full.Source(parent.Header().Root); err != nil {
			return nil, nil, err
		}
	case block.full != nil:
		source = block.full.Index()
	case source == nil:
		source = new(proof.Witness).Index()
	}
	return tree.Prove(ctx, block.Block, source)
}

func (l *Ledger) save(ctx context.Context, block *Block, witness *proof.Witness, result *chain.Result) error {
	if l.config.Full != nil {
		if err := l.config.Full.Insert(context.WithoutCancel(ctx), block.Block); err != nil {
			return err
		}
	}
	return l.config.Store.PutBlock(block.WithAccessListUnsafe(result.AccessList), block.Seal, witness.Encode(), result.Receipts, result.Redeployed...)
}

func describe(block *Block, witness *proof.Witness, result *chain.Result, took time.Duration) status.Block {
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
// need: the ways to the retained blocks, and to the newest on a Branch.
func (l *Ledger) trimSide() error {
	tips := []blockid.Ref{l.branchTip}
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

// settle makes a branch's tree the ledger's own, and its head the store's.
func (l *Ledger) settle(branch *Branch) error {
	tree, origin := l.treeOf(branch), l.OriginOf(branch)
	var start *start
	if tree != l.treeOf(nil) {
		start = branch.start
		branch.adopted.Store(true)
	}
	var change *store.Change
	if tree.Head() != l.Head() {
		moved, err := l.moveHead(tree, origin, start)
		if err != nil {
			return err
		}
		change = &moved
		defer gcpace.BetweenBlocks()
	}
	l.publish(tree, origin)
	l.config.Observer.OnTree(l.Tree(), change)
	return nil
}

func (l *Ledger) moveHead(tree *chain.Chain, origin blockid.Ref, start *start) (store.Change, error) {
	head := refOf(tree.Head())
	if l.config.Full != nil {
		if err := l.config.Full.SetHead(head); err != nil {
			return store.Change{}, err
		}
	}
	defer l.scheduleCheckpoint(tree)
	if start != nil {
		return l.takeOver(head, origin, start)
	}
	return l.config.Store.SetHead(head, nil)
}
