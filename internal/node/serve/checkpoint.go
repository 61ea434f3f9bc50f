package serve

import (
	"context"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/node/protocol"
	consensus "github.com/shallownode/shallownode/internal/node/slots"
)

const (
	offeredCheckpoints = 3
	// snapshotLifetime is how long all who download a snapshot share one copy of it.
	snapshotLifetime = 20 * time.Second
)

// Checkpoint implements protocol.Server. It offers the newest checkpoint that a
// majority of the producers has built on.
func (s *Server) Checkpoint(context.Context) *protocol.Checkpoint {
	for _, ref := range s.offered() {
		if descendants := s.endorsement(ref); descendants != nil {
			return &protocol.Checkpoint{Headers: s.Store.CheckpointHeaders(ref), Descendants: descendants}
		}
	}
	return nil
}

func (s *Server) endorsement(ref consensus.Ref) (descendants []consensus.Sealed) {
	signers := make(map[common.Address]bool)
	for len(signers) < s.Schedule.Majority() {
		next, found := s.Store.Next(ref)
		if !found || len(descendants) == protocol.MaxHeaders {
			return nil
		}
		signers[next.Header.Coinbase] = true
		descendants, ref = append(descendants, next), consensus.RefOf(next.Header)
	}
	return descendants
}

// Snapshot implements protocol.Server.
func (s *Server) Snapshot(_ context.Context, ref consensus.Ref) []byte {
	if !slices.Contains(s.offered(), ref) {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	snapshot, loaded := s.snapshots[ref]
	if !loaded {
		snapshot = s.Store.Snapshot(ref)
		s.snapshots[ref] = snapshot
		time.AfterFunc(snapshotLifetime, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			delete(s.snapshots, ref)
		})
	}
	return snapshot
}

func (s *Server) offered() []consensus.Ref {
	checkpoints := s.Store.Checkpoints()
	return checkpoints[:min(len(checkpoints), offeredCheckpoints)]
}
