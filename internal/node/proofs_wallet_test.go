package node

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/big"
	"net/http"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/core/vm/program"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/ethclient"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/endpoint"
)

// This file tests wallets' requests that read what only an upstream has.

var (
	adder    = common.Address{0xad} // returns the sum of its first 1,000 slots
	gatherer = common.Address{0x9a} // returns the sum of one slot in each of 200 contracts
	walker   = common.Address{0x3a} // goes 150 steps from slot to slot, and returns the last
)

func coldGenesis() *genesis.Genesis {
	g, sum, gather, walk := realGenesis(nil), program.New().Push(0), program.New().Push(0), program.New().Push(1)
	give := func(p *program.Program) []byte { return p.Push(0).Op(vm.MSTORE).Return(0, 32).Bytes() }
	deploy := func(address common.Address, code []byte, storage map[common.Hash]common.Hash) {
		g.Ethereum.Alloc[address] = types.Account{Code: code, Balance: new(big.Int), Storage: storage}
	}
	slots := make(map[common.Hash]common.Hash)
	for slot := range 1000 {
		sum.Push(slot).Op(vm.SLOAD, vm.ADD)
		slots[word(slot)] = word(slot + 3)
	}
	for i := range 200 {
		holder := common.Address{0x9b, byte(i)}
		deploy(holder, give(program.New().Push(7).Op(vm.SLOAD)), map[common.Hash]common.Hash{word(7): word(i + 1)})
		gather.StaticCall(nil, holder, 0, 0, 0, 32).Op(vm.POP).Push(0).Op(vm.MLOAD, vm.ADD)
	}
	for range 150 {
		walk.Op(vm.SLOAD)
	}
	deploy(adder, give(sum), slots)
	deploy(gatherer, give(gather), nil)
	deploy(walker, give(walk), slots)
	return g
}

func TestColdCallsComeInWaves(t *testing.T) {
	t.Parallel()
	net := newRealNet(t, coldGenesis(), 1)
	var requests atomic.Int64
	geth := must(net.geth.stack.RPCHandler())(t)
	ordinary := endpoint.Serve(t, http.HandlerFunc(func(out http.ResponseWriter, request *http.Request) {
		requests.Add(1)
		geth.ServeHTTP(out, request)
	}), endpoint.Settings{RoundTrip: 20 * time.Millisecond})
	provider, follower := net.addProvider(withEngine, func(c *Config) { c.Real.Upstreams = []string{ordinary.URL} }), net.add(protocol.Shallow, withEngine)
	follower.dial(t, provider)
	net.geth.grow(1, provider.engine(t), follower.engine(t))
	digest := provider.Status().CacheDigest

	// Key by key they would take 1,000, 400 and 150 requests.
	for to, most := range map[common.Address]int64{adder: 30, gatherer: 130, walker: 30} {
		call := ethereum.CallMsg{To: &to}
		want := must(ethclient.NewClient(net.geth.Client).CallContract(t.Context(), call, nil))(t)
		for _, n := range net.nodes {
			requests.Store(0)
			if got := must(n.client.CallContract(t.Context(), call, nil))(t); !bytes.Equal(got, want) {
				t.Errorf("%s, %v: the output is %x, want %x", n.name, to, got, want)
			}
			if requests.Load() > most {
				t.Errorf("%s, %v: %d requests, want at most %d", n.name, to, requests.Load(), most)
			}
		}
	}
	if provider.Status().CacheDigest != digest {
		t.Error("a call has changed the cache")
	}
}

// BenchmarkColdCall times eth_call on a provider whose upstream is 50 ms away.
func BenchmarkColdCall(b *testing.B) {
	g := coldGenesis()
	geth := newFullNode(b, g, 1)
	for _, c := range []struct {
		name  string
		to    common.Address
		lacks []string
	}{
		{"1000 slots", adder, []string{"eth_createAccessList"}},
		{"200 contracts", gatherer, []string{"eth_createAccessList"}},
		{"150 dependent slots", walker, nil},
	} {
		b.Run(c.name, func(b *testing.B) {
			ordinary := endpoint.Serve(b, must(geth.stack.RPCHandler())(b), endpoint.Settings{RoundTrip: 50 * time.Millisecond, Lacks: c.lacks})
			provider := startProvider(b, g, ordinary.URL)
			client, before := must(ethclient.Dial(provider.RPC()))(b), provider.Status().UpstreamCalls
			for b.Loop() {
				must(client.CallContract(b.Context(), ethereum.CallMsg{To: &c.to}, nil))(b)
			}
			b.ReportMetric(float64(provider.Status().UpstreamCalls-before)/float64(b.N), "calls/op")
		})
	}
}

