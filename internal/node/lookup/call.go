package lookup

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"github.com/shallownode/shallownode/internal/node/peers"
	"github.com/shallownode/shallownode/internal/node/protocol"
)

// maxCallsAsked bounds the calls that peers run for this node at a time. A peer serves
// three of our clients' requests at a time, and one of them must be free for proofs.
const maxCallsAsked = 2

// ErrBusy says that peers are running all the calls that a node asks of them at a time.
var ErrBusy = errors.New("peers are running other calls for this node")

// callSlots has a place for each of those calls. The zero value is ready.
type callSlots struct {
	once sync.Once
	free *semaphore.Weighted
}

func (s *callSlots) get() *semaphore.Weighted {
	s.once.Do(func() { s.free = semaphore.NewWeighted(maxCallsAsked) })
	return s.free
}

// ReadsAll reports whether the node can read any state without a peer.
func (r *Reader) ReadsAll() bool { return r.Full != nil || r.Upstream != nil }

// FetchCallWitness asks peers for the state that a call reads, until accept
// takes an answer. None is held against its sender, who may only have passed it on.
// It returns [ErrBusy] rather than wait for other calls.
func (r *Reader) FetchCallWitness(ctx context.Context, query protocol.GetCallWitness, accept func(witness []byte) error) error {
	if r.ReadsAll() {
		return peers.ErrNoPeer
	}
	if !r.calls.get().TryAcquire(1) {
		return ErrBusy
	}
	return r.askCallWitness(ctx, query, accept, protocol.Provider, protocol.Producer, protocol.Shallow, protocol.Stateless)
}

// RelayCallWitness passes a peer's query on to those who ask no further peer,
// and returns their answer unread, or nil.
func (r *Reader) RelayCallWitness(ctx context.Context, query protocol.GetCallWitness) (witness []byte) {
	if r.calls.get().Acquire(ctx, 1) != nil {
		return nil
	}
	_ = r.askCallWitness(ctx, query, func(answer []byte) error { witness = answer; return nil }, protocol.Provider, protocol.Producer)
	return witness
}

// askCallWitness takes over a slot. A peer runs a call even if nobody waits for it
// any more, so the slot is free only when each that was asked has answered or timed out.
func (r *Reader) askCallWitness(ctx context.Context, query protocol.GetCallWitness, accept func([]byte) error, roles ...protocol.Role) error {
	var holders atomic.Int64
	holders.Add(1)
	leave := func() {
		if holders.Add(-1) == 0 {
			r.calls.get().Release(1)
		}
	}
	defer leave()
	return peers.Ask(ctx, r.Network, r.Network.WithRoles(roles...), func(ctx context.Context, peer *protocol.Peer) ([]byte, error) {
		var (
			witness []byte
			err     error
		)
		answered := make(chan struct{})
		holders.Add(1)
		go func() { // it ends with the peer's connection at the latest
			defer close(answered)
			defer leave()
			witness, err = peer.CallWitness(peer.Context(), query)
		}()
		select {
		case <-answered:
			return witness, err
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}, accept)
}
