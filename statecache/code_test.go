package statecache_test

import (
	"encoding/binary"
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"weak"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// madeCode is a source that makes any code anew, of the length that its hash ends
// in, and watches whether that is kept. A batch takes a source's word for a hash.
type madeCode struct {
	proof.Source
	made map[weak.Pointer[byte]]int
}

func codeSize(hash common.Hash) int { return int(binary.BigEndian.Uint32(hash[28:])) }

func (s madeCode) Code(hash common.Hash) ([]byte, error) {
	code := make([]byte, codeSize(hash))
	copy(code, hash[:])
	s.made[weak.Make(&code[0])] = len(code)
	return code, nil
}

func (s madeCode) heldBytes() (total int) {
	runtime.GC()
	for code, size := range s.made {
		if code.Value() != nil {
			total += size
		}
	}
	return total
}

func TestBatchHoldsLittleOfTheCodeThatItReads(t *testing.T) {
	for seed, budget := range []int{0, 1 << 20, 16 << 20, 24 << 20} {
		random := rand.New(rand.NewPCG(uint64(seed), 0))
		settings := statecache.Settings{Policy: statecache.LRU, Capacity: 10, CodeBytes: budget}
		cache := testkit.Must(statecache.New(settings, "", types.EmptyRootHash))(t)
		var known, model []common.Hash // the model is the cached code, oldest first
		for _, reads := range []int{5, 400, 30, 400} {
			source, used := madeCode{made: make(map[weak.Pointer[byte]]int)}, make(map[common.Hash]bool)
			batch := cache.Begin(source)
			for range reads {
				var hash common.Hash
				binary.BigEndian.PutUint64(hash[:], random.Uint64())
				binary.BigEndian.PutUint32(hash[28:], 32+random.Uint32N(1<<20))
				if len(known) > 0 && random.IntN(4) == 0 {
					hash = known[len(known)-1-random.IntN(min(len(known), 450))]
				}
				known, used[hash] = append(known, hash), true
				if code := testkit.Must(batch.Code(hash))(t); len(code) != codeSize(hash) || common.Hash(code) != hash {
					t.Fatalf("seed %d: the batch gives other code", seed)
				}
			}
			if held, most := source.heldBytes(), 2*max(budget, 16<<20)+1; held > most {
				t.Errorf("seed %d: the batch holds %d bytes of code: want %d at most", seed, held, most)
			}
			cache = testkit.Must(batch.Freeze())(t)

			model = slices.DeleteFunc(model, func(hash common.Hash) bool { return used[hash] })
			model = append(model, slices.SortedFunc(maps.Keys(used), common.Hash.Cmp)...)
			for i, total := len(model)-1, 0; i >= 0; i-- {
				if total += codeSize(model[i]); total > budget {
					model = model[i+1:]
					break
				}
			}
			for _, hash := range known {
				if code, cached := cache.Code(hash); cached != slices.Contains(model, hash) || cached && len(code) != codeSize(hash) {
					t.Fatalf("seed %d: code %s is cached: %t, with %d bytes", seed, hash, cached, len(code))
				}
			}
		}
	}
}
