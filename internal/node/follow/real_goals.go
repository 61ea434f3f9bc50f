package follow

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/protocol"
)

const (
	// Of the payloads without a verdict, the ends of the newest few branches are
	// tried again, for a while. One that matters is named as the head by then.
	retriedPayloads = 4
	payloadLifetime = time.Minute

	// maxPeerGoals is the number of jobs at which peers' requests are turned down.
	maxPeerGoals = 8
)

var errSuperseded = errors.New("another head has been chosen since")

// purpose is why a block is wanted.
type purpose int

const (
	forVerdict purpose = iota // a consensus client has sent it
	forHead                   // it is to be the head, and needs a cache even if it is valid
	forPeer                   // a peer has asked about it, which never makes the node skip
)

// goal is a block that was named to the follower. It ends with a verdict, and
// lapses without one once it has neither time left nor a caller.
type goal struct {
	purpose purpose
	Choice            // of which only forHead has more than the Head
	until   time.Time // a head has no end
	callers []caller
	fresh   bool // it has not been planned for since it was named
	// oldFailure is how the block's last job had failed by then. Callers wait for the next.
	oldFailure error
}

type caller struct {
	ctx    context.Context
	answer chan<- error
}

// answer has a goal's callers told at the end of the plan, so that Progress is no
// older than their answer.
func (r *Real) answer(g *goal, err error) {
	for _, c := range g.callers {
		r.answers = append(r.answers, func() { c.answer <- err })
	}
	g.callers = nil
}

func (g *goal) lapsed() bool {
	g.callers = slices.DeleteFunc(g.callers, func(c caller) bool { return c.ctx.Err() != nil })
	return g.purpose != forHead && len(g.callers) == 0 && !time.Now().Before(g.until)
}

// name returns the goal of that purpose and choice, as the newest, with one more caller.
func (r *Real) name(purpose purpose, choice Choice, c caller) *goal {
	g := &goal{purpose: purpose, Choice: choice}
	if i := slices.IndexFunc(r.goals, func(o *goal) bool { return o.purpose == purpose && o.Choice == choice }); i >= 0 {
		g = r.goals[i]
		r.goals = slices.Delete(r.goals, i, i+1)
	}
	g.callers, g.fresh = append(g.callers, c), true
	r.goals = append(r.goals, g)
	if l := r.links[choice.Head]; l != nil {
		g.oldFailure = l.err
	}
	return g
}

// end answers a goal's callers for the last time.
func (r *Real) end(g *goal, outcome error) {
	r.answer(g, r.distrust(outcome))
	r.goals = slices.DeleteFunc(r.goals, func(o *goal) bool { return o == g })
}

// Validate returns nil if this node has executed a block and found it valid, now
// or before. A *chain.InvalidBlockError names the block or an ancestor, and a
// *chain.BodyError the block. Any other error is no verdict, and the follower
// keeps trying.
func (r *Real) Validate(ctx context.Context, block *types.Block) error {
	if r.Ledger.Executed(nil, block.Hash()) {
		return nil
	}
	return r.ask(ctx, func(answer chan<- error) {
		r.bodies.Add(block.Hash(), block)
		r.name(forVerdict, Choice{Head: block.Hash()}, caller{ctx, answer}).until = time.Now().Add(payloadLifetime)
		retried := 0
		for _, g := range slices.Backward(r.goals) {
			if g.purpose != forVerdict {
				continue
			}
			// A block takes its parent's place, as it cannot be reached without it.
			if retried++; retried > retriedPayloads || g.Head == block.ParentHash() {
				g.until = time.Time{}
			}
		}
	})
}

// Choose makes a block the head once it is valid. The errors are ErrInconsistent
// and those of Validate. After one that is no verdict, the follower keeps trying
// until the next Choice.
//
// The head may be lower than the last, but stays where it is for a block below
// the finalized one or from before the node's time. Then the error is nil if that
// block is known to be valid.
func (r *Real) Choose(ctx context.Context, choice Choice) error {
	return r.ask(ctx, func(answer chan<- error) {
		r.told.Named = time.Now()
		if i := slices.IndexFunc(r.goals, func(g *goal) bool { return g.purpose == forHead && g.Choice != choice }); i >= 0 {
			r.end(r.goals[i], errSuperseded)
		}
		r.name(forHead, choice, caller{ctx, answer})
	})
}

// Fetch validates a block that a peer has asked about, if it is near to those
// that the node has. A peer's consensus client may hear of a block before ours
// does, or before the upstream has made it its head.
func (r *Real) Fetch(ctx context.Context, hash common.Hash) {
	r.serve(ctx, hash, protocol.AnswerWait, func() bool {
		busy := 0
		for _, l := range r.links {
			if l.running() {
				busy++
			}
		}
		return busy < maxPeerGoals
	})
}

// Await is Fetch for a node that fetches from its peers. It only waits for a block
// that is about to be validated anyway, or peers would keep each other asking.
func (r *Real) Await(ctx context.Context, hash common.Hash) {
	r.serve(ctx, hash, protocol.AnswerWait/2, func() bool { return false })
}

// serve waits for a block that is on a way already, or for which there is room.
func (r *Real) serve(ctx context.Context, hash common.Hash, wait time.Duration, hasRoom func() bool) {
	if r.Ledger.Executed(nil, hash) {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	_ = r.ask(ctx, func(answer chan<- error) { // the peer gets whatever the node has then
		if r.links[hash] == nil && !hasRoom() {
			answer <- nil
			return
		}
		r.name(forPeer, Choice{Head: hash}, caller{ctx, answer})
	})
}
