package lookup

import (
	"context"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/shallownode/shallownode/internal/node/peers"
	"github.com/shallownode/shallownode/internal/node/protocol"
)

// maxCallsAsked bounds the witnesses of calls that are on their way at a time. Nobody
// counts one until it has come.
const maxCallsAsked = 8

// callSlots has a place for each of them. The zero value is ready.
type callSlots struct {
	once sync.Once
	free *semaphore.Weighted
}

func (s *callSlots) acquire(ctx context.Context) error {
	s.once.Do(func() { s.free = semaphore.NewWeighted(maxCallsAsked) })
	return s.free.Acquire(ctx, 1)
}

// ReadsAll reports whether the node can read any state without a peer.
func (r *Reader) ReadsAll() bool { return r.Full != nil || r.Upstream != nil }

// FetchCallWitness asks peers for the state that a call reads, until accept
// takes an answer. None is held against its sender, who may only have passed it on.
func (r *Reader) FetchCallWitness(ctx context.Context, query protocol.GetCallWitness, accept func(witness []byte) error) error {
	if r.ReadsAll() {
		return peers.ErrNoPeer
	}
	return r.askCallWitness(ctx, query, accept, protocol.Provider, protocol.Producer, protocol.Shallow, protocol.Stateless)
}

// RelayCallWitness passes a peer's query on to those who ask no further peer,
// and returns their answer unread, or nil.
func (r *Reader) RelayCallWitness(ctx context.Context, query protocol.GetCallWitness) (witness []byte) {
	_ = r.askCallWitness(ctx, query, func(answer []byte) error { witness = answer; return nil }, protocol.Provider, protocol.Producer)
	return witness
}

func (r *Reader) askCallWitness(ctx context.Context, query protocol.GetCallWitness, accept func([]byte) error, roles ...protocol.Role) error {
	if err := r.calls.acquire(ctx); err != nil {
		return err
	}
	defer r.calls.free.Release(1)
	return peers.Ask(ctx, r.Network, r.Network.WithRoles(roles...),
		func(ctx context.Context, peer *protocol.Peer) ([]byte, error) { return peer.CallWitness(ctx, query) }, accept)
}
