package peers

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/p2p/enode"

	"github.com/shallownode/shallownode/internal/node/protocol"
)

const (
	// hedge is how long a peer has to itself before the next is asked as well.
	hedge = 500 * time.Millisecond
	// hedgeBytes is the answer for which a limited link is given time besides.
	hedgeBytes = 16 << 10
	// slowMemory is how long a peer that took longer than that is asked last.
	slowMemory = 10 * time.Second
)

// ErrNoPeer means that there was nobody to ask.
var ErrNoPeer = errors.New("no connected peer can supply it")

// WithRoles returns the connected peers that have one of the roles, best first.
// Those that were slow of late come last. Before that, the nodes that we were
// given come before strangers, of whom there may be any number. Then the order
// of the roles decides, and then chance, which spreads the load.
func (n *Network) WithRoles(roles ...protocol.Role) []*protocol.Peer {
	n.mu.Lock()
	defer n.mu.Unlock()
	var found []*protocol.Peer
	ranks := make(map[*protocol.Peer]int)
	for id, m := range n.members {
		rank := slices.Index(roles, m.Role())
		if rank < 0 {
			continue
		}
		if !slices.ContainsFunc(n.plan.Dial, func(node *enode.Node) bool { return node.ID() == id }) {
			rank += len(roles)
		}
		if time.Since(m.slowAt) < slowMemory {
			rank += 2 * len(roles)
		}
		found, ranks[m.Peer] = append(found, m.Peer), rank
	}
	slices.SortFunc(found, func(a, b *protocol.Peer) int { return ranks[a] - ranks[b] })
	return found
}

// Ask calls fetch for one peer after another until accept takes an answer, and
// otherwise returns the last error; of peers who do not have it, that of the one who
// says why. A peer that stalls delays it only briefly.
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
			next, awaited, impatient = next+1, awaited+1, time.After(hedge+n.Transit(hedgeBytes))
			fetchers.Go(func() {
				value, err := fetch(ctx, peer)
				answers <- answer{peer, value, err}
			})
		}
		select {
		case a := <-answers:
			awaited--
			if a.err == nil {
				a.err = a.peer.Blame(accept(a.value))
			}
			if a.err == nil {
				return nil
			}
			if !errors.As(err, new(protocol.Excuse)) || !errors.Is(a.err, protocol.ErrUnavailable) {
				err = a.err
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
