package node

import (
	"context"
	"fmt"
	"math/big"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/ethclient"
	"github.com/ethereum/go-ethereum/params"
	"github.com/gorilla/websocket"

	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/protocol"
)

func TestWebSocketHasTheChecksOfHTTP(t *testing.T) {
	net := newTestNet(t, 1)
	closed, open := net.add(shallow), net.add(shallow, func(c *Config) { c.RPCOrigins = []string{"http://dapp.test"} })
	for _, c := range []struct {
		node          *testNode
		header, value string
		want          int
	}{
		{closed, "Host", "localhost:8545", http.StatusSwitchingProtocols},
		{closed, "Host", "rebound.test", http.StatusForbidden},
		{closed, "Origin", closed.RPC(), http.StatusSwitchingProtocols},
		{closed, "Origin", "http://localhost", http.StatusForbidden},
		{closed, "Origin", "null", http.StatusForbidden},
		{open, "Origin", "http://dapp.test", http.StatusSwitchingProtocols},
		{open, "Origin", "http://dapp.test.other.test", http.StatusForbidden},
	} {
		conn, response, err := websocket.DefaultDialer.Dial(socketURL(c.node), http.Header{c.header: {c.value}})
		if response == nil {
			t.Fatal(err)
		}
		if response.Body.Close(); response.StatusCode != c.want {
			t.Errorf("%s, %s %s: status %d, want %d", c.node.name, c.header, c.value, response.StatusCode, c.want)
		}
		if conn != nil {
			conn.Close()
		}
	}
}

func TestOpenWebSocketDoesNotHoldUpAStop(t *testing.T) {
	n := newTestNet(t, 1).add(shallow)
	client := must(ethclient.Dial(socketURL(n)))(t)
	defer client.Close()
	subscription := must(client.SubscribeNewHead(t.Context(), make(chan *types.Header)))(t)
	n.stop()
	if err := <-subscription.Err(); err == nil {
		t.Error("the client was not told")
	}
}

func TestPlainNodeSignsNothingAndWantsReplayProtection(t *testing.T) {
	forEachRole(t, allRoles, func(t *testing.T, _ *forge, n *testNode) {
		key := testKey("account", 0)
		unprotected := types.MustSignNewTx(key, types.HomesteadSigner{}, &types.LegacyTx{Gas: 60_000, GasPrice: big.NewInt(params.GWei)})
		for request, want := range map[string]string{
			"eth_accounts": "[]",
			fmt.Sprintf(`eth_sendTransaction {"from": "%v", "to": "%[1]v"}`, addressOf(key)):               "unknown account",
			fmt.Sprintf(`eth_sign "%v", "0x01"`, addressOf(testKey("producer", 0))):                        "unknown account",
			fmt.Sprintf(`eth_sendRawTransaction %q`, hexutil.Encode(must(unprotected.MarshalBinary())(t))): "only replay-protected",
		} {
			if got := answerTo(t, n.client.Client(), request); !strings.Contains(got, want) {
				t.Errorf("%s: %s, want %s", request, got, want)
			}
		}
	})
}

// counter is an honest server that counts the questions about state.
type counter struct {
	protocol.Server
	calls, keys *atomic.Int64
}

func (c counter) CallWitness(ctx context.Context, query protocol.GetCallWitness) []byte {
	c.calls.Add(1)
	return c.Server.CallWitness(ctx, query)
}

func (c counter) Proof(ctx context.Context, query protocol.GetProof) [][]byte {
	c.keys.Add(1)
	return c.Server.Proof(ctx, query)
}

// producer ── shallow ── stateless
func TestColdCallTakesOneRoundTripEvenThroughAShallowNode(t *testing.T) {
	const slots = 2000
	// The contract adds up its slots, from the one that the call data names down to 1.
	adder, code := common.Address{0xad}, common.FromHex("5f5f355b8054909101906001900380600357505f5260205ff3")
	f := newForge(t, func(g *genesis.Genesis) {
		storage := make(map[common.Hash]common.Hash)
		for i := range int64(slots) {
			storage[common.BigToHash(big.NewInt(i+1))] = common.Hash{31: 3}
		}
		g.Ethereum.Alloc[adder] = types.Account{Code: code, Storage: storage, Balance: new(big.Int)}
	})
	near, far := f.victim(shallow), f.victim(stateless)
	asked := counter{f.maker.server, new(atomic.Int64), new(atomic.Int64)}
	f.connect(near, producer, asked)
	far.Obey(control.Orders{Peers: enodes(near), Paused: true})
	waitFor(t, "the connections", func() bool { return len(near.network.All()) == 2 && len(far.network.All()) == 1 })
	for _, n := range []*testNode{near, far} {
		got := answerTo(t, n.client.Client(), fmt.Sprintf(`eth_call {"to": "%v", "data": "%v"}`, adder, common.BigToHash(big.NewInt(slots))))
		if want := fmt.Sprintf(`"%v"`, common.BigToHash(big.NewInt(3*slots))); got != want {
			t.Errorf("%s: %s, want %s", n.name, got, want)
		}
		// If the answer is slow, the near node asks the far one too, which has nobody to pass that on to.
		if calls, keys := asked.calls.Swap(0), asked.keys.Swap(0); calls != 1 || keys != 0 {
			t.Errorf("%s: the producer was asked for %d calls and %d keys", n.name, calls, keys)
		}
	}
}
