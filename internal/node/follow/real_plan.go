package follow

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/node/ledger"
)

const (
	// MinSkip is the shortest gap in which blocks are skipped, once attemptsToFill
	// have failed. A block without a witness may be an invalid one, and the node
	// goes on without it only when that many have been built on it.
	MinSkip        = 32
	attemptsToFill = 3
)

var (
	errTooFar = errors.New("it is too far from the blocks that were validated")
	errTooOld = errors.New("it is from before the blocks that this node keeps, which never skips backwards")
)

// plan does all that can be done for the goals, and lets go of what none needs.
func (r *Real) plan() {
	var ways []*way
	for changed := true; changed && r.ctx.Err() == nil; {
		r.goals, r.nextDue, r.told.Stuck = slices.DeleteFunc(r.goals, (*goal).lapsed), time.Time{}, nil
		ways = ways[:0]
		for _, g := range slices.Backward(r.goals) {
			ways = append(ways, r.walk(g))
		}
		// After a change of the head, the side or the goals, the ways are walked again.
		changed = slices.ContainsFunc(ways, r.conclude) ||
			slices.ContainsFunc(ways, func(w *way) bool { return r.advance(w, ways) })
	}
	r.planPrefetches(ways)
	r.planMending()

	needed, progress := make(map[common.Hash]bool), r.told
	progress.Target = max(r.newest(), r.rewoundFrom.Number)
	for _, w := range ways {
		for _, l := range w.links {
			needed[l.hash] = true
		}
		if header := w.links[0].header; header != nil && w.purpose != forPeer {
			progress.Target = max(progress.Target, header.Number.Uint64())
		}
	}
	// A job runs to its end, since whoever gave up on it is likely to ask again.
	maps.DeleteFunc(r.links, func(hash common.Hash, l *link) bool { return !needed[hash] && !l.running() })
	if r.search.running() && !needed[r.search.newest()] {
		r.search.cancel()
	}
	r.progress.Store(&progress)
	for _, answer := range r.answers {
		answer()
	}
	r.answers = nil
}

// conclude ends a goal that is reached or hopeless, and reports whether it did.
func (r *Real) conclude(w *way) bool {
	executed, header := r.executed(w.Head), w.links[0].header
	branch, cached := r.branchWith(w.Head)
	switch {
	case w.footing == onVerdict && !executed:
		r.end(w.goal, w.verdict)
	case executed && w.purpose != forHead:
		r.end(w.goal, nil)
	case header != nil && header.Number.Uint64() < r.lowest(w.purpose):
		r.end(w.goal, r.stay(w, executed))
	case executed && cached:
		r.end(w.goal, r.obey(branch, w.Choice))
	case w.purpose == forPeer && (w.footing == onNothing || header != nil && distance(header.Number.Uint64(), r.newest()) > staleDepth):
		r.end(w.goal, errTooFar)
	default:
		return false
	}
	return true
}

// lowest returns the number below which a goal is not pursued. After a crash a
// consensus client resumes from its last saved state, which may be far behind.
func (r *Real) lowest(purpose purpose) uint64 {
	if purpose == forHead {
		return max(r.Store.Oldest(), r.Store.Finality().Finalized.Number)
	}
	return r.Store.Oldest()
}

// stay returns the outcome of a goal that is too low.
func (r *Real) stay(w *way, executed bool) error {
	number := w.links[0].header.Number
	if !executed {
		return fmt.Errorf("block %d: %w", number, errTooOld)
	}
	r.Log.Info("Keeping the head: the one that was named is below the finalized block", "named", number, "height", r.Ledger.HeadRef().Number)
	return nil
}

