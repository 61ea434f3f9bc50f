package state

import (
	"math/big"
	"testing"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/formats/trace"
	"github.com/shallownode/shallownode/internal/lab/sim/evict"
	"github.com/shallownode/shallownode/internal/lab/workload"
)

// There are enough keys for some to share their 32 bits of hash.
func TestNumberingAgreesWithAMap(t *testing.T) {
	n, model, rng := newNumbering(), make(map[trace.Key]evict.Key), workload.NewRand(1)
	for range 400_000 {
		key := trace.Key{Slot: common.BigToHash(big.NewInt(rng.Int64N(200_000))), IsSlot: rng.IntN(2) == 0}
		want, known := model[key]
		if !known {
			want = evict.Key(len(model))
			model[key] = want
		}
		_, found := n.find(key)
		if k, isNew := n.add(key); k != want || isNew == known || found != known || *n.key(k) != key {
			t.Fatalf("%v has number %d, want %d; known: %v, found: %v, new: %v", key, k, want, known, found, isNew)
		}
	}
}
