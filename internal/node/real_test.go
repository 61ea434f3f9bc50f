package node

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum"
	spec "github.com/ethereum/go-ethereum/beacon/engine"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/ethclient"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/lab/workload"
	"github.com/shallownode/shallownode/internal/node/follow"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/testkit"
)

const witnessMethod, proofMethod = "debug_executionWitness", "eth_getProof"

func refuse(out http.ResponseWriter, call roadCall, code int, message, data string) {
	fmt.Fprintf(out, `{"jsonrpc":"2.0","id":%s,"error":{"code":%d,"message":%q,"data":%s}}`, call.ID, code, message, data)
}

// forgetBefore makes the upstream lack the state for older blocks than a given one.
func (net *realNet) forgetBefore(number uint64) {
	net.road.tamper.Store(new(tamperer(func(out http.ResponseWriter, call roadCall, honest []byte) {
		var block rpc.BlockNumberOrHash
		oldest := map[string]uint64{witnessMethod: number, proofMethod: number - 1}[call.Method]
		if oldest > 0 && json.Unmarshal(call.Params[len(call.Params)-1], &block) == nil && block.BlockHash != nil {
			if header := net.geth.eth.BlockChain().GetHeaderByHash(*block.BlockHash); header != nil && header.Number.Uint64() < oldest {
				refuse(out, call, -32000, "historical state is not available", "null")
				return
			}
		}
		_, _ = out.Write(honest)
	})))
}

// go-ethereum ── provider ── shallow ── stateless
//
//	└────── stranger
func TestFollowingOnTrust(t *testing.T) {
	t.Parallel()
	net := newRealNet(t, realGenesis(nil), 1)
	provider, shallow, stateless := net.addProvider(), net.add(protocol.Shallow, onTrust), net.add(protocol.Stateless, onTrust)
	stranger := net.add(protocol.Shallow, onTrust)
	stranger.dial(t)
	shallow.dial(t, provider)
	stateless.dial(t, shallow)
	provider.dial(t, stranger)
	chain := net.geth.grow(3)
	stateless.awaitHead(t, chain[2])

	// A reorganisation to a lower block, with finality.
	rival := net.geth.child(chain[0])
	net.geth.offer(rival)
	method, args := forkchoiceCall(rival.Hash(), rival.Hash(), chain[0].Hash())
	net.geth.ask(method, args...)
	stateless.awaitHead(t, rival)
	net.geth.head = rival
	stateless.awaitHead(t, net.geth.grow(1)[0])
	for n, source := range map[*testNode]status.HeadSource{provider: status.FromUpstream, shallow: status.FromPeers, stateless: status.FromPeers} {
		waitFor(t, n.name+" to know the finalized block", func() bool {
			finalized, _ := n.ledger.Finalized()
			return finalized.Hash == chain[0].Hash()
		})
		if s := n.Status(); !s.HeadOnTrust || s.HeadSource != source || !strings.Contains(n.log.String(), "taken on trust") {
			t.Errorf("%s does not say whom it trusts: %+v", n.name, s)
		}
	}
	if stranger.height() != 0 {
		t.Error("a node follows a peer that it was not given")
	}
	if calls := net.road.count(witnessMethod); calls != 5 {
		t.Errorf("5 blocks took %d witnesses from the upstream", calls)
	}
	net.checkNoFaults()
}

