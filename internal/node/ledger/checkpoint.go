package ledger

import (
	"context"
	"runtime"
	"slices"

	"github.com/shallownode/shallownode/chain"
	consensus "github.com/shallownode/shallownode/internal/node/slots"
)

const (
	// CheckpointInterval is the distance between the blocks whose caches are stored.
	CheckpointInterval = 32
	// Of older checkpoints than the newest few, only every archiveInterval-th block's stays.
	recentCheckpoints = 3
	archiveInterval   = 512

	blockHashReach = 256
	largeSnapshot  = 1 << 20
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
			if err := l.checkpoint(due); err != nil {
				return err
			}
		case <-ctx.Done():
			return nil
		}
	}
}

func (l *Ledger) checkpoint(due dueCheckpoint) error {
	s := l.config.Store
	if slices.Contains(s.Checkpoints(), refOf(due.state)) {
		return nil
	}
	var snapshot []byte
	if l.config.Cache.Capacity > 0 {
		if snapshot = due.state.Cache().Snapshot(); len(snapshot) > largeSnapshot {
			// A collection that ran meanwhile took the buffers for live data, and
			// would let the heap grow to twice that before the next.
			defer runtime.GC()
		}
	}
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
	var keep []consensus.Ref
	for i, ref := range s.Checkpoints() {
		if i < recentCheckpoints || ref.Number%archiveInterval == 0 && ref.Number >= horizon {
			keep = append(keep, ref)
		}
	}
	if err := s.KeepCheckpoints(keep); err != nil || len(keep) == 0 {
		return err
	}
	return s.Prune(min(horizon, keep[len(keep)-1].Number))
}

func (l *Ledger) dropCheckpoint(ref consensus.Ref) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := l.config.Store
	return s.KeepCheckpoints(slices.DeleteFunc(s.Checkpoints(), func(r consensus.Ref) bool { return r == ref }))
}
