package build

import (
	"maps"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
)

const (
	// freeAttempts is how often a transaction's state is fetched before it is set aside.
	freeAttempts = 3
	// forgetAfter is how many rounds a record outlasts its transaction's return.
	forgetAfter = 64
)

// backoff sets aside the transactions that keep costing requests. A round is a
// rehearsal and the block after it, and an attempt is a round in which a provider
// answered for the transaction, or took too long over a heavy one. From the third
// on, the gap to the next doubles:
//
//	round      1 2 3 4 5 6 7 8 9 … 17 … 33
//	attempt    ● ● ●   ●       ●   ●    ●
//
// The zero value is ready, and safe for concurrent use.
type backoff struct {
	mu      sync.Mutex
	round   int
	records map[common.Hash]attempts
}

type attempts struct{ count, last int }

// due returns the first round in which another attempt may be made.
func (a attempts) due() int {
	if a.count < freeAttempts {
		return 0
	}
	return a.last + 2<<(a.count-freeAttempts)
}

func (b *backoff) nextRound() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.round++
	maps.DeleteFunc(b.records, func(_ common.Hash, a attempts) bool { return b.round > max(a.last, a.due())+forgetAfter })
}

// note records an attempt for some transactions, once in a round.
func (b *backoff) note(txs ...*types.Transaction) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.records == nil {
		b.records = make(map[common.Hash]attempts)
	}
	for _, tx := range txs {
		if a, known := b.records[tx.Hash()]; !known || a.last < b.round && a.due() <= b.round {
			b.records[tx.Hash()] = attempts{a.count + 1, b.round}
		}
	}
}

// filter takes out the transactions that are set aside, with their senders' later
// ones. It leaves those whose last attempt was in the latest few rounds.
func (b *backoff) filter(pending Pending, latest int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.records) == 0 {
		return
	}
	for sender, txs := range pending {
		for i, tx := range txs {
			if a := b.records[tx.Hash]; b.round < a.due() && b.round >= a.last+latest {
				if pending[sender] = txs[:i]; i == 0 {
					delete(pending, sender)
				}
				break
			}
		}
	}
}