func TestCachesThatBeganApart(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	net := newRealNet(t, realGenesis(nil), 1)
	early, late, follower := net.addProvider(withEngine), net.addProvider(withEngine), net.add(protocol.Shallow, withEngine)
	net.geth.grow(8, early.engine(t))
	net.forgetBefore(9)
	follower.dial(t, late)
	client := follower.engine(t)
	net.geth.grow(4, early.engine(t), late.engine(t), client)
	if s := follower.Status(); s.Origin != 8 || early.Status().Origin != 0 || s.CacheDigest != late.Status().CacheDigest || s.FullerWitnesses > 0 {
		t.Fatalf("a node that began with its provider has the status %+v", s)
	}

	late.stop()
	follower.dial(t, early)
	net.geth.grow(ledger.CheckpointInterval-13, early.engine(t), client)
	if s := follower.Status(); s.FullerWitnesses < 10 || s.Snapshots > 0 {
		t.Fatalf("before the provider's first checkpoint, the status is %+v", s)
	}
	waitFor(t, "a snapshot", func() bool {
		net.geth.grow(1, early.engine(t), client)
		return follower.Status().Snapshots > 0
	})
	net.restart(follower)
	follower.dial(t, early)
	net.geth.grow(8, early.engine(t), follower.engine(t))
	if s := follower.Status(); s.Origin != 0 || s.CacheDigest != early.Status().CacheDigest || s.FullerWitnesses > 0 {
		t.Errorf("after the snapshot, the status is %+v", s)
	}
}

func TestOutages(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	net := newRealNet(t, realGenesis(nil), 1)
	provider, follower := net.addProvider(), net.add(protocol.Shallow, withEngine)
	follower.dial(t, provider)
	net.geth.grow(2, follower.engine(t))
	var want []status.Range // it outlasts the restarts
	for _, c := range []struct {
		name         string
		missed, kept int
		skipped      bool
	}{
		{"within the upstream's reach", 12, 12, false},
		{"past its reach", follow.MinSkip + 2, 1, true},
		{"past any full node's", follow.MaxGap + 2, 1, true},
	} {
		last := net.geth.head
		provider.awaitHead(t, last)
		provider.stop()
		follower.stop()
		missed := net.geth.grow(c.missed)
		head := net.geth.head.NumberU64()
		net.forgetBefore(head + 1 - uint64(c.kept))
		net.restart(provider)
		net.restart(follower)
		provider.dial(t)
		follower.dial(t, provider)

		// The consensus client catches up, and sends each block that it missed.
		client := follower.engine(t)
		for _, p := range missed[:c.missed-c.kept] {
			if got := client.offer(p); got.status != spec.SYNCING {
				t.Fatalf("%s: block %d, which has no witness, is %+v", c.name, p.Number(), got)
			}
		}
		client.advance(net.geth.head)
		provider.awaitHead(t, net.geth.head)
		if c.skipped {
			want = append(want, status.Range{From: last.NumberU64() + 1, To: head - 1})
		}
		for _, n := range net.nodes {
			waitFor(t, fmt.Sprintf("%s to have skipped %v", n.name, want), func() bool { return slices.Equal(n.Status().Skipped, want) })
			if c.skipped {
				n.log.await(t, fmt.Sprintf(`not validated" from=%d to=%d`, last.NumberU64()+1, head-1))
			}
		}
		net.geth.grow(2, client)
	}
}

var longHex = regexp.MustCompile(`[0-9a-f]{100,}"`)

// garble changes the last digit of every trie node, code and long input.
func garble(text []byte) []byte {
	return longHex.ReplaceAllFunc(text, func(digits []byte) []byte {
		digits = slices.Clone(digits)
		digits[len(digits)-2] = "10"[digits[len(digits)-2]&1]
		return digits
	})
}

