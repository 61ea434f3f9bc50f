package execution

import (
	"math/rand/v2"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/trie"
)

// Small withdrawals make leaves that are embedded in their parents. The lengths
// lie around those at which the keys grow by a byte.
func TestListRootIsGoEthereums(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	for _, length := range []int{0, 1, 2, 3, 16, 17, 18, 127, 128, 129, 130, 145, 256, 257, 258, 273, 1000, 65537} {
		withdrawals := make(types.Withdrawals, length)
		for i := range withdrawals {
			withdrawals[i] = &types.Withdrawal{Index: rng.Uint64() >> rng.IntN(160), Address: common.Address{byte(i)}, Amount: rng.Uint64() >> rng.IntN(160)}
		}
		if got, want := listRoot(withdrawals, nil), types.DeriveSha(withdrawals, trie.NewStackTrie(nil)); got != want {
			t.Errorf("%d withdrawals: got %s, want %s", length, got, want)
		}
	}
}
