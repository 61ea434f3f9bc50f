package supply

import (
	"bytes"
	"math"
	"slices"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/lru"

	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/proof"
)

// What a witness, a part, and a witness's use of a part take in memory, beside
// the part's own bytes.
const (
	witnessOverhead = 320
	partOverhead    = 160
	useOverhead     = 8
)

// shelf holds verified witnesses within a budget of bytes, and is a source of all
// their parts, that is, their trie nodes and code. Equal parts are held once:
//
//	witnesses, oldest first    A ───┐   B ──┬───┐   C (bare)
//	                           │    │       │   │
//	parts, by hash             p    └── q ──┘   r
//
// When the budget is spent, or there are more witnesses than a pool has transactions,
// the oldest goes, and with it the parts that no other uses. Nothing goes sooner, not
// even once its transaction is in a block: that block may be abandoned. It is safe
// for concurrent use.
type shelf struct {
	mu        sync.RWMutex
	witnesses lru.BasicLRU[common.Hash, shelved]
	parts     map[common.Hash]*part
	free      int
}

type part struct {
	hash  common.Hash
	bytes []byte
	uses  int
}

// label describes a transaction's witness.
type label struct {
	block common.Hash // whose cache it complements
	whole bool        // a run has found all that it reads
}

type shelved struct {
	label
	nodes, codes []*part
}

func newShelf(budget int) *shelf {
	return &shelf{witnesses: lru.NewBasicLRU[common.Hash, shelved](math.MaxInt), parts: make(map[common.Hash]*part), free: budget}
}

// put keeps a witness, unless the one that has its key is whole or larger. It
// copies the parts, so that a small one does not keep a large message alive.
func (s *shelf) put(key common.Hash, l label, witness *proof.Witness) (kept bool) {
	all := slices.Concat(witness.Codes, witness.Nodes)
	hashes, parts := make([]common.Hash, len(all)), make([]*part, len(all))
	keccak.SumAll(hashes, all)

	s.mu.Lock()
	defer s.mu.Unlock()
	old, found := s.witnesses.Peek(key)
	if old.whole || !l.whole && len(old.nodes)+len(old.codes) > len(all) {
		return false
	}
	for i, hash := range hashes {
		if parts[i] = s.parts[hash]; parts[i] == nil {
			parts[i] = &part{hash: hash, bytes: bytes.Clone(all[i])}
			s.parts[hash], s.free = parts[i], s.free-partOverhead-len(all[i])
		}
		parts[i].uses++
	}
	s.free -= witnessOverhead + useOverhead*len(parts)
	if found {
		s.release(old)
	}
	s.witnesses.Add(key, shelved{l, parts[len(witness.Codes):], parts[:len(witness.Codes)]})
	for s.free < 0 || s.witnesses.Len() > poolTransactions {
		_, oldest, _ := s.witnesses.RemoveOldest()
		s.release(oldest)
	}
	return true
}

func (s *shelf) release(w shelved) {
	s.free += witnessOverhead
	for _, p := range slices.Concat(w.nodes, w.codes) {
		s.free += useOverhead
		if p.uses--; p.uses == 0 {
			delete(s.parts, p.hash)
			s.free += partOverhead + len(p.bytes)
		}
	}
}

func (s *shelf) get(key common.Hash) (shelved, bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.witnesses.Peek(key)
}

func (w shelved) witness() *proof.Witness {
	contents := func(parts []*part) [][]byte {
		all := make([][]byte, len(parts))
		for i, p := range parts {
			all[i] = p.bytes
		}
		return all
	}
	return &proof.Witness{Nodes: contents(w.nodes), Codes: contents(w.codes)}
}

func (s *shelf) part(hash common.Hash) []byte {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if p := s.parts[hash]; p != nil {
		return p.bytes
	}
	return nil
}
