package replay

import (
	"math"
	"math/big"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/trie"
	"github.com/ethereum/go-ethereum/trie/trienode"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/internal/formats/trace"
)

func wantModelNear(t *testing.T, what string, got, want int64) {
	t.Helper()
	if off := float64(got)/float64(want) - 1; math.Abs(off) > 0.02 {
		t.Errorf("%s: the model has %d bytes, and the witness %d", what, got, want)
	}
}

func TestWorstBlockAgainstGoEthereumsTrie(t *testing.T) {
	const keys = 20_000
	account := types.NewEmptyStateAccount()
	account.Nonce, account.Balance = 1, uint256.NewInt(1e15)
	leaves := map[string][]byte{"accounts": must(rlp.EncodeToBytes(account)), "slots": must(rlp.EncodeToBytes(common.MaxHash))}
	key := func(i int64) []byte { return crypto.Keccak256(big.NewInt(i).Bytes()) }
	for _, c := range worstBlock(3_000_000, keys).Cases[1:3] {
		all, proofs := trie.NewEmpty(nil), trienode.NewProofSet()
		for i := range int64(keys) {
			all.MustUpdate(key(i), leaves[c.Reads])
		}
		all.Hash()
		for i := range c.Count {
			must(0, all.Prove(key(i), proofs))
		}
		wantModelNear(t, c.Reads, c.WitnessBytes, int64(proofs.DataSize()))
	}
}

func TestWorstBlockAgainstTheStandIn(t *testing.T) {
	settings := lru(0)
	c := worstBlock(6_000_000, settings.State.Accounts).Cases[1]
	uses := make([]trace.Access, c.Count)
	for i := range uses {
		uses[i].Address = common.BigToAddress(big.NewInt(int64(i)))
	}
	wantModelNear(t, c.Reads, c.WitnessBytes, replayTrace(t, settings, []*trace.Block{trace.NewBlock(1, 1, uses)}).WitnessBytes)
}

func TestWorstBlockHasItsForksPrices(t *testing.T) {
	cases := worstBlock(60_000_000, 300_000_000).Cases
	for i, want := range []struct{ count, code int64 }{{23_076, 23_076 * 24_576}, {23_076, 0}, {28_571, 0}, {20_000, 20_000 << 16}, {20_000, 0}, {28_571, 0}} {
		if c := cases[i]; c.Count != want.count || c.WitnessCodeBytes != want.code || c.WitnessBytes != c.WitnessNodeBytes+want.code {
			t.Errorf("got %+v, want %+v", c, want)
		}
	}
}

func TestWorstBlocksGasLimit(t *testing.T) {
	n, settings := newNetwork(t), lru(10)
	if got, want := must(n.replay(t, settings, "a1 a2")).WorstBlock.GasLimit, n.pairs["a2"].Block.GasLimit(); got != want {
		t.Errorf("of real blocks it is %d, want %d", got, want)
	}
	if got := replayTrace(t, settings, randomTrace(1, 1, 5)).WorstBlock.GasLimit; got != 60_000_000 {
		t.Errorf("of a trace it is %d", got)
	}
	settings.GasLimit = 123_456
	if got := must(n.replay(t, settings, "a1")).WorstBlock.GasLimit; got != 123_456 {
		t.Errorf("the given one became %d", got)
	}
}