type simulatedJSON struct {
	StateRoot common.Hash
	Calls     []json.RawMessage
}

func simulateV1(t testing.TB, client *rpc.Client, request json.RawMessage) (blocks []simulatedJSON) {
	t.Helper()
	testkit.Check(t, client.Call(&blocks, "eth_simulateV1", request, "latest"))
	return blocks
}

func TestSimulatingAWholeBalance(t *testing.T) {
	t.Parallel()
	const folder = "testdata/simulate-whole-balance/"
	var request struct{ Params []json.RawMessage }
	testkit.Check(t, json.Unmarshal(must(os.ReadFile(folder+"request.json"))(t), &request))
	net := newRealNet(t, must(genesis.Load(folder+"genesis.json"))(t), 1)
	provider, _ := net.addOrdinary(endpoint.Settings{}, withEngine)
	follower := net.add(protocol.Shallow, withEngine)
	follower.dial(t, provider)
	senders := 0
	for address, account := range net.genesis.Ethereum.Alloc {
		if len(account.Code) > 0 {
			continue
		}
		own := bytes.Replace(request.Params[0], []byte("0xf39Fd6e51aad88F6F4ce6aB8827279cffFb92266"), []byte(address.Hex()), 1)
		want := simulateV1(t, net.geth.Client, own)[0]
		if !bytes.Contains(want.Calls[0], []byte(`"status":"0x1"`)) {
			continue
		}
		senders++
		for _, n := range net.nodes {
			got := simulateV1(t, n.client.Client(), own)[0]
			if !bytes.Contains(got.Calls[0], []byte(`"status":"0x1"`)) || got.StateRoot != want.StateRoot {
				t.Errorf("%s, from %v: the root is %v and the call %s, want the root %v", n.name, address, got.StateRoot, got.Calls[0], want.StateRoot)
			}
		}
	}
	if senders < 10 {
		t.Errorf("only %d accounts could send all their tokens", senders)
	}
}

// The first block deletes a slot whose sibling no search finds. The others read and write beside it.
func TestASimulationWithoutItsSibling(t *testing.T) {
	t.Parallel()
	g := chaserGenesis(nil)
	account := g.Ethereum.Alloc[chaser]
	account.Code = append(bytes.Clone(chaserCode[:len(chaserCode)-1]), program.New().Push(0).Op(vm.CALLDATALOAD, vm.SLOAD).Push(0).Op(vm.MSTORE).Return(0, 32).Bytes()...)
	g.Ethereum.Alloc[chaser] = account // now it also returns slot a
	net := newRealNet(t, g, 1)
	net.geth.grow(1)
	block := func(data []byte) string {
		return fmt.Sprintf(`{"calls":[{"from":"%v","to":"%v","data":"%s"}]}`, crypto.CreateAddress(chaser, 0), chaser, hexutil.Encode(data))
	}
	request := fmt.Appendf(nil, `{"blockStateCalls":[%s,%s,%s]}`, block(chase(emptySlot, twin, 0)), block(chase(twin, 1, 9)), block(chase(1, 0, 4)))
	want := simulateV1(t, net.geth.Client, request)

	for offers, hasRoots := range map[string]bool{"": false, "debug_storageRangeAt": true} {
		provider, _ := net.addOrdinary(endpoint.Settings{Offers: offers}, withEngine)
		follower := net.add(protocol.Shallow, withEngine)
		follower.dial(t, provider)
		for _, n := range []*testNode{provider, follower} {
			n.engine(t).advance(net.geth.head)
			for i, got := range simulateV1(t, n.client.Client(), request) {
				wantRoot := want[i].StateRoot
				if !hasRoots {
					wantRoot = common.Hash{}
				}
				if got.StateRoot != wantRoot {
					t.Errorf("%s, block %d: the root is %v, want %v", n.name, i, got.StateRoot, wantRoot)
				}
				var outcomes [2]struct{ Status, ReturnData, GasUsed string }
				testkit.Check(t, json.Unmarshal(fmt.Appendf(nil, "[%s,%s]", got.Calls[0], want[i].Calls[0]), &outcomes))
				if outcomes[0] != outcomes[1] {
					t.Errorf("%s, block %d: the call gives %+v, want %+v", n.name, i, outcomes[0], outcomes[1])
				}
			}
		}
	}
}
