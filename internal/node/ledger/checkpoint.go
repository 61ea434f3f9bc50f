package ledger

import (
	"context"
	"io"
	"slices"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/gcpace"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/statecache"
)

const (
	// CheckpointInterval is the distance between the blocks whose caches are stored.
	CheckpointInterval = 32
	// Of older checkpoints than the newest few, only every archiveInterval-th
	// block's stays, and those that lead to a block which may yet become the head.
	recentCheckpoints = 3
	archiveInterval   = 512
)

type dueCheckpoint struct {
	state     *chain.State
	takeovers int
}

// scheduleCheckpoint hands Run the newest state of the tree's best chain that
// should have a checkpoint. It replaces one that Run has not yet begun.
func (l *Ledger) scheduleCheckpoint(tree *chain.Chain) {
	for _, state := range slices.Backward(ancestry(tree, tree.Head().Hash())) {
		if number := refOf(state).Number; number > l.config.Store.First() && number%CheckpointInterval == 0 {
			select {
			case <-l.due:
			default:
			}
			l.due <- dueCheckpoint{state, l.takeovers}
			return
		}
	}
}

// Run writes checkpoints and deletes old blocks, until ctx ends or the store fails.
func (l *Ledger) Run(ctx context.Context) error {
	for {
		select {
		case due := <-l.due:
			if err := l.checkpoint(ctx, due); err != nil && ctx.Err() == nil {
				return err
			}
		case <-ctx.Done():
			return nil
		}
	}
}

func (l *Ledger) checkpoint(ctx context.Context, due dueCheckpoint) error {
	s := l.config.Store
	if slices.Contains(s.Checkpoints(), refOf(due.state)) {
		return nil
	}
	snapshot, err := l.draft(ctx, due.state.Cache())
	if err != nil {
		return err
	}
	defer snapshot.Discard()
	headers := due.state.Headers()

	l.mu.Lock()
	defer l.mu.Unlock()
	if due.takeovers != l.takeovers {
		return nil
	}
	if err := s.PutCheckpoint(headers, snapshot); err != nil {
		return err
	}
	return l.prune()
}

// prune deletes the checkpoints and the blocks that are no longer needed. It needs l.mu.
func (l *Ledger) prune() error {
	s, head := l.config.Store, l.HeadRef().Number
	var horizon uint64 // blocks below it may go
	if history := l.config.History; history > 0 && head > history {
		horizon = head - history + 1
	}
	// A restart needs a checkpoint at or below the head, which may go back to any
	// retained block, onto a branch, or with a consensus client to the finalized block.
	lowest := refOf(l.treeOf(nil).States()[0]).Number
	for branch := range l.branches {
		if branch.takeover == nil {
			lowest = min(lowest, branch.anchor.Number)
		}
	}
	finalized, _ := l.config.Chooser.Finalized(head)
	var keep []blockid.Ref
	all := s.Checkpoints()
	for i, ref := range all {
		nearest := func(number uint64) bool { return ref.Number <= number && (i == 0 || all[i-1].Number > number) }
		if i < recentCheckpoints || nearest(lowest) || (ref.Number%archiveInterval == 0 || nearest(finalized)) && ref.Number >= horizon {
			keep = append(keep, ref)
		}
	}
	if err := s.KeepCheckpoints(keep); err != nil || len(keep) == 0 {
		return err
	}
	return s.Prune(min(horizon, lowest, keep[len(keep)-1].Number))
}

// draft writes a cache's snapshot, or returns nil if the node caches nothing. A
// cache never changes, so blocks are validated meanwhile.
func (l *Ledger) draft(ctx context.Context, cache *statecache.Cache) (*store.Draft, error) {
	if l.config.Cache.Capacity == 0 {
		return nil, nil
	}
	draft, err := l.config.Store.NewDraft()
	if err != nil {
		return nil, err
	}
	if err = cache.WriteSnapshot(untilDone{ctx, gcpace.Writer{Writer: draft}}); err == nil {
		err = draft.Sync()
	}
	if err != nil {
		draft.Discard()
		return nil, err
	}
	return draft, nil
}

// untilDone is a writer that fails once its context has ended.
type untilDone struct {
	ctx context.Context
	io.Writer
}

func (w untilDone) Write(p []byte) (int, error) {
	if err := w.ctx.Err(); err != nil {
		return 0, err
	}
	return w.Writer.Write(p)
}

// dropCheckpoint needs l.mu, once the ledger is open.
func (l *Ledger) dropCheckpoint(ref blockid.Ref) error {
	s := l.config.Store
	return s.KeepCheckpoints(slices.DeleteFunc(s.Checkpoints(), func(r blockid.Ref) bool { return r == ref }))
}
