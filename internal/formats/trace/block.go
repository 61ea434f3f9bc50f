package trace

import (
	"bytes"
	"cmp"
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
	// Places are cheaper to sort than the uses, and keep those of one key in order.
	places := make([]int, len(uses))
	for i := range places {
		places[i] = i
	}
	slices.SortFunc(places, func(i, j int) int { return cmp.Or(uses[i].compare(&uses[j].Key), i-j) })
	accesses := make([]Access, 0, len(uses)+len(uses)/4)
	for n, i := range places {
		use := &uses[i]
		if last := len(accesses) - 1; last < 0 || accesses[last].Key != use.Key {
			accesses = append(accesses, *use)
		} else if use.Op != Read {
			accesses[last].Op = use.Op
		}
		if use.IsSlot && (n == len(places)-1 || uses[places[n+1]].Address != use.Address) {
			accesses = append(accesses, Access{Key: Key{Address: use.Address}})
		}
	}
	return accesses
}

// Compare orders keys as a cache touches them: by address, an account's slots
// before the account.
func (k Key) Compare(other Key) int { return k.compare(&other) }

func (k *Key) compare(other *Key) int {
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
