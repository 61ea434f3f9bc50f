package store

import (
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/shallownode/shallownode/internal/node/blockid"
)

// extent is the run of canonical blocks that the store holds without a gap.
// Block 0 is held besides.
type extent struct {
	Head   blockid.Ref
	Oldest uint64
}

// Change is what a new head did to the canonical chain.
type Change struct {
	// Abandoned is the number of blocks that left the chain.
	Abandoned int
	// Returned are the transactions of those blocks that the new chain lacks.
	// They wait in the store again.
	Returned types.Transactions
	// Included are the transactions that joined the chain. They wait no more.
	Included types.Transactions
}

// Init makes the genesis block the head of a store that has none.
func (s *Store) Init(genesis *types.Block) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.chain != (extent{}) {
		return nil
	}
	if err := s.PutBlock(genesis, blockid.Seal{}, nil, nil); err != nil {
		return err
	}
	batch := new(leveldb.Batch)
	put(s, batch, tableCanonical.byNumber(0), genesis.Hash())
	return s.commit(batch, extent{Head: blockid.Ref{Hash: genesis.Hash()}})
}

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

// Canonical returns the name of the canonical block of a number, if it is held.
func (s *Store) Canonical(number uint64) (blockid.Ref, bool) {
	hash, found := read[common.Hash](s, tableCanonical.byNumber(number))
	return blockid.Ref{Number: number, Hash: hash}, found
}

// Next returns the canonical child of a block. The block itself need not be held.
func (s *Store) Next(parent blockid.Ref) (blockid.Sealed, bool) {
	ref, found := s.Canonical(parent.Number + 1)
	if !found || ref.Number == 0 {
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

// SetHead makes a stored block the head. In the same batch, transactions move
// between the chain and those that wait, so none is ever in neither.
//
// If the new chain does not reach the old one, because it starts at a peer's
// snapshot, the old one is forgotten. Then ancestors, the headers that came
// with that snapshot, tell which of its blocks were abandoned.
func (s *Store) SetHead(head blockid.Ref, ancestors []*types.Header) (Change, error) {
	s.awaitWitness()
	s.mu.Lock()
	defer s.mu.Unlock()
	adopted, fork, linked := s.route(head)
	next := extent{Head: head, Oldest: s.chain.Oldest}
	if !linked {
		next.Oldest = fork.Number + 1
	} else if fork.Number == 0 {
		next.Oldest = 0
	}

	var change Change
	batch := new(leveldb.Batch)
	for n := max(1, s.chain.Oldest); n <= s.chain.Head.Number; n++ {
		if linked {
			n = max(n, fork.Number+1)
		}
		old, found := s.Canonical(n)
		if !found {
			continue
		}
		txs := s.unindex(batch, old)
		s.markSide(batch, old, s.measure(old))
		if n > fork.Number || contradicts(ancestors, old) {
			change.Abandoned++
			change.Returned = append(change.Returned, txs...)
		}
	}
	for _, ref := range adopted {
		s.unmarkSide(batch, ref)
		put(s, batch, tableCanonical.byNumber(ref.Number), ref.Hash)
		for _, tx := range s.transactions(ref) {
			put(s, batch, tableIncluded.byHash(tx.Hash()), ref.Number)
			batch.Delete(tableWaiting.byHash(tx.Hash()))
			change.Included = append(change.Included, tx)
		}
	}
	change.Returned = types.TxDifference(change.Returned, change.Included)
	for _, tx := range change.Returned {
		put(s, batch, tableWaiting.byHash(tx.Hash()), tx)
	}
	return change, s.commit(batch, next)
}

// route walks back from head to the canonical chain, or else as far as blocks
// are held. It returns the blocks on the way, oldest first, and their parent.
func (s *Store) route(head blockid.Ref) (blocks []blockid.Ref, fork blockid.Ref, linked bool) {
	for fork = head; ; {
		if linked = s.isCanonical(fork); linked {
			break
		}
		sealed, found := s.Header(fork)
		if !found {
			break
		}
		blocks = append(blocks, fork)
		fork = blockid.ParentOf(sealed.Header)
	}
	slices.Reverse(blocks)
	return blocks, fork, linked
}

// isCanonical is also true of the parent of the oldest block held.
func (s *Store) isCanonical(ref blockid.Ref) bool {
	if canonical, found := s.Canonical(ref.Number); found {
		return canonical == ref
	}
	_, found := s.Next(ref)
	return found
}

func contradicts(headers []*types.Header, ref blockid.Ref) bool {
	return slices.ContainsFunc(headers, func(h *types.Header) bool {
		return h.Number.Uint64() == ref.Number && h.Hash() != ref.Hash
	})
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

func (s *Store) commit(batch *leveldb.Batch, next extent) error {
	put(s, batch, tableChain.key(), next)
	if err := s.write(batch, false); err != nil {
		return err
	}
	s.chain = next
	return nil
}

// Prune deletes the blocks of all branches from 1 up to, but not including, a
// number that is not above the head's.
func (s *Store) Prune(below uint64) error {
	if below <= 1 {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	batch := new(leveldb.Batch)
	for ref := range s.refs(tableHeader, &util.Range{Start: tableHeader.byNumber(1), Limit: tableHeader.byNumber(below)}) {
		if canonical, _ := s.Canonical(ref.Number); canonical == ref {
			s.unindex(batch, ref)
		}
		s.deleteBlock(batch, ref)
	}
	return s.commit(batch, extent{Head: s.chain.Head, Oldest: max(s.chain.Oldest, below)})
}
