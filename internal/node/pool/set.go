package pool

import (
	"fmt"
	"math/big"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/txpool"
	"github.com/ethereum/go-ethereum/core/txpool/legacypool"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/protocol"
)

// The limits hold for stored and for relayed transactions apart, so that peers
// cannot crowd out the node's own clients.
const (
	maxTransactions = 8192
	maxBytes        = 16 << 20
)

type entry struct {
	tx     *types.Transaction
	from   common.Address
	stored bool // the node answers for it: it was acknowledged, or returned by a reorganisation
	added  time.Time

	holders []*protocol.Peer // known to have it
	review  time.Time        // when to check and relay it again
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

// rival returns the entry with the same sender and nonce, or nil.
func (s *set) rival(e *entry) *entry { return s.bySender[e.from][e.tx.Nonce()] }

// check applies the rules of go-ethereum's pool that depend on the sender's
// account and other transactions. Clients match on the wording.
func (s *set) check(e *entry, account *types.StateAccount) error {
	if e.tx.Nonce() < account.Nonce {
		return fmt.Errorf("%w: next nonce %v, tx nonce %v", core.ErrNonceTooLow, account.Nonce, e.tx.Nonce())
	}
	balance, cost := account.Balance.ToBig(), e.tx.Cost()
	if over := new(big.Int).Sub(cost, balance); over.Sign() > 0 {
		return fmt.Errorf("%w: balance %v, tx cost %v, overshot %v", core.ErrInsufficientFunds, balance, cost, over)
	}
	queued := new(big.Int)
	for nonce, other := range s.bySender[e.from] {
		if nonce >= account.Nonce {
			queued.Add(queued, other.tx.Cost())
		}
	}
	rival, added, word := s.rival(e), cost, "cost"
	if rival != nil {
		added, word = new(big.Int).Sub(cost, rival.tx.Cost()), "bumped"
	}
	if over := new(big.Int).Add(queued, added); over.Sub(over, balance).Sign() > 0 {
		return fmt.Errorf("%w: balance %v, queued cost %v, tx %s %v, overshot %v", core.ErrInsufficientFunds, balance, queued, word, added, over)
	}
	if rival != nil && !outbids(e.tx, rival.tx) {
		return txpool.ErrReplaceUnderpriced
	}
	return nil
}

func outbids(tx, old *types.Transaction) bool {
	higher := func(price, old *big.Int) bool {
		least := new(big.Int).Mul(old, big.NewInt(100+int64(legacypool.DefaultConfig.PriceBump)))
		return price.Cmp(old) > 0 && price.Cmp(least.Div(least, big.NewInt(100))) >= 0
	}
	return higher(tx.GasFeeCap(), old.GasFeeCap()) && higher(tx.GasTipCap(), old.GasTipCap())
}
