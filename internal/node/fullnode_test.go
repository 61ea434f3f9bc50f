package node

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/big"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"

	spec "github.com/ethereum/go-ethereum/beacon/engine"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/consensus/beacon"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/eth"
	"github.com/ethereum/go-ethereum/eth/catalyst"
	"github.com/ethereum/go-ethereum/eth/ethconfig"
	"github.com/ethereum/go-ethereum/ethdb"
	gethnode "github.com/ethereum/go-ethereum/node"
	"github.com/ethereum/go-ethereum/p2p"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"
	"github.com/ethereum/go-ethereum/triedb"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/internal/lab/workload"
	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/statecache"
)

// This file is the world around a node of a real network: a stock go-ethereum,
// the road to it, and a consensus client.

var (
	testSecret = [32]byte{1, 2, 3}
	// nearOracle stores the hash of the block 5 before its own.
	nearOracle = common.Address{0x0c}
)

// realGenesis has every fork up to Osaka from the start, unless schedule says otherwise.
func realGenesis(schedule func(*params.ChainConfig)) *genesis.Genesis {
	ethereum := core.DeveloperGenesisBlock(60_000_000, nil)
	ethereum.Config = new(*params.MergedTestChainConfig)
	ethereum.Config.ChainID = big.NewInt(4242)
	if schedule != nil {
		schedule(ethereum.Config)
	}
	tokens := make(map[common.Address]*big.Int)
	for i := range testAccounts {
		address := addressOf(testKey("account", i))
		ethereum.Alloc[address], tokens[address] = types.Account{Balance: big.NewInt(params.Ether)}, big.NewInt(1e9)
	}
	ethereum.Alloc[token] = workload.TokenAccount(tokens)
	ethereum.Alloc[nearOracle] = types.Account{Code: common.FromHex("600543034060005500"), Balance: new(big.Int)}
	return &genesis.Genesis{Ethereum: ethereum, Cache: statecache.Settings{Policy: statecache.LRU, Capacity: 60, CodeBytes: 1 << 20}}
}

// payload is a block as a consensus client knows it.
type payload struct {
	*types.Block
	requests [][]byte
}

// altered returns a block with another header, and so another hash.
func (p payload) altered(change func(*types.Header)) payload {
	header := p.Header()
	change(header)
	return payload{p.WithSeal(header), p.requests}
}

// call returns the method and arguments by which the block's fork sends it.
func (p payload) call() (method string, args []any) {
	blobs, requests := []common.Hash{}, []hexutil.Bytes{}
	for _, tx := range p.Transactions() {
		blobs = append(blobs, tx.BlobHashes()...)
	}
	for _, request := range p.requests {
		requests = append(requests, request)
	}
	args = []any{spec.BlockToExecutableData(p.Block, nil, nil, nil).ExecutionPayload, blobs, p.BeaconRoot(), requests}
	switch header := p.Header(); {
	case header.SlotNumber != nil:
		return "engine_newPayloadV5", args
	case header.RequestsHash != nil:
		return "engine_newPayloadV4", args
	case header.ParentBeaconRoot != nil:
		return "engine_newPayloadV3", args[:3]
	case header.WithdrawalsHash != nil:
		return "engine_newPayloadV2", args[:1]
	}
	return "engine_newPayloadV1", args[:1]
}

// verdict is what execution clients must agree on.
type verdict struct {
	status      string
	latestValid string
	code        int // of an error
}

func validVerdict(hash common.Hash) verdict {
	return verdict{status: spec.VALID, latestValid: hash.Hex()}
}

// consensusClient drives one execution client.
type consensusClient struct {
	t testing.TB
	*rpc.Client
}

func dialEngine(t testing.TB, url string) consensusClient {
	client := must(rpc.DialOptions(t.Context(), url, rpc.WithHTTPAuth(gethnode.NewJWTAuth(testSecret))))(t)
	t.Cleanup(client.Close)
	return consensusClient{t, client}
}

func (c consensusClient) ask(method string, args ...any) verdict {
	c.t.Helper()
	var result struct {
		spec.PayloadStatusV1
		PayloadStatus *spec.PayloadStatusV1
	}
	err := c.CallContext(c.t.Context(), &result, method, args...)
	if refusal, ok := errors.AsType[rpc.Error](err); ok {
		return verdict{code: refusal.ErrorCode()}
	}
	if err != nil {
		c.t.Fatalf("%s: %v", method, err)
	}
	status := result.PayloadStatusV1
	if result.PayloadStatus != nil {
		status = *result.PayloadStatus
	}
	if status.LatestValidHash == nil {
		return verdict{status: status.Status}
	}
	return verdict{status: status.Status, latestValid: status.LatestValidHash.Hex()}
}

