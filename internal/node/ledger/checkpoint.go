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
	// block's stays, and the one from which the finalized block can be reached.
	recentCheckpoints = 3
	archiveInterval   = 512
)

type dueCheckpoint struct {
	state   *chain.State
	lineage int
}

// scheduleCheckpoint hands Run the newest state of the tree's best chain that
// should have a checkpoint. It replaces one that Run has not yet begun.
func (l *Ledger) scheduleCheckpoint(tree *chain.Chain) {
	for _, state := range slices.Backward(ancestry(tree, tree.Head().Hash())) {
		if number := refOf(state).Number; number > 0 && number%CheckpointInterval == 0 {
			select {
			case <-l.due:
			default:
			}
			l.due <- dueCheckpoint{state, l.lineage}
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
	if due.lineage != l.lineage {
		return nil
	}
	if err := s.PutCheckpoint(headers, snapshot); err != nil {
		return err
	}
	var horizon uint64 // blocks below it may go
	if head, history := l.HeadRef().Number, l.config.History; history > 0 && head > history {
		horizon = head - history + 1
	}
	// A consensus client that restarts goes back to its finalized block.
	finalized, _ := l.config.Chooser.Finalized(l.HeadRef().Number)
	var keep []blockid.Ref
	for i, ref := range s.Checkpoints() {
		lasting := ref.Number%archiveInterval == 0 || ref.Number <= finalized && finalized < ref.Number+CheckpointInterval
		if i < recentCheckpoints || lasting && ref.Number >= horizon {
			keep = append(keep, ref)
		}
	}
	if err := s.KeepCheckpoints(keep); err != nil || len(keep) == 0 {
		return err
	}
	return s.Prune(min(horizon, keep[len(keep)-1].Number))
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

func (l *Ledger) dropCheckpoint(ref blockid.Ref) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := l.config.Store
	return s.KeepCheckpoints(slices.DeleteFunc(s.Checkpoints(), func(r blockid.Ref) bool { return r == ref }))
}
