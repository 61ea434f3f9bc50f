package store

import (
	"cmp"
	"slices"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/p2p/enode"
	"github.com/syndtr/goleveldb/leveldb"

	"github.com/shallownode/shallownode/internal/consensus"
)

// PutCheckpoint stores all that a node needs to start from a block: its header
// and its ancestors', newest first, and the snapshot of its cache.
func (s *Store) PutCheckpoint(headers []*types.Header, snapshot []byte) error {
	ref := consensus.RefOf(headers[0])
	batch := new(leveldb.Batch)
	put(s, batch, tableCheckpoint.byRef(ref), headers)
	batch.Put(tableSnapshot.byRef(ref), snapshot)
	if err := s.write(batch, false); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !slices.Contains(s.checkpoints, ref) {
		s.checkpoints = append(s.checkpoints, ref)
		slices.SortFunc(s.checkpoints, func(a, b consensus.Ref) int { return cmp.Compare(a.Number, b.Number) })
	}
	return nil
}

// Checkpoints returns the checkpoints on the canonical chain, newest first.
func (s *Store) Checkpoints() []consensus.Ref {
	s.mu.RLock()
	defer s.mu.RUnlock()
	var refs []consensus.Ref
	for _, ref := range slices.Backward(s.checkpoints) {
		if s.isCanonical(ref) {
			refs = append(refs, ref)
		}
	}
	return refs
}

// CheckpointHeaders returns the headers of a checkpoint, newest first, or nil.
func (s *Store) CheckpointHeaders(ref consensus.Ref) []*types.Header {
	headers, _ := read[[]*types.Header](s, tableCheckpoint.byRef(ref))
	return headers
}

// Snapshot returns the snapshot of a checkpoint, or nil.
func (s *Store) Snapshot(ref consensus.Ref) []byte { return s.get(tableSnapshot.byRef(ref)) }

// KeepCheckpoints deletes all checkpoints but the given ones.
func (s *Store) KeepCheckpoints(keep []consensus.Ref) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	batch := new(leveldb.Batch)
	s.checkpoints = slices.DeleteFunc(s.checkpoints, func(ref consensus.Ref) bool {
		if slices.Contains(keep, ref) {
			return false
		}
		batch.Delete(tableCheckpoint.byRef(ref))
		batch.Delete(tableSnapshot.byRef(ref))
		return true
	})
	return s.write(batch, false)
}

// Lender returns the peer from whose snapshot the node's caches descend. It is
// zero if the node computed them all the way from the genesis.
func (s *Store) Lender() enode.ID {
	id, _ := read[enode.ID](s, tableLender.key())
	return id
}

// SetLender sets what Lender returns.
func (s *Store) SetLender(id enode.ID) error {
	batch := new(leveldb.Batch)
	put(s, batch, tableLender.key(), id)
	return s.write(batch, false)
}
