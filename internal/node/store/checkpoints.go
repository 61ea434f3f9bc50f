package store

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/p2p/enode"
	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/util"

	consensus "github.com/shallownode/shallownode/internal/node/slots"
)

// A snapshot is stored in parts, a few to a batch. goleveldb holds several
// copies of any value that it writes or compacts.
const (
	partBytes  = 32 << 10
	batchParts = 16
)

// PutCheckpoint stores all that a node needs to start from a block: its header
// and its ancestors', newest first, and the snapshot of its cache. It is not to
// be called concurrently.
func (s *Store) PutCheckpoint(headers []*types.Header, snapshot []byte) error {
	ref := consensus.RefOf(headers[0])
	batch := new(leveldb.Batch)
	if unfinished, found := read[consensus.Ref](s, tableUnfinished.key()); found {
		s.deleteCheckpoint(batch, unfinished)
	}
	s.deleteCheckpoint(batch, ref)
	put(s, batch, tableUnfinished.key(), ref)
	var index uint64
	for part := range slices.Chunk(snapshot, partBytes) {
		batch.Put(binary.BigEndian.AppendUint64(tableSnapshot.byRef(ref), index), part)
		if index++; index%batchParts == 0 {
			if err := s.write(batch, false); err != nil {
				return err
			}
			batch.Reset()
		}
	}
	put(s, batch, tableCheckpoint.byRef(ref), headers)
	batch.Delete(tableUnfinished.key())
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
func (s *Store) Snapshot(ref consensus.Ref) []byte {
	var parts [][]byte
	for _, part := range s.scan(util.BytesPrefix(tableSnapshot.byRef(ref))) {
		parts = append(parts, bytes.Clone(part))
	}
	return slices.Concat(parts...)
}

func (s *Store) deleteCheckpoint(batch *leveldb.Batch, ref consensus.Ref) {
	batch.Delete(tableCheckpoint.byRef(ref))
	for key := range s.scan(util.BytesPrefix(tableSnapshot.byRef(ref))) {
		batch.Delete(key)
	}
}

// KeepCheckpoints deletes all checkpoints but the given ones.
func (s *Store) KeepCheckpoints(keep []consensus.Ref) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	batch := new(leveldb.Batch)
	s.checkpoints = slices.DeleteFunc(s.checkpoints, func(ref consensus.Ref) bool {
		if slices.Contains(keep, ref) {
			return false
		}
		s.deleteCheckpoint(batch, ref)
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
