package supply

import (
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/status"
)

// Counts returns the totals since the node started.
func (s *Supply) Counts() status.Supply {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.total
}

// TakeCounts returns what has been counted since its last call.
func (s *Supply) TakeCounts() (unseen status.Supply) {
	s.mu.Lock()
	defer s.mu.Unlock()
	unseen, s.unseen = s.unseen, status.Supply{}
	return unseen
}

func (s *Supply) count(more status.Supply) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.total, s.unseen = s.total.Plus(more), s.unseen.Plus(more)
}

// countRequest counts a builder's request, which is for some transactions or for a block.
func (s *Supply) countRequest(txs ...*types.Transaction) {
	if !s.config.Builds || len(s.Providers()) == 0 {
		return
	}
	s.count(status.Supply{ProviderRequests: 1})
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, tx := range txs {
		s.requested.Add(tx.Hash(), struct{}{})
	}
}

// CountBuilt counts the transactions of a block that the node has built.
func (s *Supply) CountBuilt(block *types.Block) {
	built := status.Supply{BuiltTransactions: uint64(len(block.Transactions()))}
	s.mu.Lock()
	for _, tx := range block.Transactions() {
		if s.requested.Contains(tx.Hash()) {
			built.AssistedTransactions++
		}
	}
	s.mu.Unlock()
	s.count(built)
}
