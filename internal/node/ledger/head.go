package ledger

import (
	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/gcpace"
	"github.com/shallownode/shallownode/internal/node/store"
)

// SetHead makes a block the head, whatever its height, and with that adopts its
// branch. It returns chain.ErrNoParent if the block holds no cache there. The
// finality is as in store.Move.
func (l *Ledger) SetHead(branch *Branch, hash common.Hash, finality store.Finality) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.usable(branch); err != nil {
		return err
	}
	if !l.treeOf(branch).SetHead(hash) {
		return chain.ErrNoParent
	}
	return l.settle(branch, finality)
}

// settle makes a branch's tree the ledger's own, and its head the store's. Readers
// see the change only after the store has it, and a branch counts as adopted only
// after readers see it.
func (l *Ledger) settle(branch *Branch, finality store.Finality) error {
	tree, origin := l.treeOf(branch), l.OriginOf(branch)
	move := store.Move{Finality: finality}
	if !branch.Adopted() {
		move.Takeover = branch.takeover
	}
	var change *store.Change
	if tree.Head() != l.Head() || finality != (store.Finality{}) && finality != l.config.Store.Finality() {
		moved, err := l.moveHead(tree, move)
		if err != nil {
			return err
		}
		change = &moved
		defer gcpace.BetweenBlocks()
	}
	l.publish(tree, origin)
	if !branch.Adopted() {
		branch.adopted.Store(true)
		branch.close()
	}
	l.config.Observer.OnTree(l.Tree(), change)
	return nil
}

// moveHead has the store follow a tree. It fills in the move's head.
func (l *Ledger) moveHead(tree *chain.Chain, move store.Move) (store.Change, error) {
	move.Head, move.Returns = refOf(tree.Head()), l.config.Returns
	if l.config.Full != nil {
		if err := l.config.Full.SetHead(move.Head); err != nil {
			return store.Change{}, err
		}
	}
	change, err := l.config.Store.SetHead(move)
	if err != nil {
		return change, err
	}
	if move.Takeover != nil {
		l.takeovers++
		for branch := range l.branches {
			if branch.takeover == nil {
				branch.close()
			}
		}
	}
	l.scheduleCheckpoint(tree)
	return change, nil
}
