package follow

import (
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/ledger"
)

const (
	// MaxGap is the longest gap whose blocks the follower fetches. It is twice as
	// far back as go-ethereum makes witnesses.
	MaxGap = 256
	// maxWay bounds a way: a gap, and from its far end the stored blocks down to a checkpoint.
	maxWay = 2 * MaxGap
	// staleDepth is how far from the newest block a peer's request or a side branch may lie.
	staleDepth = 8
)

// link is a block on a way, which has no cache yet. Its task is to fetch the block
// while the header is unknown, and then to validate it.
type link struct {
	hash   common.Hash
	stored bool          // it was validated before, and only its cache is gone; jobs may read these two
	header *types.Header // nil until the block is fetched
	task
}

// footing is what a way ends on.
type footing int

const (
	onUnknown    footing = iota // its last block has yet to be fetched
	onCache                     // the parent of that has a cache
	onCheckpoint                // or one can be restored
	onNothing                   // the walk has gone as far as it may
	onVerdict                   // the goal is hopeless
)

// way is a goal's block and its ancestors that lack a cache, newest first.
type way struct {
	*goal
	links   []*link
	footing footing
	anchor  blockid.Ref    // under onCache and onCheckpoint
	branch  *ledger.Branch // under onCache
	verdict error          // under onVerdict
}

// next returns the link that is to be worked on.
func (w *way) next() *link { return w.links[len(w.links)-1] }

// ahead returns the other links.
func (w *way) ahead() []*link { return w.links[:len(w.links)-1] }

// walk finds the way to a goal from what is at hand. It asks nobody.
func (r *Real) walk(g *goal) *way {
	w, checkpoints := &way{goal: g}, r.Store.Checkpoints()
	if r.Ledger.Origin().Number == 0 {
		genesis, _ := r.Store.Canonical(0)
		checkpoints = append(checkpoints, genesis)
	}
	limit, newest, oldest := maxWay, r.newest(), max(1, r.Store.Oldest())
	if g.purpose == forPeer {
		limit, checkpoints = 2*staleDepth, nil
	}
	for hash := g.Head; ; hash = w.anchor.Hash {
		l := r.link(hash)
		w.links = append(w.links, l)
		if w.verdict = r.refusal(w); w.verdict != nil {
			w.footing = onVerdict
			return w
		}
		if l.header == nil {
			return w
		}
		own := blockid.Ref{Number: l.header.Number.Uint64(), Hash: hash}
		if w.anchor = blockid.ParentOf(l.header); l.stored && slices.Contains(checkpoints, own) {
			w.anchor = own // only a goal gets here: an ancestor would have ended the walk
		}
		var held bool
		switch w.branch, held = r.branchWith(w.anchor.Hash); {
		case held:
			w.footing = onCache
		case slices.Contains(checkpoints, w.anchor):
			w.footing = onCheckpoint
		// A number is only a claim, so it ends no walk that can go on for free.
		case len(w.links) == limit, !r.atHand(w.anchor.Hash) && (own.Number <= oldest || own.Number > newest+MaxGap):
			w.footing = onNothing
		default:
			continue
		}
		return w
	}
}

// link returns a block's link, with its header if that is at hand or stored.
func (r *Real) link(hash common.Hash) *link {
	l := r.links[hash]
	if l == nil {
		l = &link{hash: hash}
		r.links[hash] = l
		if ref, stored := r.Store.Find(hash); stored {
			sealed, _ := r.Store.Header(ref)
			l.header, l.stored = sealed.Header, sealed.Header != nil
		}
	}
	if block, held := r.bodies.Peek(hash); held && l.header == nil {
		l.header = block.Header()
		l.abandon() // there is no more need to fetch it
	}
	return l
}

func (r *Real) atHand(hash common.Hash) bool {
	l := r.links[hash]
	return l != nil && l.header != nil || r.bodies.Contains(hash)
}

// refusal returns why a way's last link dooms its goal, if it does.
func (r *Real) refusal(w *way) error {
	l := w.next()
	if l.header != nil {
		if err := r.checkFork(l.header); err != nil {
			return err
		}
	}
	verdict := r.Ledger.Invalid(l.hash)
	if verdict == nil {
		return nil
	}
	// The ledger remembers each descendant that it is shown, for its own children's sake.
	for _, descendant := range slices.Backward(w.ahead()) {
		_ = r.Ledger.Import(r.ctx, nil, &ledger.Block{Block: types.NewBlockWithHeader(descendant.header)})
	}
	return verdict
}

// branchWith returns the branch on which a block has a cache.
func (r *Real) branchWith(hash common.Hash) (*ledger.Branch, bool) {
	if r.Ledger.Retains(hash) {
		return nil, true
	}
	_, held := r.Ledger.StateOn(r.side, hash)
	return r.side, held
}

// executed reports whether this node has validated a block, and still keeps it.
// The block at which it started afresh has a cache, and yet was not executed.
func (r *Real) executed(hash common.Hash) bool { return r.Ledger.Executed(r.side, hash) }

// newest returns how far the node has got. The head may lag behind that.
func (r *Real) newest() uint64 { return max(r.Ledger.HeadRef().Number, r.validated) }

func distance(a, b uint64) uint64 { return max(a, b) - min(a, b) }
