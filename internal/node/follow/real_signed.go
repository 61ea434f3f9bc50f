package follow

import (
	"context"
	"errors"
	"time"

	"github.com/ethereum/go-ethereum/common"
)

// signedWait is how long one head is waited for before the follower looks for a newer.
const signedWait = 250 * time.Millisecond

// FollowSigned makes the heads that a light client has verified the node's, until ctx
// ends. signed returns the newest at once, and zero while there is none.
func (r *Real) FollowSigned(ctx context.Context, signed func() Choice) {
	var named, reached Choice
	var refused common.Hash
	r.follow(ctx, peerInterval, func(ctx context.Context) error {
		choice := signed()
		if choice.Head == (common.Hash{}) || choice.Head == refused || choice == reached {
			return nil
		}
		// Run keeps trying a head that is stuck, with pauses that naming it again would cut short.
		if choice == named && r.Progress().Stuck != nil {
			return nil
		}
		ctx, cancel := context.WithTimeout(ctx, signedWait)
		defer cancel()
		named, reached = choice, Choice{}
		switch err := r.Choose(ctx, choice); {
		case err == nil:
			reached = choice
		case isInvalid(err), errors.Is(err, ErrInconsistent):
			refused = choice.Head
			r.Log.Error("The sync committee has signed an invalid head, which is not followed", "hash", choice.Head.Hex(), "err", err)
		case ctx.Err() == nil:
			return err
		}
		return nil
	})
}
