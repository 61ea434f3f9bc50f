package traffic

import (
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/testkit"
)

const sampleSize = 50

// sample builds one small block of a plan.
func sample(t *testing.T, plan Plan) *types.Block {
	plan.Blocks, plan.PerBlock, plan.History, plan.People = 1, sampleSize, 1, 10_000
	return testkit.Must(plan.Build(t.Context()))(t).Blocks[0]
}

func TestAmsterdamPlansUse200MillionGas(t *testing.T) {
	for _, plan := range []Plan{Tokens(), Compute()} {
		if gas := sample(t, plan).GasUsed() / sampleSize * uint64(plan.PerBlock); gas < 194e6 || gas > 206e6 {
			t.Errorf("%s would use %d gas", plan, gas)
		}
	}
}

func TestPlansAreSeeded(t *testing.T) {
	if first, second := sample(t, Tokens()).Hash(), sample(t, Tokens()).Hash(); first != second {
		t.Errorf("one plan gave the blocks %s and %s", first, second)
	}
}

func TestNobodySendsTwoLoopsInABlock(t *testing.T) {
	senders, signer := make(map[common.Address]bool), types.LatestSigner(Compute().Config)
	for _, tx := range sample(t, Compute()).Transactions() {
		senders[testkit.Must(types.Sender(signer, tx))(t)] = true
	}
	if len(senders) != sampleSize {
		t.Errorf("%d transactions have %d senders", sampleSize, len(senders))
	}
}
