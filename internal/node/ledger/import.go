package ledger

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/proof"
)

// Import validates a block, stores it, and moves the head if the block's chain
// is now the best. A nil branch is the ledger's own tree. A block that the tree
// already has is no error.
//
// Its errors are those of chain.Chain.Insert, and the store's.
func (l *Ledger) Import(ctx context.Context, branch *Branch, block *Block) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.Invalid(block.Hash()); err != nil {
		return err
	}
	tree := l.treeOf(branch)
	if _, known := tree.State(block.Hash()); known {
		return nil
	}
	parent, found := tree.State(block.ParentHash())
	if !found {
		return chain.ErrNoParent
	}
	started := time.Now()
	witness, result, err := l.validate(ctx, parent, block)
	if err != nil {
		return err
	}
	record := l.describe(block, witness, result, time.Since(started))
	if err := l.save(ctx, block, witness, result); err != nil {
		return err
	}
	fork := slices.ContainsFunc(tree.States(), func(s *chain.State) bool { return s.Header().ParentHash == block.ParentHash() })
	if err := tree.Add(result.State); err != nil {
		return err
	}
	l.config.Observer.OnBlock(record, fork)
	if tree, err = l.thin(tree, result.State); err != nil {
		return err
	}
	return l.settle(branch, tree)
}

// validate returns the least witness that the block needs on its parent. That
// is what gets stored and relayed, so a peer's surplus goes no further.
func (l *Ledger) validate(ctx context.Context, parent *chain.State, block *Block) (*proof.Witness, *chain.Result, error) {
	source := block.source
	if l.config.Full != nil {
		var err error
		if source, err = l.config.Full.Source(parent.Header().Root); err != nil {
			return nil, nil, err
		}
	}
	witness, result, err := parent.Prove(ctx, block.Block, source)
	if _, invalid := errors.AsType[*chain.InvalidBlockError](err); invalid {
		l.invalid.Add(block.Hash(), err)
	}
	return witness, result, err
}

func (l *Ledger) save(ctx context.Context, block *Block, witness *proof.Witness, result *chain.Result) error {
	if l.config.Full != nil {
		if err := l.config.Full.Insert(context.WithoutCancel(ctx), block.Block); err != nil {
			return err
		}
	}
	return l.config.Store.PutBlock(block.Block, block.Seal, witness.Encode(), result.Receipts)
}

func (l *Ledger) describe(block *Block, witness *proof.Witness, result *chain.Result, took time.Duration) status.Block {
	record := status.Block{
		Number:            block.NumberU64(),
		Hash:              block.Hash(),
		Parent:            block.ParentHash(),
		Slot:              l.config.Schedule.Slot(result.State.Header()),
		Producer:          block.Coinbase(),
		Transactions:      len(block.Transactions()),
		GasUsed:           block.GasUsed(),
		Accesses:          result.Accesses,
		Hits:              result.Hits,
		WitnessBytes:      block.witnessBytes,
		StatelessBytes:    block.statelessBytes,
		ValidationSeconds: took.Seconds(),
	}
	if block.statelessBytes > 0 {
		record.StrippedBytes = witness.Size()
	}
	return record
}

// MaxStates returns the most caches that a tree holds. Honest producers make
// fewer than two blocks a height; one that makes more must not fill the memory.
func MaxStates(retain int) int { return 3*(retain+1) + 16 }

// thin returns the tree, or, if it is too large, one with only the branches of
// its head and of its newest state.
func (l *Ledger) thin(tree *chain.Chain, newest *chain.State) (*chain.Chain, error) {
	if len(tree.States()) <= MaxStates(l.config.Retain) {
		return tree, nil
	}
	best := ancestry(tree, tree.Head().Hash())
	thinned := chain.New(best[0], l.config.Retain)
	for _, state := range slices.Concat(best, ancestry(tree, newest.Hash())) {
		if _, held := thinned.State(state.Hash()); held {
			continue
		}
		if err := thinned.Add(state); err != nil && !errors.Is(err, chain.ErrNoParent) {
			return nil, err
		}
	}
	return thinned, nil
}

// ancestry returns a block's state and those of its retained ancestors, oldest first.
func ancestry(tree *chain.Chain, hash common.Hash) (states []*chain.State) {
	for state, found := tree.State(hash); found; state, found = tree.State(state.Header().ParentHash) {
		states = append(states, state)
	}
	slices.Reverse(states)
	return states
}

// settle makes a tree that has grown the ledger's own, if it was or deserves to be.
func (l *Ledger) settle(branch *Branch, tree *chain.Chain) error {
	var loan *loan
	if branch != nil && branch.tree != nil {
		branch.tree, loan = tree, branch.loan
		head, ours := refOf(tree.Head()), l.HeadRef()
		// A snapshot that reaches our own head is there to replace our caches.
		if !head.Better(ours) && (loan == nil || head != ours) {
			return nil
		}
		*branch = Branch{}
	}
	var change *store.Change
	if tree.Head() != l.Head() {
		moved, err := l.moveHead(tree, loan)
		if err != nil {
			return err
		}
		change = &moved
	}
	l.publish(tree)
	l.config.Observer.OnTree(l.Tree(), change)
	return nil
}

func (l *Ledger) moveHead(tree *chain.Chain, loan *loan) (store.Change, error) {
	head := refOf(tree.Head())
	if l.config.Full != nil {
		if err := l.config.Full.SetHead(head); err != nil {
			return store.Change{}, err
		}
	}
	defer l.scheduleCheckpoint(tree)
	if loan != nil {
		return l.takeOver(head, loan)
	}
	return l.config.Store.SetHead(head, nil)
}
