package node

import (
	"fmt"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/core/vm/program"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/node/protocol"
)

// TestWalletOnNodesThatStartedLate asks nodes that have only the last two blocks
// of a long Amsterdam chain.
func TestWalletOnNodesThatStartedLate(t *testing.T) {
	t.Parallel()
	const missed = 200
	net := newRealNet(t, realGenesis(func(c *params.ChainConfig) { c.AmsterdamTime = new(uint64(10)) }), 1)
	net.geth.grow(missed)
	net.forgetBefore(missed + 1)
	provider, follower := net.addProvider(withEngine), net.add(protocol.Shallow, withEngine)
	follower.dial(t, provider)
	net.geth.grow(2, provider.engine(t), follower.engine(t))

	// The call returns the hash of block 1.
	code := program.New().Push(1).Op(vm.BLOCKHASH).Push(0).Op(vm.MSTORE).Return(0, 32).Bytes()
	call := fmt.Sprintf(`eth_call {"data": "%#x"}, "latest"`, code)
	want := answerTo(t, net.geth.Client, call)
	for _, n := range []*testNode{follower, provider} {
		client := n.client.Client()
		waitFor(t, n.name+" to have the headers", func() bool { return !strings.Contains(answerTo(t, client, call), "timeout") })
		fetches := net.road.count("eth_getBlockByHash")
		if got := answerTo(t, client, call); got != want {
			t.Errorf("BLOCKHASH on %s is %s, want %s", n.name, got, want)
		}
		if again := net.road.count("eth_getBlockByHash") - fetches; again > 0 {
			t.Errorf("%s fetched %d headers again", n.name, again)
		}

		for _, method := range []string{"eth_getBlockAccessList", "debug_getRawBlockAccessList"} {
			if got := answerTo(t, client, method+` "0x2"`); !strings.HasPrefix(got, "error 4444") {
				t.Errorf("%s of a block that %s does not keep: %.200s", method, n.name, got)
			}
		}
		if got := answerTo(t, n.engine(t).Client, `engine_getPayloadBodiesByRangeV2 "0x2", "0x1"`); got != "[null]" {
			t.Errorf("the body of a block that %s does not keep: %.200s", n.name, got)
		}
	}
}
