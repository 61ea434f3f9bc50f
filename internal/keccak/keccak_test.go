package keccak

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
)

type sumAllFunc func(sums []common.Hash, inputs [][]byte)

// ways returns every way to hash a batch. CIRCL's kernels fall back on portable
// code, so their lanes are tested on any processor.
func ways() map[string]sumAllFunc {
	ways := map[string]sumAllFunc{
		"SumAll": SumAll,
		"Sum": func(sums []common.Hash, inputs [][]byte) {
			for i, input := range inputs {
				sums[i] = Sum(input)
			}
		},
	}
	for _, k := range append(Kernels(), NEON, AVX2) {
		ways[k.String()] = k.SumAll
		ways[k.String()+"-shared"] = func(sums []common.Hash, inputs [][]byte) {
			f, _ := newFeed(sums, inputs)
			k.share(f, 3)
		}
	}
	return ways
}

// randomInputs cuts its inputs from random bytes, at any alignment, so that a
// kernel which read too far would get a wrong sum.
func randomInputs(seed uint64, lengths ...int) [][]byte {
	source := rand.NewChaCha8([32]byte{byte(seed)})
	inputs := make([][]byte, len(lengths))
	for i, n := range lengths {
		data := make([]byte, i%8+n+8)
		_, _ = source.Read(data)
		inputs[i] = data[i%8:][:n]
	}
	return inputs
}

func checkAllWays(t *testing.T, inputs [][]byte) {
	t.Helper()
	want := make([]common.Hash, len(inputs))
	for i, input := range inputs {
		want[i] = crypto.Keccak256Hash(input)
	}
	for name, sumAll := range ways() {
		got := make([]common.Hash, len(inputs))
		sumAll(got, inputs)
		for i := range got {
			if got[i] != want[i] {
				t.Errorf("%s: input %d of %d, of %d bytes: got %x, want %x", name, i, len(inputs), len(inputs[i]), got[i], want[i])
				break
			}
		}
	}
}

func TestEveryLengthInEveryLane(t *testing.T) {
	t.Log("kernels:", Kernels())
	for n := range 5*rate + 10 {
		checkAllWays(t, randomInputs(uint64(n), slices.Repeat([]int{n}, maxLanes)...))
	}
}

func TestLongInputsAroundBlockBoundaries(t *testing.T) {
	var lengths []int
	for _, boundary := range []int{longInput, 256 * 8, 181 * rate, 1 << 16, 1000 * rate} {
		for n := boundary - 9; n <= boundary+9; n++ {
			lengths = append(lengths, n)
		}
	}
	checkAllWays(t, randomInputs(0, lengths...))
}

func mixedLengths(seed uint64, count int) []int {
	rng := rand.New(rand.NewPCG(seed, 0))
	lengths := make([]int, count)
	for i := range lengths {
		if lengths[i] = rng.IntN(600); seed%2 == 0 && rng.IntN(40) == 0 {
			lengths[i] = rng.IntN(25_000)
		}
	}
	return lengths
}

func TestMixedBatches(t *testing.T) {
	for count := range 70 {
		checkAllWays(t, randomInputs(0, mixedLengths(uint64(count), count)...))
	}
	checkAllWays(t, [][]byte{nil, {}, nil})
}

func TestLargeBatchesAtOnce(t *testing.T) {
	var wg sync.WaitGroup
	for seed := range uint64(4) {
		wg.Go(func() { checkAllWays(t, randomInputs(seed, mixedLengths(seed, 3000)...)) })
	}
	wg.Wait()
}

func TestSumAllRefusesUnequalSlices(t *testing.T) {
	defer func() {
		if recover() == nil {
			t.Error("no panic")
		}
	}()
	SumAll(make([]common.Hash, 3), make([][]byte, 2))
}

func FuzzSumAll(f *testing.F) {
	f.Add([]byte{3, 1, 2, 3, 0, 200, 4})
	f.Fuzz(func(t *testing.T, data []byte) {
		var inputs [][]byte
		for len(data) > 0 {
			n := min(1+2*int(data[0])+len(inputs)%2, len(data))
			inputs, data = append(inputs, data[1:n]), data[n:]
		}
		checkAllWays(t, inputs)
	})
}

func BenchmarkSumAll(b *testing.B) {
	for _, count := range []int{1, 3, 16, 500, 2000, 20_000} {
		inputs, sums := randomInputs(0, mixedLengths(1, count)...), make([]common.Hash, count)
		run := func(name string, sumAll sumAllFunc) {
			b.Run(fmt.Sprintf("%d/%s", count, name), func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					sumAll(sums, inputs)
				}
			})
		}
		for _, k := range Kernels() {
			run(k.String(), k.SumAll)
		}
		run("SumAll", SumAll)
	}
}