// insist asks again for as long as the answer is SYNCING.
func (c consensusClient) insist(method string, args ...any) (a verdict) {
	c.t.Helper()
	waitFor(c.t, "an answer to "+method, func() bool {
		a = c.ask(method, args...)
		return a.status != spec.SYNCING
	})
	return a
}

func (c consensusClient) offer(p payload) verdict {
	c.t.Helper()
	method, args := p.call()
	return c.ask(method, args...)
}

func forkchoiceCall(head, safe, finalized common.Hash) (method string, args []any) {
	return "engine_forkchoiceUpdatedV3", []any{spec.ForkchoiceStateV1{HeadBlockHash: head, SafeBlockHash: safe, FinalizedBlockHash: finalized}, nil}
}

// advance has a block validated and made the head.
func (c consensusClient) advance(p payload) {
	c.t.Helper()
	method, args := p.call()
	if got := c.insist(method, args...); got != validVerdict(p.Hash()) {
		c.t.Fatalf("block %d is %+v", p.Number(), got)
	}
	method, args = forkchoiceCall(p.Hash(), common.Hash{}, common.Hash{})
	if got := c.insist(method, args...); got != validVerdict(p.Hash()) {
		c.t.Fatalf("block %d as the head is %+v", p.Number(), got)
	}
}

// fullNode is a stock go-ethereum, with a maker of random blocks beside it.
type fullNode struct {
	consensusClient
	stack  *gethnode.Node
	eth    *eth.Ethereum
	states ethdb.Database // the maker's
	random *rand.Rand
	head   payload // of grow
	// more, if set, adds to each block.
	more func(*core.BlockGen)
}

// newFullNode has no peers, and listens only for a consensus client, on loopback.
func newFullNode(t testing.TB, g *genesis.Genesis, seed uint64, adjust ...func(*gethnode.Config)) *fullNode {
	stackConfig := &gethnode.Config{AuthAddr: "127.0.0.1", P2P: p2p.Config{NoDiscovery: true, NoDial: true}}
	for _, f := range adjust {
		f(stackConfig)
	}
	n := &fullNode{stack: must(gethnode.New(stackConfig))(t), states: rawdb.NewMemoryDatabase(), random: rand.New(rand.NewPCG(seed, 0))}
	t.Cleanup(func() { n.stack.Close() })
	config := ethconfig.Defaults
	config.Genesis, config.SyncMode, config.StateScheme, config.NoPruning = g.Ethereum, ethconfig.FullSync, rawdb.HashScheme, true
	config.TrieCleanCache, config.SnapshotCache, config.LogNoHistory = 1, 0, true
	config.EthDiscoveryURLs, config.SnapDiscoveryURLs = []string{}, []string{}
	n.eth = must(eth.New(n.stack, &config))(t)
	if err := errors.Join(catalyst.Register(n.stack, n.eth), n.stack.Start()); err != nil {
		t.Fatal(err)
	}
	n.consensusClient = consensusClient{t, n.stack.Attach()}
	n.head.Block = must(g.Ethereum.Commit(n.states, triedb.NewDatabase(n.states, triedb.HashDefaults), nil))(t)
	return n
}

// child makes a block of transfers, token calls, uses of BLOCKHASH and, as far as
// its fork has them, withdrawals, blobs and requests. go-ethereum must have the
// parent, and is not told of the child.
func (n *fullNode) child(parent payload) (child payload) {
	rules, chain := n.eth.BlockChain().Config(), n.eth.BlockChain()
	anyone := func() common.Address { return addressOf(testKey("account", n.random.IntN(2*testAccounts))) }
	blocks, _ := core.GenerateChain(rules, parent.Block, beacon.New(ethash.NewFaker()), n.states, 1, func(_ int, b *core.BlockGen) {
		b.SetPoS()
		b.SetExtra(fmt.Append(nil, n.random.Uint64()))
		b.SetCoinbase(anyone())
		if rules.IsShanghai(b.Number(), b.Timestamp()) {
			b.AddWithdrawal(&types.Withdrawal{Address: anyone(), Amount: 7})
		}
		cancun := rules.IsCancun(b.Number(), b.Timestamp())
		for range 1 + n.random.IntN(4) {
			key, feeCap := testKey("account", n.random.IntN(testAccounts)), big.NewInt(10*params.GWei)
			plain := &types.DynamicFeeTx{Nonce: b.TxNonce(addressOf(key)), To: new(anyone()), Value: big.NewInt(1), Gas: 2_000_000, GasTipCap: common.Big1, GasFeeCap: feeCap}
			var data types.TxData = plain
			switch kind := n.random.IntN(6); {
			case kind == 0:
				plain.To = &nearOracle
			case kind == 1:
				plain.To, plain.Value, plain.Data = &token, nil, workload.TokenTransfer(anyone(), common.Big3)
			case kind == 2 && cancun:
				data = &types.BlobTx{
					ChainID: uint256.MustFromBig(rules.ChainID), Nonce: plain.Nonce, To: *plain.To, Gas: plain.Gas, GasTipCap: uint256.NewInt(1),
					GasFeeCap: uint256.MustFromBig(feeCap), BlobFeeCap: uint256.NewInt(params.GWei), BlobHashes: []common.Hash{{1, byte(plain.Nonce)}},
				}
			case kind == 3 && cancun:
				plain.To, plain.Value, plain.Data = &params.WithdrawalQueueAddress, big.NewInt(params.GWei), make([]byte, 56)
			}
			b.AddTxWithChain(chain, types.MustSignNewTx(key, b.Signer(), data))
		}
		if n.more != nil {
			n.more(b)
		}
		child.requests = b.ConsensusLayerRequests()
	})
	child.Block = blocks[0]
	return child
}