func TestFaultyUpstream(t *testing.T) {
	t.Parallel()
	only := func(method string, lie func([]byte) []byte) tamperer {
		return func(out http.ResponseWriter, call roadCall, honest []byte) {
			switch call.Method {
			case method:
				honest = lie(honest)
			case proofMethod: // or they would stand in
				honest = garble(honest)
			}
			_, _ = out.Write(honest)
		}
	}
	replace := func(pattern, with string) func([]byte) []byte {
		return func(text []byte) []byte { return regexp.MustCompile(pattern).ReplaceAll(text, []byte(with)) }
	}
	for name, fault := range map[string]tamperer{
		"false nodes":        only(witnessMethod, replace(`"0xf8`, `"0xf9`)),
		"no nodes":           only(witnessMethod, replace(`"state":\[.*?\]`, `"state":[]`)),
		"a false parent":     only(witnessMethod, replace(`"stateRoot":"0x..`, `"stateRoot":"0x00`)),
		"false transactions": only("eth_getBlockByHash", replace(`"gas":"0x`, `"gas":"0x1`)),
		"half an answer":     only(witnessMethod, func(text []byte) []byte { return text[:len(text)/2] }),
		"stalling":           func(_ http.ResponseWriter, call roadCall, _ []byte) { <-call.Done() },
		"restarting":         func(http.ResponseWriter, roadCall, []byte) { panic(http.ErrAbortHandler) },
		"HTTP 429": func(out http.ResponseWriter, _ roadCall, _ []byte) {
			out.Header().Set("Retry-After", "1")
			http.Error(out, "slow down, "+upstreamKey, http.StatusTooManyRequests)
		},
		"error -32005": func(out http.ResponseWriter, call roadCall, _ []byte) {
			refuse(out, call, -32005, "rate limit of "+upstreamKey, `{"backoff_seconds":1}`)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			net := newRealNet(t, realGenesis(nil), 1)
			provider, follower := net.addProvider(withEngine, impatient), net.add(protocol.Shallow, withEngine, impatient)
			follower.dial(t, provider)
			client := follower.engine(t)
			net.geth.grow(2, provider.engine(t), client)

			net.road.tamper.Store(&fault)
			calls := func() int { return net.road.count(witnessMethod) + net.road.count("eth_getBlockByHash") }
			before := calls()
			for _, p := range net.geth.grow(2) {
				method, args := forkchoiceCall(p.Hash(), common.Hash{}, common.Hash{})
				for _, got := range []verdict{client.offer(p), client.ask(method, args...)} {
					if got != (verdict{status: spec.SYNCING}) {
						t.Fatalf("block %d is %+v", p.Number(), got)
					}
				}
			}
			waitFor(t, "the fault to be met", func() bool { return calls() > before })

			net.road.tamper.Store(nil)
			follower.awaitHead(t, net.geth.head) // with no further call
			net.geth.grow(1, provider.engine(t), client)
			if s := follower.Status(); len(s.Skipped) > 0 || s.PeerFaults > 0 || strings.Contains(provider.log.String(), upstreamKey) {
				t.Errorf("the upstream's key is in the log, or the status is wrong: %+v", s)
			}
		})
	}
}

func TestSecondUpstreamStandsIn(t *testing.T) {
	t.Parallel()
	net := newRealNet(t, realGenesis(nil), 1)
	liar := newRoad(t, must(net.geth.stack.RPCHandler())(t))
	liar.tamper.Store(new(tamperer(func(out http.ResponseWriter, call roadCall, honest []byte) {
		if call.Method == witnessMethod {
			honest = garble(honest)
		}
		_, _ = out.Write(honest)
	})))
	provider := net.addProvider(withEngine, func(c *Config) { c.Real.Upstreams = []string{liar.url, net.road.url} })
	net.geth.grow(3, provider.engine(t))
	if liar.count(witnessMethod) == 0 {
		t.Error("the first upstream was not asked")
	}
}

