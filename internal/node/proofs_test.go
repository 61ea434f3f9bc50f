package node

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/big"
	"net/http"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"testing"

	spec "github.com/ethereum/go-ethereum/beacon/engine"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/follow"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/endpoint"
	"github.com/shallownode/shallownode/proof"
)

// This file tests a provider whose upstream has no debug_executionWitness.

var (
	// chaser takes the words a, b and c. It stores c in the slot that is b past the value of slot a.
	chaser     = common.Address{0xca}
	chaserCode = common.FromHex("604035" + "60003554" + "60203501" + "5500")
)

const (
	chaserSlots = 60

	// The hashes of these two slots begin 71bca44bf12 and 71bca44bf16: no search finds one from the other.
	twin, otherTwin = 247476, 515151
	// Those of these begin 1a81b58, 1a81bdc and 1a81bd0: the sibling of the first is a branch.
	aunt, niece, otherNiece = 437141, 5167, 12437
	// emptySlot makes b the slot itself.
	emptySlot = 999
)

func chase(a, b, c int) []byte {
	return slices.Concat(word(a).Bytes(), word(b).Bytes(), word(c).Bytes())
}

func chaserGenesis(schedule func(*params.ChainConfig)) *genesis.Genesis {
	g, storage := realGenesis(schedule), make(map[common.Hash]common.Hash)
	for slot := range chaserSlots {
		storage[word(slot)] = word(1 + slot*7%chaserSlots)
	}
	for _, slot := range []int{twin, otherTwin, aunt, niece, otherNiece} {
		storage[word(slot)] = word(slot)
	}
	g.Ethereum.Alloc[chaser] = types.Account{Code: chaserCode, Balance: new(big.Int), Storage: storage}
	return g
}

func addChase(b *core.BlockGen, account int, data []byte) {
	key := testKey("account", account)
	b.AddTx(types.MustSignNewTx(key, b.Signer(), &types.DynamicFeeTx{
		Nonce: b.TxNonce(addressOf(key)), To: &chaser, Data: data, Gas: 500_000, GasTipCap: common.Big1, GasFeeCap: big.NewInt(10 * params.GWei),
	}))
}

// addOrdinary starts a provider behind an ordinary endpoint of the network's go-ethereum.
func (net *realNet) addOrdinary(settings endpoint.Settings, adjust ...func(*Config)) (*testNode, *endpoint.Endpoint) {
	ordinary := endpoint.Serve(net.t, must(net.geth.stack.RPCHandler())(net.t), settings)
	return net.addProvider(append(adjust, func(c *Config) { c.Real.Upstreams = []string{ordinary.URL} })...), ordinary
}

func (n *testNode) storedWitness(t testing.TB, block payload) []byte {
	return must(n.ledger.StoredWitness(blockid.Of(block.Header())))(t).(*proof.Witness).Encode()
}

// Two providers share one upstream:
//
//	go-ethereum ─┬─ debug_executionWitness ── reference ── its stateless follower
//	             └─ eth_ alone ────────────── provider ─── a shallow and a stateless follower
func TestProofsGiveTheSameWitnesses(t *testing.T) {
	for seed := range testkit.Seeds(4) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			t.Parallel()
			net := newRealNet(t, chaserGenesis(func(c *params.ChainConfig) { c.AmsterdamTime = new(uint64(100)) }), seed)
			random := net.geth.random
			net.geth.more = func(b *core.BlockGen) {
				for range random.IntN(12) { // each may change where the next ones write
					addChase(b, random.IntN(8), chase(random.IntN(chaserSlots), random.IntN(4), random.IntN(2)*random.IntN(chaserSlots)))
				}
			}
			settings := []endpoint.Settings{{}, {Lacks: []string{"eth_createAccessList"}}}[seed%2]
			provider, ordinary := net.addOrdinary(settings, withEngine)
			reference, shallow := net.addProvider(withEngine), net.add(protocol.Shallow, withEngine)
			stateless, statelessReference := net.add(protocol.Stateless, withEngine), net.add(protocol.Stateless, withEngine)
			shallow.dial(t, provider)
			stateless.dial(t, provider)
			statelessReference.dial(t, reference)

			blocks := []payload{net.geth.head}
			for range 30 {
				block := net.geth.child(blocks[max(0, len(blocks)-1-random.IntN(3))])
				net.geth.offer(block)
				blocks = append(blocks, block)
				for _, i := range random.Perm(len(net.nodes)) {
					net.nodes[i].engine(t).advance(block)
				}
				for n, like := range map[*testNode]*testNode{provider: reference, shallow: reference, stateless: statelessReference} {
					if !bytes.Equal(n.storedWitness(t, block), like.storedWitness(t, block)) {
						t.Fatalf("block %d: %s has another witness", block.Number(), n.name)
					}
					if n.Status().CacheDigest != like.Status().CacheDigest {
						t.Fatalf("block %d: %s has another cache", block.Number(), n.name)
					}
				}
			}
			if net.road.count(proofMethod) > 0 {
				t.Error("the reference has used proofs")
			}
			if s := shallow.Status(); s.FullerWitnesses > 0 {
				t.Errorf("%d stripped witnesses fell short", s.FullerWitnesses)
			}
			made := 0
			for method, calls := range ordinary.Take() {
				if made += len(calls); !strings.HasPrefix(method, "eth_") && len(calls) > 1 {
					t.Errorf("%s was called %d times", method, len(calls))
				}
			}
			if counted := provider.Status().UpstreamCalls; counted < uint64(made) || counted > uint64(made)+2 { // a probe may be under way
				t.Errorf("the status counts %d calls, and the endpoint %d", counted, made)
			}
			net.checkNoFaults()
		})
	}
}