// grow extends go-ethereum's chain, and has each client follow block by block.
func (n *fullNode) grow(count int, clients ...consensusClient) (blocks []payload) {
	n.t.Helper()
	for range count {
		n.head = n.child(n.head)
		n.advance(n.head)
		for _, client := range clients {
			client.advance(n.head)
		}
		blocks = append(blocks, n.head)
	}
	return blocks
}

// upstreamKey stands for the API key in the URL of a hosted node.
const upstreamKey = "5ecret0a1b2c3d4e5f60718293a4b5c6d"

// road is the way to an upstream. It counts the calls, and may tamper with them.
type road struct {
	url    string
	tamper atomic.Pointer[tamperer]

	mu    sync.Mutex
	calls map[string]int
}

// tamperer answers a call. honest is the upstream's own answer.
type tamperer func(out http.ResponseWriter, call roadCall, honest []byte)

type roadCall struct {
	context.Context `json:"-"`
	ID              json.RawMessage
	Method          string
	Params          []json.RawMessage
}

func newRoad(t testing.TB, upstream http.Handler) *road {
	r := &road{calls: make(map[string]int)}
	answer := func(out http.ResponseWriter, request *http.Request, body []byte) {
		call := roadCall{Context: request.Context()}
		_ = json.Unmarshal(body, &call) // the upstream will complain
		r.mu.Lock()
		r.calls[call.Method]++
		r.mu.Unlock()
		honest := httptest.NewRecorder()
		request.Body = io.NopCloser(bytes.NewReader(body))
		upstream.ServeHTTP(honest, request)
		if tamper := r.tamper.Load(); tamper != nil {
			(*tamper)(out, call, honest.Body.Bytes())
		} else {
			_, _ = honest.Body.WriteTo(out)
		}
	}
	server := httptest.NewServer(http.HandlerFunc(func(out http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body)
		var batch []json.RawMessage
		if json.Unmarshal(body, &batch) != nil {
			answer(out, request, body)
			return
		}
		var answers [][]byte
		for _, call := range batch {
			one := httptest.NewRecorder()
			answer(one, request, call)
			answers = append(answers, one.Body.Bytes())
			if one.Code != http.StatusOK {
				http.Error(out, one.Body.String(), one.Code)
				return
			}
		}
		fmt.Fprintf(out, "[%s]", bytes.Join(answers, []byte(",")))
	}))
	t.Cleanup(server.Close)
	r.url = server.URL + "/v1/" + upstreamKey
	return r
}

func (r *road) count(method string) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.calls[method]
}

// realNet is a testNet with go-ethereum as its upstream.
type realNet struct {
	*testNet
	geth *fullNode
	road *road
}

func newRealNet(t *testing.T, g *genesis.Genesis, seed uint64, adjust ...func(*gethnode.Config)) *realNet {
	geth := newFullNode(t, g, seed, adjust...)
	return &realNet{&testNet{t: t, genesis: g}, geth, newRoad(t, must(geth.stack.RPCHandler())(t))}
}

func withEngine(c *Config) { c.Real.JWTSecret, c.Real.EngineAddress = testSecret[:], "127.0.0.1:0" }
func onTrust(c *Config)    { c.Real.FollowPeers = true }

func (net *realNet) addProvider(adjust ...func(*Config)) *testNode {
	n := net.add(protocol.Provider, append([]func(*Config){func(c *Config) { c.Real.Upstreams = []string{net.road.url} }}, adjust...)...)
	n.Obey(control.Orders{})
	return n
}

// dial connects a node to these peers and no others.
func (n *testNode) dial(t testing.TB, peers ...*testNode) {
	n.Obey(control.Orders{Peers: enodes(peers...)})
	waitFor(t, "connections", func() bool { return len(n.network.All()) >= len(peers) })
}

func (n *testNode) engine(t testing.TB) consensusClient { return dialEngine(t, n.Engine()) }

func (n *testNode) awaitHead(t testing.TB, head payload) {
	t.Helper()
	waitFor(t, fmt.Sprintf("%s to have block %d", n.name, head.Number()), func() bool { return n.ledger.HeadRef().Hash == head.Hash() })
}