func TestWalletOnARealNetwork(t *testing.T) {
	t.Parallel()
	net := newRealNet(t, realGenesis(nil), 1)
	provider, shallow, stateless := net.addProvider(), net.add(protocol.Shallow, onTrust), net.add(protocol.Stateless, onTrust)
	shallow.dial(t, provider)
	stateless.dial(t, shallow)
	stateless.awaitHead(t, net.geth.grow(3)[2])
	ctx, geth := t.Context(), ethclient.NewClient(net.geth.Client)

	for i, n := range net.nodes {
		from := addressOf(testKey("account", i))
		call := ethereum.CallMsg{From: from, To: &token, Data: workload.TokenTransfer(common.Address{9}, common.Big2)}
		reads := func(c *ethclient.Client) string {
			return fmt.Sprintf("%d %d %x %x %d %x", must(c.BalanceAt(ctx, from, nil))(t), must(c.BalanceAt(ctx, from, common.Big1))(t), must(c.CodeAt(ctx, params.BeaconRootsAddress, nil))(t),
				must(c.CallContract(ctx, call, nil))(t), must(c.EstimateGas(ctx, call))(t), must(c.StorageAt(ctx, nearOracle, common.Hash{}, nil))(t))
		}
		if got, want := reads(n.client), reads(geth); got != want {
			t.Errorf("%s reads %s, and go-ethereum %s", n.name, got, want)
		}

		data := &types.DynamicFeeTx{Nonce: must(n.client.PendingNonceAt(ctx, from))(t), To: &from, Gas: params.TxGas, GasTipCap: big.NewInt(params.GWei), GasFeeCap: big.NewInt(5 * params.GWei)}
		tx := net.sign(i, data)
		if err := n.client.SendTransaction(ctx, tx); err != nil || !net.geth.eth.TxPool().Has(tx.Hash()) {
			t.Errorf("%s does not pass a transaction on: %v", n.name, err)
		}
		if next := must(n.client.PendingNonceAt(ctx, from))(t); next != data.Nonce+1 {
			t.Errorf("%s gives the next nonce as %d, after %d", n.name, next, data.Nonce)
		}
		data.Nonce, data.Value = data.Nonce+1, big.NewInt(2*params.Ether)
		got, _ := errors.AsType[rpc.Error](n.client.SendTransaction(ctx, net.sign(i, data)))
		want, _ := errors.AsType[rpc.Error](geth.SendTransaction(ctx, net.sign(i, data)))
		if got == nil || got.Error() != want.Error() || got.ErrorCode() != want.ErrorCode() {
			t.Errorf("%s refuses with %v, and go-ethereum with %v", n.name, got, want)
		}
	}

	net.road.tamper.Store(new(tamperer(func(out http.ResponseWriter, call roadCall, honest []byte) {
		if call.Method == "eth_getProof" {
			honest = garble(honest)
		}
		_, _ = out.Write(honest)
	})))
	for _, n := range net.nodes {
		if balance, err := n.client.BalanceAt(ctx, common.Address{0xee}, nil); err == nil || strings.Contains(err.Error(), upstreamKey) {
			t.Errorf("from a false proof, %s reads %v: %v", n.name, balance, err)
		}
	}
}

func TestRealNetworkSettings(t *testing.T) {
	t.Parallel()
	net := newRealNet(t, realGenesis(nil), 1)
	upstream := func(c *Config) { c.Real.Upstreams = []string{net.road.url} }
	devnet := func(c *Config) { c.Genesis = testGenesis(t, 1, slotTime) }
	otherChain := func(c *Config) { c.Genesis = realGenesis(func(c *params.ChainConfig) { c.ChainID = common.Big3 }) }
	for _, c := range []struct {
		role   protocol.Role
		adjust []func(*Config)
		want   string
	}{
		{protocol.Shallow, nil, "nobody picks the head"},
		{protocol.Shallow, []func(*Config){withEngine, onTrust}, "not both"},
		{protocol.Shallow, []func(*Config){withEngine, upstream}, "--role provider"},
		{protocol.Provider, []func(*Config){withEngine}, "needs --upstream"},
		{protocol.Provider, []func(*Config){upstream, onTrust}, "follows its upstream"},
		{protocol.Provider, []func(*Config){upstream, otherChain}, "is on chain 4242, not on chain 3"},
		{protocol.Producer, []func(*Config){withEngine}, "only on a devnet"},
		{protocol.Shallow, []func(*Config){withEngine, devnet}, "is a devnet's"},
	} {
		config := testConfig(net.genesis, c.role, 0, t.TempDir())
		for _, f := range c.adjust {
			f(&config)
		}
		if _, err := Start(t.Context(), config); err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), upstreamKey) {
			t.Errorf("want %q, got %v", c.want, err)
		}
	}

	// A release that schedules another fork opens the same data directory.
	n := net.addProvider()
	n.awaitHead(t, net.geth.grow(2)[1])
	n.config.Genesis = realGenesis(func(c *params.ChainConfig) { c.AmsterdamTime = new(uint64(1e10)) })
	if net.restart(n); n.height() != 2 {
		t.Errorf("the height is %d", n.height())
	}
}
