// Package breakdown splits a witness by the accounts that need its parts.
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
	"bytes"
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

// Cost is what some accesses take, with the cache and without.
type Cost struct {
	Accesses, Hits int
	Stripped, Full Bytes
}

// Account is the cost of one account and its slots.
type Account struct {
	Address common.Address
	Cost
}

// Split returns the cost of some reads, and the share of each accessed account: the
// dearest first, by stripped bytes, then by full bytes, then by lowest address. It fails
// if the full witness lacks the proof of an account, or has a part that none needs.
func Split(reads Reads) (total Cost, accounts []Account, err error) {
	slots := SlotsByAccount(reads.Keys)
	accounts = make([]Account, len(slots))
	w := newWalk(reads.Full)
	for i, address := range slices.SortedFunc(maps.Keys(slots), common.Address.Cmp) {
		accounts[i] = Account{address, Cost{Accesses: 1 + len(slots[address]), Hits: hits(reads.Cache, address, slots[address])}}
		total.Accesses, total.Hits = total.Accesses+accounts[i].Accesses, total.Hits+accounts[i].Hits
		if err := w.visit(reads.Root, &accounts[i], slots[address]); err != nil {
			return Cost{}, nil, fmt.Errorf("account %v: %w", address, err)
		}
	}
	if err := w.finish(); err != nil {
		return Cost{}, nil, err
	}
	for _, p := range w.charged {
		p.addTo(&total.Full, &p.payer.Full)
		if reads.Stripped != nil && p.isIn(reads.Stripped) {
			p.addTo(&total.Stripped, &p.payer.Stripped)
		}
	}
	slices.SortFunc(accounts, func(a, b Account) int {
		return cmp.Or(b.Stripped.Total()-a.Stripped.Total(), b.Full.Total()-a.Full.Total(), bytes.Compare(a.Address[:], b.Address[:]))
	})
	return total, accounts, nil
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
