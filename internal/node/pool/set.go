package pool

import (
	"math/big"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/protocol"
)

// The limits hold for stored and for relayed transactions apart, so that peers
// cannot fill the room of the node's own clients.
const (
	maxTransactions = 8192
	maxBytes        = 16 << 20
)

// entry is a waiting transaction. Pool.mu guards the fields that change.
type entry struct {
	tx    *types.Transaction
	from  common.Address
	cost  *big.Int
	added time.Time

	stored bool // the node answers for it
	saving bool // it has its place, but is not yet on the disk, and may yet be refused

	holders []*protocol.Peer // known to have it
	review  time.Time        // when to check and relay it again; zero for at once
	reviews int
}

type usage struct {
	count int
	bytes uint64
}

// set holds at most one transaction for each sender and nonce. It is not safe
// for concurrent use.
type set struct {
	byHash          map[common.Hash]*entry
	bySender        map[common.Address]map[uint64]*entry
	stored, relayed usage
}

func newSet() set {
	return set{byHash: make(map[common.Hash]*entry), bySender: make(map[common.Address]map[uint64]*entry)}
}

func (s *set) usage(stored bool) *usage {
	if stored {
		return &s.stored
	}
	return &s.relayed
}

// add needs the entry's place to be free.
func (s *set) add(e *entry) {
	if s.bySender[e.from] == nil {
		s.bySender[e.from] = make(map[uint64]*entry)
	}
	s.bySender[e.from][e.tx.Nonce()], s.byHash[e.tx.Hash()] = e, e
	u := s.usage(e.stored)
	u.count, u.bytes = u.count+1, u.bytes+e.tx.Size()
}

func (s *set) remove(e *entry) {
	delete(s.byHash, e.tx.Hash())
	if delete(s.bySender[e.from], e.tx.Nonce()); len(s.bySender[e.from]) == 0 {
		delete(s.bySender, e.from)
	}
	u := s.usage(e.stored)
	u.count, u.bytes = u.count-1, u.bytes-e.tx.Size()
}

func (s *set) markStored(e *entry) {
	s.remove(e)
	e.stored = true
	s.add(e)
}

func (s *set) full(e *entry) bool {
	u := s.usage(e.stored)
	return u.count >= maxTransactions || u.bytes+e.tx.Size() > maxBytes
}

// sameNonce returns the entry that e would replace, or nil.
func (s *set) sameNonce(e *entry) *entry { return s.bySender[e.from][e.tx.Nonce()] }

// cost returns the most that a sender's transactions, from a nonce up, can spend.
func (s *set) cost(sender common.Address, from uint64) *big.Int {
	total := new(big.Int)
	for nonce, e := range s.bySender[sender] {
		if nonce >= from {
			total.Add(total, e.cost)
		}
	}
	return total
}
