//go:build !race

package keccak

import (
	"testing"

	"github.com/ethereum/go-ethereum/common"
)

// The race detector makes pools drop what they hold, hence the build constraint.
func TestNothingIsAllocated(t *testing.T) {
	inputs := randomInputs(0, mixedLengths(0, 100)...)
	sums := make([]common.Hash, len(inputs))
	for name, sumAll := range ways() {
		if n := testing.AllocsPerRun(50, func() { sumAll(sums, inputs) }); n > 0 {
			t.Errorf("%s: %v allocations", name, n)
		}
	}
	onStack := func() {
		var key common.Address
		sums[0] = Sum(key[:])
	}
	if n := testing.AllocsPerRun(50, onStack); n > 0 {
		t.Error("Sum moves its argument to the heap")
	}
}
