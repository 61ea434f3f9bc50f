package node

import (
	"fmt"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/testkit/endpoint"
	"github.com/shallownode/shallownode/internal/testkit/rig"
	"github.com/shallownode/shallownode/internal/upstream"
)

func TestAccessListsAreGoEthereums(t *testing.T) {
	t.Parallel()
	const amsterdam = 3 // blocks are ten seconds apart
	net := newRealNet(t, realGenesis(func(c *params.ChainConfig) { c.AmsterdamTime = new(uint64(10 * amsterdam)) }), 1)
	provider, follower := net.addProvider(withEngine), net.add(protocol.Shallow, withEngine)
	follower.dial(t, provider)
	blocks := net.geth.grow(amsterdam+2, provider.engine(t), follower.engine(t))
	before, unknown := blocks[amsterdam-2], common.Hash{1}

	for _, n := range []*testNode{provider, follower} {
		engine := n.engine(t)
		for _, request := range []string{
			`engine_getPayloadBodiesByRangeV2 "0x1", "0x20"`,
			`engine_getPayloadBodiesByRangeV2 "0x20", "0x1"`,
			fmt.Sprintf(`engine_getPayloadBodiesByHashV2 ["%v", "%v", "%v"]`, before.Hash(), unknown, net.geth.head.Hash()),
		} {
			if got, want := answerTo(t, engine.Client, request), answerTo(t, net.geth.Client, request); got != want {
				t.Errorf("%s on %s\n got: %s\nwant: %s", request, n.name, got, want)
			}
		}

		expect := func(method, block, start string) {
			t.Helper()
			if got := answerTo(t, n.client.Client(), fmt.Sprintf("%s %q", method, block)); !strings.HasPrefix(got, start) {
				t.Errorf("%s %s on %s\n got: %s\nwant: %s", method, block, n.name, got, start)
			}
		}
		for _, block := range blocks[amsterdam-1:] {
			list := net.geth.eth.BlockChain().GetBlockByHash(block.Hash()).AccessList()
			for _, name := range []string{block.Hash().Hex(), hexutil.EncodeBig(block.Number())} {
				expect("debug_getRawBlockAccessList", name, fmt.Sprintf(`"%#x"`, must(rlp.EncodeToBytes(list))(t)))
				expect("eth_getBlockAccessList", name, fmt.Sprintf(`[{"address":"%#x"`, (*list)[0].Address))
			}
		}
		// As an upstream, it gives lists by either method.
		for _, settings := range []endpoint.Settings{{}, {Offers: "debug_getRawBlockAccessList", Lacks: []string{"eth_getBlockAccessList"}}} {
			client := must(upstream.New(endpoint.Serve(t, httputil.NewSingleHostReverseProxy(must(url.Parse(n.RPC()))(t)), settings).URL))(t)
			for _, block := range blocks[amsterdam-1:] {
				if !rig.Listed(must(client.Block(t.Context(), block.Hash()))(t)) {
					t.Errorf("behind %+v, %s gives block %d without its list", settings, n.name, block.Number())
				}
			}
			client.Close()
		}
		for _, name := range []string{unknown.Hex(), "0x20", "pending"} {
			expect("debug_getRawBlockAccessList", name, "error -32001")
			expect("eth_getBlockAccessList", name, "null")
		}
		expect("debug_getRawBlockAccessList", before.Hash().Hex(), "error -32001")
		expect("eth_getBlockAccessList", before.Hash().Hex(), "error -32001")
	}
}
