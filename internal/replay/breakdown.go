package replay

import (
	"cmp"
	"slices"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/breakdown"
)

// Breakdown says where a cache's witness bytes went, and the stateless ones.
type Breakdown struct {
	Parts          breakdown.Bytes `json:"breakdown"`
	StatelessParts breakdown.Bytes `json:"stateless_breakdown"`
	Depths         []Depth         `json:"depths"`
	// The dearest accounts with the cache, and without.
	Contracts          []breakdown.Contract `json:"contracts"`
	StatelessContracts []breakdown.Contract `json:"stateless_contracts"`
}

// Depth is the trie nodes that lie so many nibbles below their trie's root.
type Depth struct {
	Depth                     int `json:"depth"`
	AccountTrieBytes          int `json:"account_trie_bytes"`
	StorageTrieBytes          int `json:"storage_trie_bytes"`
	StatelessAccountTrieBytes int `json:"stateless_account_trie_bytes"`
	StatelessStorageTrieBytes int `json:"stateless_storage_trie_bytes"`
}

const dearestListed = 20

// shares sums the breakdown.Shares of many blocks.
type shares struct {
	total    breakdown.Cost
	depths   []breakdown.Cost
	accounts map[common.Address]breakdown.Cost
}

func (s *shares) add(reads breakdown.Reads) error {
	block, err := breakdown.Split(reads)
	if err != nil {
		return err
	}
	if s.accounts == nil {
		s.accounts = make(map[common.Address]breakdown.Cost)
	}
	s.total = s.total.Plus(block.Total)
	for depth, cost := range block.Depths {
		s.depths = breakdown.AddAt(s.depths, depth, cost)
	}
	for _, account := range block.Accounts {
		s.accounts[account.Address] = s.accounts[account.Address].Plus(account.Cost)
	}
	return nil
}

func dearerStateless(a, b breakdown.Account) int {
	return cmp.Or(b.Full.Total()-a.Full.Total(), breakdown.Dearer(a, b))
}

// dearest returns the first accounts in an order, without a copy of them all.
func (s *shares) dearest(order func(a, b breakdown.Account) int) (first []breakdown.Account) {
	for address, cost := range s.accounts {
		account := breakdown.Account{Address: address, Cost: cost}
		if at, _ := slices.BinarySearchFunc(first, account, order); at < dearestListed {
			first = slices.Insert(first[:min(len(first), dearestListed-1)], at, account)
		}
	}
	return first
}

func (s *shares) breakdown() *Breakdown {
	contracts := func(accounts []breakdown.Account) []breakdown.Contract {
		list := make([]breakdown.Contract, len(accounts))
		for i, account := range accounts {
			list[i] = breakdown.Contract{Address: account.Address, Figures: account.Figures()}
		}
		return list
	}
	depths := make([]Depth, len(s.depths))
	for i, cost := range s.depths {
		depths[i] = Depth{i, cost.Stripped.AccountTrie, cost.Stripped.StorageTrie, cost.Full.AccountTrie, cost.Full.StorageTrie}
	}
	return &Breakdown{s.total.Stripped, s.total.Full, depths, contracts(s.dearest(breakdown.Dearer)), contracts(s.dearest(dearerStateless))}
}
