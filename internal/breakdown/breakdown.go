// Package breakdown splits a witness by the accounts that need its parts, and by depth.
//
// A witness has each trie node and each code once, however many accounts need it. So
// that the accounts' bytes add up to the witness's, each part is charged to one:
//
//   - a trie node, to the lowest address that has it in the proof of an access
//   - a sibling, which is in no proof, to the account that is charged for its parent
//   - code, to the lowest accessed address that has it
//
// A part is charged to the same account in the full witness and in the stripped one.
package breakdown

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// Reads is what a block, a transaction or a call has read from a state.
type Reads struct {
	Root common.Hash      // of that state
	Keys []statecache.Key // the accesses, each once, with the account of each slot
	Full *proof.Witness
	// Codes names the code of accounts whose leaves do not, as in a stand-in state.
	Codes map[common.Address]common.Hash

	// Stripped has those parts of Full that the state's cache lacks, and none that it
	// holds. With nil, no bytes are counted as stripped.
	Stripped proof.Source
	// Cache is the state's. With nil, no hits are counted.
	Cache *statecache.Cache
}

// Bytes is the size of a witness, or of an account's share of one.
type Bytes struct {
	AccountTrie int `json:"account_trie_bytes"`
	StorageTrie int `json:"storage_trie_bytes"`
	Code        int `json:"code_bytes"`
}

// Total returns the sum of the three.
func (b Bytes) Total() int { return b.AccountTrie + b.StorageTrie + b.Code }

func (b Bytes) plus(other Bytes) Bytes {
	return Bytes{b.AccountTrie + other.AccountTrie, b.StorageTrie + other.StorageTrie, b.Code + other.Code}
}

// Cost is what some accesses take, with the cache and without.
type Cost struct {
	Accesses, Hits int
	Stripped, Full Bytes
}

// Plus returns the sum of two costs.
func (c Cost) Plus(other Cost) Cost {
	return Cost{c.Accesses + other.Accesses, c.Hits + other.Hits, c.Stripped.plus(other.Stripped), c.Full.plus(other.Full)}
}

// Account is the cost of one account and its slots.
type Account struct {
	Address common.Address
	Cost
}

// Dearer orders accounts: by most stripped bytes, then by most full bytes, then by lowest address.
func Dearer(a, b Account) int {
	return cmp.Or(b.Stripped.Total()-a.Stripped.Total(), b.Full.Total()-a.Full.Total(), a.Address.Cmp(b.Address))
}

// Shares are the cost of some reads, and two ways to split it.
type Shares struct {
	Total    Cost
	Accounts []Account // each accessed one, in the order of Dearer
	// Depths has the bytes of trie nodes, by the number of nibbles that lead to them
	// from their trie's root.
	Depths []Cost
}

// Split fails if the full witness lacks the proof of an account, or has a part that none needs.
func Split(reads Reads) (Shares, error) {
	slots := SlotsByAccount(reads.Keys)
	s, w := Shares{Accounts: make([]Account, len(slots))}, newWalk(reads.Full)
	for i, address := range slices.SortedFunc(maps.Keys(slots), common.Address.Cmp) {
		payer := &s.Accounts[i]
		*payer = Account{address, Cost{Accesses: 1 + len(slots[address]), Hits: hits(reads.Cache, address, slots[address])}}
		s.Total = s.Total.Plus(payer.Cost)
		if err := w.visit(reads.Root, payer, slots[address]); err != nil {
			return Shares{}, fmt.Errorf("account %v: %w", address, err)
		}
		w.charge(part{kind: code, hash: reads.Codes[address], payer: payer})
	}
	if err := w.finish(); err != nil {
		return Shares{}, err
	}
	for _, p := range w.charged {
		cost := Cost{Full: p.size()}
		if reads.Stripped != nil && p.isIn(reads.Stripped) {
			cost.Stripped = cost.Full
		}
		s.Total, p.payer.Cost = s.Total.Plus(cost), p.payer.Plus(cost)
		if p.kind != code {
			s.Depths = AddAt(s.Depths, p.depth, cost)
		}
	}
	slices.SortFunc(s.Accounts, Dearer)
	return s, nil
}

// AddAt adds to the cost at a depth, and lengthens the list if need be.
func AddAt(depths []Cost, depth int, cost Cost) []Cost {
	for len(depths) <= depth {
		depths = append(depths, Cost{})
	}
	depths[depth] = depths[depth].Plus(cost)
	return depths
}

// SlotsByAccount returns the slots that keys name, under each account that they name.
func SlotsByAccount(keys []statecache.Key) map[common.Address][]common.Hash {
	slots := make(map[common.Address][]common.Hash)
	for _, key := range keys {
		own := slots[key.Address]
		if key.IsSlot {
			own = append(own, key.Slot)
		}
		slots[key.Address] = own
	}
	return slots
}

func hits(cache *statecache.Cache, address common.Address, slots []common.Hash) (count int) {
	if cache == nil {
		return 0
	}
	if _, cached := cache.Account(address); cached {
		count++
	}
	for _, slot := range slots {
		if _, cached := cache.Storage(address, slot); cached {
			count++
		}
	}
	return count
}
