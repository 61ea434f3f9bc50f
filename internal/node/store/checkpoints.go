package store

import (
	"cmp"
	"slices"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/p2p/enode"
	"github.com/syndtr/goleveldb/leveldb"

	"github.com/shallownode/shallownode/internal/node/blockid"
)

// PutCheckpoint stores all that a node needs to start from a block: its header
// and its ancestors', newest first, and the snapshot of its cache. That is nil
// if the node caches nothing.
func (s *Store) PutCheckpoint(headers []*types.Header, snapshot *Draft) error {
	ref := blockid.Of(headers[0])
	if snapshot != nil {
		if err := snapshot.keep(ref); err != nil {
			return err
		}
	}
	batch := new(leveldb.Batch)
	s.putCheckpoint(batch, headers, snapshot)
	if err := s.write(batch, false); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !slices.Contains(s.checkpoints, ref) {
		s.checkpoints = append(s.checkpoints, ref)
		slices.SortFunc(s.checkpoints, func(a, b blockid.Ref) int { return cmp.Compare(a.Number, b.Number) })
	}
	return nil
}

func (s *Store) putCheckpoint(batch *leveldb.Batch, headers []*types.Header, snapshot *Draft) {
	ref := blockid.Of(headers[0])
	put(s, batch, tableCheckpoint.byRef(ref), headers)
	if snapshot != nil {
		put(s, batch, tableSnapshotSum.byRef(ref), snapshot.written.Checksum)
	}
}

func deleteCheckpoint(batch *leveldb.Batch, ref blockid.Ref) {
	batch.Delete(tableCheckpoint.byRef(ref))
	batch.Delete(tableSnapshotSum.byRef(ref))
}

// Checkpoints returns the checkpoints on the canonical chain, newest first.
func (s *Store) Checkpoints() []blockid.Ref {
	s.mu.RLock()
	defer s.mu.RUnlock()
	var refs []blockid.Ref
	for _, ref := range slices.Backward(s.checkpoints) {
		if s.isCanonical(ref) {
			refs = append(refs, ref)
		}
	}
	return refs
}

// CheckpointHeaders returns the headers of a checkpoint, newest first, or nil.
func (s *Store) CheckpointHeaders(ref blockid.Ref) []*types.Header {
	headers, _ := read[[]*types.Header](s, tableCheckpoint.byRef(ref))
	return headers
}

// KeepCheckpoints deletes all checkpoints but the given ones.
func (s *Store) KeepCheckpoints(keep []blockid.Ref) error {
	var gone []blockid.Ref
	batch := new(leveldb.Batch)
	s.mu.Lock()
	s.checkpoints = slices.DeleteFunc(s.checkpoints, func(ref blockid.Ref) bool {
		if slices.Contains(keep, ref) {
			return false
		}
		deleteCheckpoint(batch, ref)
		gone = append(gone, ref)
		return true
	})
	s.mu.Unlock()
	// Synced, or a power cut could undo the checkpoint that replaces these files.
	if err := s.write(batch, true); err != nil {
		return err
	}
	for _, ref := range gone {
		s.removeSnapshot(ref)
	}
	return s.Err()
}

// SnapshotPeer returns the peer from whose snapshot the node's caches descend. It is
// zero if the node computed them all the way from the genesis.
func (s *Store) SnapshotPeer() enode.ID {
	id, _ := read[enode.ID](s, tableSnapshotPeer.key())
	return id
}

// Origin returns the block at which the node's caches began empty. It is zero
// until the first takeover, which stands for the genesis block.
func (s *Store) Origin() blockid.Ref {
	ref, _ := read[blockid.Ref](s, tableOrigin.key())
	return ref
}