// slotsAskedFor returns the chaser's slots in some calls of eth_getProof.
func slotsAskedFor(t testing.TB, calls []endpoint.Call) (all []common.Hash) {
	for _, call := range calls {
		var address common.Address
		var slots []common.Hash
		testkit.Check(t, json.Unmarshal(call.Params[0], &address))
		if testkit.Check(t, json.Unmarshal(call.Params[1], &slots)); address == chaser {
			all = append(all, slots...)
		}
	}
	return all
}

func TestWaysToASibling(t *testing.T) {
	const ranges = "debug_storageRangeAt"
	for _, c := range []struct {
		name     string
		deleted  int
		offers   string
		searched bool
	}{
		{"a leaf, from the proof after the block", twin, "", false},
		{"a branch, from a range of slots", aunt, ranges, false},
		{"a branch, by a search", aunt, "", true},
	} {
		t.Run(c.name, func(t *testing.T) {
			if t.Parallel(); c.searched {
				testkit.Long(t)
			}
			net := newRealNet(t, chaserGenesis(nil), 1)
			net.geth.more = func(b *core.BlockGen) { addChase(b, 0, chase(emptySlot, c.deleted, 0)) }
			provider, ordinary := net.addOrdinary(endpoint.Settings{Offers: c.offers}, withEngine)
			net.geth.grow(1, provider.engine(t))
			random := func(slot common.Hash) bool { return slot.Big().BitLen() > 64 }
			if searched := slices.ContainsFunc(slotsAskedFor(t, ordinary.Take()[proofMethod]), random); searched != c.searched {
				t.Errorf("searched: %v", searched)
			}
		})
	}
}

// The upstream withholds the one proof that leads to the sibling, and no search finds it.
func TestABlockWithoutItsSiblingIsSkipped(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	net := newRealNet(t, chaserGenesis(nil), 1)
	provider := net.addProvider(withEngine, impatient)
	client := provider.engine(t)
	parent := net.geth.grow(1, client)[0]
	net.road.tamper.Store(new(tamperer(func(out http.ResponseWriter, call roadCall, honest []byte) {
		params := fmt.Sprintf("%s", call.Params)
		afterDeletion := call.Method == proofMethod && strings.Contains(params, word(twin).Hex()) && !strings.Contains(params, parent.Hash().Hex())
		if afterDeletion || strings.HasPrefix(call.Method, "debug_") {
			refuse(out, call, -32601, "no such method", "null")
			return
		}
		_, _ = out.Write(honest)
	})))
	net.geth.more = func(b *core.BlockGen) { addChase(b, 0, chase(emptySlot, twin, 0)) }
	stuck := net.geth.grow(1)[0]
	net.geth.more = nil
	if got := client.offer(stuck); got != (verdict{status: spec.SYNCING}) {
		t.Fatalf("the verdict is %+v", got)
	}
	net.geth.grow(follow.MinSkip)
	client.advance(net.geth.head)
	if got, want := provider.Status().Skipped, []status.Range{{From: 2, To: 2}}; !slices.Equal(got, want) {
		t.Errorf("the node has skipped %v, want %v", got, want)
	}
}

// The first provider has the list with the payload. The second asks its upstream, which
// is the first: go-ethereum serves none.
func TestAnAccessListSparesGuesses(t *testing.T) {
	t.Parallel()
	net := newRealNet(t, chaserGenesis(func(c *params.ChainConfig) { c.AmsterdamTime = new(uint64) }), 1)
	net.geth.more = func(b *core.BlockGen) { addChase(b, 0, chase(5, 500, 1)) }
	check := func(name string, asked *endpoint.Endpoint) {
		got := slotsAskedFor(t, asked.Take()[proofMethod])
		if slices.SortFunc(got, common.Hash.Cmp); !slices.Equal(got, []common.Hash{word(5), word(500 + 36)}) {
			t.Errorf("the %s provider asked for the slots %v", name, got)
		}
	}
	first, ordinary := net.addOrdinary(endpoint.Settings{}, withEngine)
	block := net.geth.grow(1, first.engine(t))[0]
	check("first", ordinary)

	relayed := endpoint.Serve(t, httputil.NewSingleHostReverseProxy(must(url.Parse(first.RPC()))(t)), endpoint.Settings{})
	net.addProvider(func(c *Config) { c.Real.Upstreams = []string{relayed.URL} }).awaitHead(t, block)
	check("second", relayed)
}

