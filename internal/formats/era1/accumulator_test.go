package era1

import (
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/formats/filetest"
)

// The last file before the merge is not full. The public one, which blockfile's tests read, is.
func TestAccumulatorOfAnyLength(t *testing.T) {
	item := hashPair(new(types.Header).Hash(), common.Hash{})
	for _, blocks := range []int{0, 1, 2, 5, 4097, era1MaxBlocks} {
		if got := accumulate(slices.Repeat([]common.Hash{item}, blocks)); string(got[:]) != filetest.Accumulator(blocks) {
			t.Errorf("the accumulator of %d blocks is %s", blocks, got)
		}
	}
}
