package peers

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/ethereum/go-ethereum/p2p/enode"

	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/throttle"
)

func TestOnlyALimitedLinkHoldsTransactionsBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t)
		n.SetPlan(Plan{})
		for i := range byte(5) {
			join(t, n, enode.ID{i}, protocol.Shallow)
		}
		held := func() time.Duration {
			started := time.Now()
			n.YieldToBlocks(t.Context(), func() bool { return time.Since(started) < time.Second })
			return time.Since(started)
		}
		if got := held() + n.GossipTime(1<<20) + n.Transit(1<<20); got != 0 {
			t.Errorf("with no limit, it waits %v", got)
		}

		n.limits.Latency, n.link = 100*time.Millisecond, throttle.New(1_000_000)
		if got := held(); got != time.Second {
			t.Errorf("a peer that is behind for a second waits %v", got)
		}
		// Half of 125,000 bytes a second, among five peers.
		if got := n.GossipBytes(time.Second, 1<<20); got != 12_500 {
			t.Errorf("a peer gets %d bytes a second", got)
		}
		if got := n.Transit(25_000); got != 1200*time.Millisecond {
			t.Errorf("an answer of 25 KB is given %v", got)
		}
	})
}