func TestNothingIsAskedAheadOfAnUpstreamWithoutWitnesses(t *testing.T) {
	t.Parallel()
	net := newRealNet(t, realGenesis(nil), 1)
	provider := net.addProvider(withEngine)
	blocks := net.geth.grow(12)
	net.road.tamper.Store(new(tamperer(func(out http.ResponseWriter, call roadCall, honest []byte) {
		var block rpc.BlockNumberOrHash
		switch call.Method {
		case witnessMethod:
			for _, asked := range blocks {
				if strings.Contains(string(call.Params[0]), asked.Hash().Hex()) && !provider.ledger.Executed(nil, asked.ParentHash()) {
					t.Errorf("the witness of block %d was asked for before its parent was validated", asked.Number())
				}
			}
			refuse(out, call, -32000, "out of memory", "null")
			return
		case proofMethod:
			if json.Unmarshal(call.Params[2], &block) == nil && !provider.ledger.Executed(nil, *block.BlockHash) {
				t.Error("a proof was asked for at a block that is not validated yet")
			}
		}
		_, _ = out.Write(honest)
	})))
	provider.engine(t).advance(blocks[0])
	provider.engine(t).advance(blocks[len(blocks)-1])
	// A refusal is counted after its block's import, which may have begun the next block by then.
	if calls := net.road.count(witnessMethod); calls < 3 || calls > len(blocks)/2 {
		t.Errorf("%d witnesses were asked for: want the three whose refusals put proofs first, and hardly more", calls)
	}
}

func TestProofsStandInForOneWitness(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]tamperer{
		"an error": func(out http.ResponseWriter, call roadCall, _ []byte) {
			refuse(out, call, -32000, "out of memory", "null")
		},
		"a lie":    func(out http.ResponseWriter, _ roadCall, honest []byte) { _, _ = out.Write(garble(honest)) },
		"stalling": func(_ http.ResponseWriter, call roadCall, _ []byte) { <-call.Done() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			net := newRealNet(t, realGenesis(nil), 1)
			provider := net.addProvider(withEngine, impatient)
			net.geth.grow(1, provider.engine(t))
			net.road.tamper.Store(new(tamperer(func(out http.ResponseWriter, call roadCall, honest []byte) {
				if call.Method == witnessMethod {
					fault(out, call, honest)
				} else {
					_, _ = out.Write(honest)
				}
			})))
			net.geth.grow(1, provider.engine(t))
			net.road.tamper.Store(nil)
			before := net.road.count(witnessMethod)
			if net.geth.grow(1, provider.engine(t)); net.road.count(witnessMethod) == before {
				t.Error("the next block's witness was not asked for")
			}
		})
	}
}

// Proofs are of the parent, so they need no upstream to have taken the block.
func TestVerdictsOnBlocksThatTheUpstreamLacks(t *testing.T) {
	t.Parallel()
	net := newRealNet(t, realGenesis(nil), 1)
	provider, _ := net.addOrdinary(endpoint.Settings{}, withEngine)
	client := provider.engine(t)
	parent := net.geth.grow(2, client)[1]
	valid := net.geth.child(parent)
	for block, want := range map[*payload]verdict{
		new(valid.altered(func(h *types.Header) { h.Root[0]++ })): {status: spec.INVALID, latestValid: parent.Hash().Hex()},
		&valid: validVerdict(valid.Hash()),
	} {
		method, args := block.call()
		if got := client.insist(method, args...); got != want {
			t.Errorf("the verdict is %+v, want %+v", got, want)
		}
	}
}

func TestFalseProofsMoveNothing(t *testing.T) {
	t.Parallel()
	for _, method := range []string{proofMethod, "eth_getCode"} {
		net := newRealNet(t, realGenesis(nil), 1)
		net.road.tamper.Store(new(tamperer(func(out http.ResponseWriter, call roadCall, honest []byte) {
			switch {
			case strings.HasPrefix(call.Method, "debug_"):
				refuse(out, call, -32601, "no such method", "null")
			case call.Method == method:
				_, _ = out.Write(garble(honest))
			default:
				_, _ = out.Write(honest)
			}
		})))
		lied := net.addProvider(withEngine)
		honest := endpoint.Serve(t, must(net.geth.stack.RPCHandler())(t), endpoint.Settings{})
		helped := net.addProvider(withEngine, func(c *Config) { c.Real.Upstreams = []string{net.road.url, honest.URL} })
		block := net.geth.grow(1, helped.engine(t))[0]
		if got := lied.engine(t).offer(block); got != (verdict{status: spec.SYNCING}) {
			t.Errorf("with a false %s, the verdict is %+v", method, got)
		}
		if lied.Status().UpstreamErrors == 0 {
			t.Errorf("a false %s is not counted as an error", method)
		}
	}
}
