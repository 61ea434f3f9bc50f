package peers

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/shallownode/shallownode/internal/protocol"
)

// hedge is how long a peer has to itself before the next is asked as well.
const hedge = 500 * time.Millisecond

// ErrNoPeer means that there was nobody to ask.
var ErrNoPeer = errors.New("no connected peer can supply it")

// WithRoles returns the connected peers that have one of the roles, in the
// order of the roles. Those that were slow of late come after all the others.
func (n *Network) WithRoles(roles ...protocol.Role) []*protocol.Peer {
	members := n.byPromptness()
	n.mu.Lock()
	defer n.mu.Unlock()
	var prompt, slow []*protocol.Peer
	for _, role := range roles {
		for _, m := range members {
			switch {
			case m.Role() != role:
			case time.Since(m.slowAt) < BanTime:
				slow = append(slow, m.Peer)
			default:
				prompt = append(prompt, m.Peer)
			}
		}
	}
	return append(prompt, slow...)
}

// Ask calls fetch for one peer after another until accept takes an answer, and
// otherwise returns the last error. A peer that stalls delays it only briefly.
// accept runs on the caller's goroutine; if it returns a *protocol.Fault, the
// peer is dropped.
func Ask[T any](ctx context.Context, n *Network, candidates []*protocol.Peer, fetch func(context.Context, *protocol.Peer) (T, error), accept func(T) error) error {
	type answer struct {
		peer  *protocol.Peer
		value T
		err   error
	}
	var fetchers sync.WaitGroup
	defer fetchers.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	answers := make(chan answer, len(candidates))
	err := ErrNoPeer
	for next, awaited := 0, 0; next < len(candidates) || awaited > 0; {
		var impatient <-chan time.Time
		if next < len(candidates) {
			peer := candidates[next]
			next, awaited, impatient = next+1, awaited+1, time.After(hedge)
			fetchers.Go(func() {
				value, err := fetch(ctx, peer)
				answers <- answer{peer, value, err}
			})
		}
		select {
		case a := <-answers:
			awaited--
			if err = a.err; err == nil {
				err = a.peer.Blame(accept(a.value))
			}
			if err == nil {
				return nil
			}
		case <-impatient:
			n.markSlow(candidates[next-1])
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return err
}

func (n *Network) markSlow(peer *protocol.Peer) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if m := n.members[peer.ID()]; m != nil {
		m.slowAt = time.Now()
	}
}
