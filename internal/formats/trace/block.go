package trace

import (
	"bytes"
	"slices"
)

// NewBlock returns the block that made the given uses of keys, in that order.
// It keeps sequence as the block's Sequence. A key's Op in Accesses is the last
// Write or Delete of it, or else Read.
func NewBlock(number uint64, transactions int, sequence []Access) *Block {
	return &Block{Number: number, Transactions: transactions, Accesses: distinct(sequence), Sequence: sequence}
}

// distinct reduces uses of keys to a Block's Accesses.
func distinct(uses []Access) []Access {
	place := make(map[Key]int, len(uses))
	accesses := make([]Access, 0, len(uses))
	add := func(use Access) {
		if i, seen := place[use.Key]; !seen {
			place[use.Key] = len(accesses)
			accesses = append(accesses, use)
		} else if use.Op != Read {
			accesses[i].Op = use.Op
		}
	}
	for _, use := range uses {
		add(use)
		if use.IsSlot {
			add(Access{Key: Key{Address: use.Address}})
		}
	}
	slices.SortFunc(accesses, func(a, b Access) int { return a.Compare(b.Key) })
	return accesses
}

// Compare orders keys as a cache touches them: by address, an account's slots
// before the account.
func (k Key) Compare(other Key) int {
	if c := bytes.Compare(k.Address[:], other.Address[:]); c != 0 {
		return c
	}
	switch {
	case k.IsSlot == other.IsSlot:
		return bytes.Compare(k.Slot[:], other.Slot[:])
	case k.IsSlot:
		return -1
	default:
		return 1
	}
}
