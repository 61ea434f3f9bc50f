package store

import (
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/status"
)

// extent is the run of canonical blocks that the store holds without a gap, and
// what is known of that chain. The genesis block is held besides.
type extent struct {
	Head   blockid.Ref
	Oldest uint64

	// From format 3 on.
	Safe, Finalized blockid.Ref    `rlp:"optional"`
	Generation      uint64         `rlp:"optional"` // see Takeover
	Skipped         []status.Range `rlp:"optional"`
}

// Init makes the genesis block the head of a store that has none.
func (s *Store) Init(genesis *types.Block) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.chain.Head != (blockid.Ref{}) {
		return nil
	}
	s.first = genesis.NumberU64()
	if err := s.PutBlock(genesis, blockid.Seal{}, nil, nil); err != nil {
		return err
	}
	batch := new(leveldb.Batch)
	put(s, batch, tableCanonical.byNumber(s.first), genesis.Hash())
	return s.commit(batch, extent{Head: blockid.Of(genesis.Header()), Oldest: s.first}, false)
}

// First returns the number of the genesis block: 0, except on a fork.
func (s *Store) First() uint64 { return s.first }

// Head returns the head of the canonical chain.
func (s *Store) Head() blockid.Ref {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.chain.Head
}

// Oldest returns the number from which the canonical chain is held without a gap.
func (s *Store) Oldest() uint64 {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.chain.Oldest
}

// Lowest returns the number of the lowest block of any branch but the genesis, or that of
// its child if there is none. After a skip, that is from before Oldest.
func (s *Store) Lowest() uint64 {
	for ref := range s.refs(tableHeader, &util.Range{Start: tableHeader.byNumber(s.first + 1), Limit: (tableHeader + 1).key()}) {
		return ref.Number
	}
	return s.first + 1
}

// Finality returns the safe and the finalized block, as SetHead was last told.
// They may be from before Oldest.
func (s *Store) Finality() Finality {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return Finality{s.chain.Safe, s.chain.Finalized}
}

// Skipped returns the last ranges of the canonical chain that were not validated,
// oldest first.
func (s *Store) Skipped() []status.Range {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.Clone(s.chain.Skipped)
}

// Canonical returns the name of the canonical block of a number, if it is held.
func (s *Store) Canonical(number uint64) (blockid.Ref, bool) {
	hash, found := read[common.Hash](s, tableCanonical.byNumber(number))
	return blockid.Ref{Number: number, Hash: hash}, found
}

// Next returns the canonical child of a block. The block itself need not be held.
func (s *Store) Next(parent blockid.Ref) (blockid.Sealed, bool) {
	ref, found := s.Canonical(parent.Number + 1)
	if !found || ref.Number == s.first {
		return blockid.Sealed{}, false
	}
	sealed, found := s.Header(ref)
	return sealed, found && sealed.Header.ParentHash == parent.Hash
}

// TransactionBlock returns the canonical block that holds a transaction.
func (s *Store) TransactionBlock(tx common.Hash) (blockid.Ref, bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	number, found := read[uint64](s, tableIncluded.byHash(tx))
	if !found {
		return blockid.Ref{}, false
	}
	return s.Canonical(number)
}

// isCanonical is also true of the parent of the oldest block held.
func (s *Store) isCanonical(ref blockid.Ref) bool {
	if canonical, _ := s.Canonical(ref.Number); canonical == ref {
		return true
	}
	_, found := s.Next(ref)
	return found
}

// unindex takes a block off the canonical chain, and returns its transactions.
func (s *Store) unindex(batch *leveldb.Batch, ref blockid.Ref) types.Transactions {
	batch.Delete(tableCanonical.byNumber(ref.Number))
	txs := s.transactions(ref)
	for _, tx := range txs {
		batch.Delete(tableIncluded.byHash(tx.Hash()))
	}
	return txs
}

func (s *Store) commit(batch *leveldb.Batch, next extent, sync bool) error {
	put(s, batch, tableChain.key(), next)
	s.progress.setHead(next.Head.Number)
	if err := s.write(batch, sync); err != nil {
		return err
	}
	s.chain = next
	s.generation.Store(next.Generation)
	return nil
}

// Prune deletes the blocks of all branches after the genesis up to, but not including, a
// number that is not above the head's.
func (s *Store) Prune(below uint64) error {
	if below <= s.first+1 {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	batch := new(leveldb.Batch)
	for ref := range s.refs(tableHeader, &util.Range{Start: tableHeader.byNumber(s.first + 1), Limit: tableHeader.byNumber(below)}) {
		if canonical, _ := s.Canonical(ref.Number); canonical == ref {
			s.unindex(batch, ref)
		}
		s.deleteBlock(batch, ref)
	}
	next := s.chain
	next.Oldest = max(next.Oldest, below)
	return s.commit(batch, next, false)
}