// advance takes the next step on a way, and reports whether that has changed the
// head or the side. Callers hear at once of a way that is blocked: after an outage
// a consensus client sends hundreds of blocks that nobody has a witness for any
// more, and waiting for each would keep it from the head.
func (r *Real) advance(w *way, all []*way) (changed bool) {
	next := w.next()
	if w.fresh {
		next.hurry()
		r.search.hurry()
		w.fresh = false
	}
	switch w.footing {
	case onCheckpoint:
		return r.mayReplaceSide(w, w.links, all) && r.restore(w)
	case onCache:
		if r.stepTowards(w) {
			return true
		}
		if !next.stored || !r.holdUp(w.ahead()) {
			r.startValidating(next, r.parentOn(w.branch, w.anchor.Hash))
		}
	case onUnknown:
		r.startFetching(next)
	}

	blocker := next.err
	if w.purpose != forPeer && r.isBlocked(w) {
		// A block that was validated before is as good a start as any, and skips nothing.
		if i := slices.IndexFunc(w.links, func(l *link) bool { return l.stored }); i >= 0 {
			return r.mayReplaceSide(w, w.links[:i], all) && r.restartAt(w, w.links[i])
		}
		if r.maySkip(w) {
			if r.mayReplaceSide(w, w.ahead(), all) {
				r.startSearch(w)
			}
			blocker = r.search.err
		}
	}
	if blocker != nil && w.purpose == forHead {
		r.told.Stuck = blocker
	}
	if blocker != nil && !errors.Is(blocker, w.oldFailure) {
		r.answer(w.goal, blocker)
	}
	return false
}

// isBlocked reports whether a way cannot be gone from its end. A node that has
// validated nothing yet has nothing to lose, and does not insist.
func (r *Real) isBlocked(w *way) bool {
	failures := w.next().failures
	return w.footing == onNothing || failures >= attemptsToFill || failures > 0 && r.newest() == 0
}

// maySkip reports whether a blocked way is long enough to give up a part of it.
// Where parent hashes lead to a cache they are counted, since a block can claim
// any number until it is validated.
func (r *Real) maySkip(w *way) bool {
	switch header := w.links[0].header; {
	case header == nil || w.footing == onCache && len(w.links) == 1:
		return false
	case w.footing == onNothing || r.newest() == 0:
		return true
	case w.footing == onCache:
		return len(w.links) >= MinSkip
	default:
		return distance(header.Number.Uint64(), r.newest()) >= MinSkip
	}
}

// holdUp reports whether any of some links has a job, or is not due for one. Until
// that changes, making the caches before it again is no progress: another goal may
// cost them once more, and two goals would keep each other busy for ever.
func (r *Real) holdUp(links []*link) bool {
	return slices.ContainsFunc(links, func(l *link) bool { return l.running() || r.waits(&l.task) })
}

// mayReplaceSide reports whether a way may have the side for the links ahead. It
// stays with another way that can go on.
func (r *Real) mayReplaceSide(w *way, ahead []*link, all []*way) bool {
	return !r.holdUp(ahead) && !slices.ContainsFunc(all, func(other *way) bool {
		return other.footing == onCache && other.branch != nil && other.next() != w.next() && !r.waits(&other.next().task) && !r.holdUp(other.ahead())
	})
}

// restore starts the side at a way's checkpoint. The ledger drops one that cannot
// be used, so either way the next walk is another.
func (r *Real) restore(w *way) bool {
	branch, err := r.Ledger.BranchFrom(w.anchor)
	if err != nil {
		r.Log.Warn("Passing over a checkpoint that cannot be used", "block", w.anchor.Number, "err", err)
		return r.Store.Err() == nil
	}
	r.setSide(branch)
	return true
}

// restartAt starts the side, with an empty cache, at a block that was validated before.
func (r *Real) restartAt(w *way, l *link) bool {
	branch, err := r.Ledger.BranchAfresh(l.header, 0)
	if err != nil {
		r.end(w.goal, err)
		return true
	}
	r.setSide(branch)
	return true
}

func (r *Real) setSide(branch *ledger.Branch) {
	r.side.Close()
	r.side, r.sideSkips = branch, nil
}
