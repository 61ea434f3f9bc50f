package follow

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/upstream"
)

// How often a node without a consensus client looks at the head that it trusts.
// Peers send theirs unasked, so looking costs nothing.
const (
	upstreamInterval = 500 * time.Millisecond
	peerInterval     = 50 * time.Millisecond
)

// FollowUpstream makes an upstream's head the node's, until ctx ends.
func (r *Real) FollowUpstream(ctx context.Context, client *upstream.Client) {
	var obeyed common.Hash
	r.follow(ctx, upstreamInterval, func(ctx context.Context) error {
		head, err := client.Latest(ctx, func(head *types.Header) error {
			if verdict := r.Ledger.Invalid(head.Hash(), head.ParentHash); verdict != nil {
				return verdict
			}
			return nil
		})
		if err != nil || head.Hash() == obeyed || r.passed(blockid.Of(head)) {
			return err
		}
		// An upstream that has no such blocks yet leaves them as they are.
		tagged := func(tag rpc.BlockNumber) (hash common.Hash) {
			if header, err := client.HeaderByNumber(ctx, tag); err == nil {
				hash = header.Hash()
			}
			return hash
		}
		obeyed = common.Hash{}
		if err := r.chooseOnTrust(ctx, Choice{Head: head.Hash(), Safe: tagged(rpc.SafeBlockNumber), Finalized: tagged(rpc.FinalizedBlockNumber)}); err != nil {
			return err
		}
		obeyed = head.Hash()
		return nil
	})
}

// FollowPeers makes the highest head of the trusted peers that can be validated
// the node's, until ctx ends.
func (r *Real) FollowPeers(ctx context.Context, trusted func() []*protocol.Peer) {
	type claim struct {
		head blockid.Ref
		protocol.Milestones
	}
	var obeyed Choice
	r.follow(ctx, peerInterval, func(ctx context.Context) (err error) {
		var claims []claim
		for _, peer := range trusted() {
			claims = append(claims, claim{peer.Head(), peer.Milestones()})
		}
		slices.SortFunc(claims, func(a, b claim) int {
			return cmp.Or(cmp.Compare(b.head.Number, a.head.Number), a.head.Hash.Cmp(b.head.Hash),
				cmp.Compare(b.Finalized.Number, a.Finalized.Number), cmp.Compare(b.Safe.Number, a.Safe.Number))
		})
		for _, c := range claims {
			// Milestones travel apart from the head, and may come after it.
			choice := Choice{Head: c.head.Hash, Safe: c.Safe.Hash, Finalized: c.Finalized.Hash}
			if choice == obeyed && c.head == r.Ledger.HeadRef() || r.passed(c.head) {
				break
			}
			failure := r.chooseOnTrust(ctx, choice)
			if failure == nil {
				obeyed = choice
				break
			}
			err = cmp.Or(err, failure)
		}
		return err
	})
}

// follow calls step again and again, and logs each new way in which it fails.
func (r *Real) follow(ctx context.Context, interval time.Duration, step func(context.Context) error) {
	var complaint string
	for wait := interval; ; {
		stepping, cancel := context.WithTimeout(ctx, r.patience)
		err := step(stepping)
		cancel()
		if err == nil {
			complaint, wait = "", interval
		} else if wait = min(2*wait, lastRetry); ctx.Err() == nil && err.Error() != complaint {
			complaint = err.Error()
			r.Log.Warn("Cannot follow the head; will keep trying", "err", err)
		}
		if !pause(ctx, wait) {
			return
		}
	}
}

// passed reports whether a block is an ancestor of the head. Whoever names one
// is behind, perhaps after a restart, and is not followed backwards.
func (r *Real) passed(block blockid.Ref) bool {
	ours, _ := r.Store.Canonical(block.Number)
	return ours == block && block != r.Ledger.HeadRef()
}

// chooseOnTrust is Choose for blocks that were not named at one moment, and so
// may be of different branches.
func (r *Real) chooseOnTrust(ctx context.Context, choice Choice) error {
	err := r.Choose(ctx, choice)
	if errors.Is(err, ErrInconsistent) {
		err = r.Choose(ctx, Choice{Head: choice.Head})
	}
	return err
}
