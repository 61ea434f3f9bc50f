package state

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/shallownode/shallownode/internal/formats/trace"
	"github.com/shallownode/shallownode/internal/lab/sim/evict"
	"github.com/shallownode/shallownode/internal/report"
)

// Order says in which order a block's accesses are played.
type Order string

// The orders.
const (
	// Execution is every use as the input has it, repeats included. Where the
	// input has no such order, it is the same as Address.
	Execution Order = "execution"
	// Address is each key once, in the order in which a node touches them.
	Address Order = "address"
)

// maxAccesses leaves a position, and a key's number, within 31 bits.
const maxAccesses = 2_000_000_000

// accessLog is a trace with its keys numbered, so that it is parsed and hashed
// once however many runs read it. It takes 4 bytes an access.
type accessLog struct {
	accesses     []evict.Key
	ends         []int // by block: where its accesses end
	transactions int
	first, last  uint64 // block numbers

	numbers *numbering
	owner   []evict.Key // by key: its account, which for an account is itself
}

// readLog reads each block's Sequence.
func readLog(ctx context.Context, blocks trace.Blocks, progress *report.Progress) (*accessLog, error) {
	l := &accessLog{numbers: newNumbering()}
	for block, err := range blocks {
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return nil, err
		}
		if len(l.accesses)+len(block.Sequence) > maxAccesses {
			return nil, fmt.Errorf("block %d: the trace has more than %s accesses: shorten it with --blocks", block.Number, report.Count(maxAccesses))
		}
		for _, use := range block.Sequence {
			l.accesses = append(l.accesses, l.number(use.Key))
		}
		if l.last = block.Number; l.blocks() == 0 {
			l.first = block.Number
		}
		l.ends = append(l.ends, len(l.accesses))
		l.transactions += block.Transactions
		progress.Add(1)
	}
	if len(l.accesses) == 0 {
		return nil, errors.New("the input has no accesses")
	}
	return l, nil
}

// number gives a key, and a slot's account, a number if it has none yet.
func (l *accessLog) number(key trace.Key) evict.Key {
	k, isNew := l.numbers.add(key)
	if isNew {
		l.owner = append(l.owner, k)
		if key.IsSlot {
			account := l.number(trace.Key{Address: key.Address})
			l.owner[k] = account
		}
	}
	return k
}

func (l *accessLog) keys() int               { return len(l.owner) }
func (l *accessLog) blocks() int             { return len(l.ends) }
func (l *accessLog) isSlot(k evict.Key) bool { return l.owner[k] != k }

// span returns the accesses of count blocks, or of as many as there are.
func (l *accessLog) span(first, count int) []evict.Key {
	start := func(block int) int {
		if block == 0 {
			return 0
		}
		return l.ends[min(block, l.blocks())-1]
	}
	return l.accesses[start(first):start(first+count)]
}

// keySet is a set that empties in constant time.
type keySet struct {
	added  []uint32 // by key: what clears was when it was last added, plus one
	clears uint32
}

func newKeySet(keys int) *keySet { return &keySet{added: make([]uint32, keys)} }

func (s *keySet) clear() { s.clears++ }

// add reports whether the key is new to the set.
func (s *keySet) add(k evict.Key) bool {
	isNew := s.added[k] != s.clears+1
	s.added[k] = s.clears + 1
	return isNew
}
