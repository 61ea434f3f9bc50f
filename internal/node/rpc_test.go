package node

import (
	"encoding/json"
	"errors"
	"io"
	"math/big"
	"net/http"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/protocol"
)

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

// go-ethereum's own pool is the oracle for what is refused, and in what words.
func TestPoolAnswersAsGoEthereumsDoes(t *testing.T) {
	forEachRole(t, []protocol.Role{producer, protocol.Provider, shallow, stateless}, testPoolAnswers)
}

func testPoolAnswers(t *testing.T, f *forge, n *testNode) {
	f.extend(1)
	f.catchUp(n)
	transfer := func(account int, change func(*types.DynamicFeeTx)) *types.Transaction {
		data := &types.DynamicFeeTx{To: &token, Gas: 30_000, GasTipCap: big.NewInt(100), GasFeeCap: big.NewInt(params.GWei), Value: big.NewInt(params.Ether / 5 * 3)}
		change(data)
		return f.sign(account, data)
	}
	first := transfer(40, func(*types.DynamicFeeTx) {})
	refusals := 0
	for i, tx := range []*types.Transaction{
		first,
		first,
		transfer(40, func(d *types.DynamicFeeTx) { d.Nonce = 1 }),
		transfer(40, func(d *types.DynamicFeeTx) { d.GasTipCap, d.GasFeeCap = big.NewInt(109), big.NewInt(2*params.GWei) }),
		transfer(40, func(d *types.DynamicFeeTx) { d.GasTipCap = big.NewInt(200) }),
		transfer(40, func(d *types.DynamicFeeTx) { d.GasTipCap, d.GasFeeCap = big.NewInt(110), big.NewInt(params.GWei/10*11) }),
		transfer(40, func(d *types.DynamicFeeTx) { d.Nonce, d.Value = 1, nil }),
		transfer(40, func(d *types.DynamicFeeTx) {
			d.Nonce, d.GasTipCap, d.GasFeeCap = 1, big.NewInt(200), big.NewInt(2*params.GWei)
		}),
		transfer(41, func(d *types.DynamicFeeTx) { d.Nonce = 5 }),
		transfer(42, func(d *types.DynamicFeeTx) { d.Value = big.NewInt(params.Ether) }),
		transfer(42, func(d *types.DynamicFeeTx) { d.Gas = 20_000 }),
		transfer(42, func(d *types.DynamicFeeTx) { d.Gas = params.MaxTxGas + 1 }),
		transfer(42, func(d *types.DynamicFeeTx) { d.GasTipCap = new(big.Int) }),
		transfer(42, func(d *types.DynamicFeeTx) { d.Data = make([]byte, 128<<10) }),
		transfer(999, func(*types.DynamicFeeTx) {}),
		transfer(7, func(*types.DynamicFeeTx) {}),
	} {
		want := errorText(f.maker.geth.Offer(tx))
		if got := errorText(n.pool.Submit(t.Context(), tx)); got != want {
			t.Errorf("transaction %d: got %q, want %q", i, got, want)
		}
		if want != "" {
			refusals++
		}
	}
	if refusals != 12 || n.pool.Len() != 3 {
		t.Errorf("%d were refused and %d wait, want 12 and 3", refusals, n.pool.Len())
	}
	// The replaced transaction does not come back.
	waitFor(t, "the store to follow", func() bool { return len(n.store.Waiting()) == 3 })
	if f.restart(n); n.pool.Len() != 3 || n.pool.Get(first.Hash()) != nil {
		t.Errorf("after a restart %d wait", n.pool.Len())
	}
}

func TestFreshNodes(t *testing.T) {
	forEachRole(t, allRoles, func(t *testing.T, f *forge, n *testNode) {
		f.honest(n)
		tx := f.send(n, 0)
		if _, err := n.client.TransactionReceipt(t.Context(), tx.Hash()); !errors.Is(err, ethereum.NotFound) {
			t.Errorf("a receipt before block 1: %v", err)
		}
		if progress := must(n.client.SyncProgress(t.Context()))(t); progress != nil {
			t.Errorf("syncing: %+v", progress)
		}
		nonce, peers := must(n.client.PendingNonceAt(t.Context(), addressOf(testKey("account", 0))))(t), must(n.client.PeerCount(t.Context()))(t)
		if nonce != 1 || peers != 1 {
			t.Errorf("pending nonce %d, %d peers", nonce, peers)
		}
		blob := f.sign(1, &types.BlobTx{Gas: 21000, GasTipCap: uint256.NewInt(1), GasFeeCap: uint256.NewInt(params.GWei), BlobHashes: []common.Hash{{1}}})
		if err := n.client.SendTransaction(t.Context(), blob); !strings.Contains(errorText(err), "transaction type not supported") {
			t.Errorf("a blob transaction: %v", err)
		}
		_, metrics := request(t, n, http.MethodGet, "/metrics", nil)
		for _, want := range []string{`shallownode_pending_transactions{role="` + string(n.config.Role) + `"} 1`, "shallownode_block_cache_hit_rate", "go_goroutines"} {
			if !strings.Contains(metrics, want) {
				t.Errorf("/metrics lacks %s", want)
			}
		}
	})
}

func TestNodeThatIsBehindSaysThatItSyncs(t *testing.T) {
	forEachRole(t, allRoles, func(t *testing.T, f *forge, n *testNode) {
		f.connect(n, producer, staller{Server: f.maker.server}).SendHead(blockid.Ref{Number: 50})
		waitFor(t, "eth_syncing to name the peer's head", func() bool {
			progress := must(n.client.SyncProgress(t.Context()))(t)
			return progress != nil && progress.CurrentBlock == 0 && progress.HighestBlock == 50
		})
	})
}

func TestBlockCacheServesRepeatedRequests(t *testing.T) {
	f := newForge(t)
	f.extend(4)
	for range 2 {
		f.maker.server.Blocks(t.Context(), protocol.GetBlocks{After: []blockid.Ref{f.ref(0)}, Witness: protocol.Full}, protocol.Version2)
	}
	if _, metrics := request(t, f.maker, http.MethodGet, "/metrics", nil); !strings.Contains(metrics, `shallownode_block_cache_hit_rate{role="producer"} 0.5`) {
		t.Errorf("stats: %+v", f.maker.server.CacheStats())
	}
}

func TestProducerServesGoEthereumsRPCButNothingHarmful(t *testing.T) {
	f := newForge(t)
	f.extend(3)
	client := f.maker.client.Client()
	call := func(method string, args ...any) (json.RawMessage, error) {
		var result json.RawMessage
		err := client.CallContext(t.Context(), &result, method, args...)
		return result, err
	}
	for _, c := range []struct {
		want, method string
		args         []any
	}{
		{`"state":["0x`, "debug_executionWitness", []any{"0x2"}},
		{`"0xf9`, "debug_getRawBlock", []any{"0x2"}},
		{`"type":"CALL"`, "debug_traceTransaction", []any{f.sent[1], json.RawMessage(`{"tracer":"callTracer"}`)}},
		{`"balance"`, "debug_traceBlockByNumber", []any{"0x1", json.RawMessage(`{"tracer":"prestateTracer"}`)}},
		{hexutil.Encode(token[:]), "eth_getLogs", []any{json.RawMessage(`{"fromBlock":"0x0"}`)}},
		{`"0x`, "eth_newBlockFilter", nil},
		{`"pending"`, "txpool_status", nil},
		{`"0xde0b6b3a7640000"`, "eth_getBalance", []any{addressOf(testKey("account", 0)), "0x0"}},
	} {
		if result, err := call(c.method, c.args...); err != nil || !strings.Contains(string(result), c.want) {
			t.Errorf("%s: %.200s, %v", c.method, result, err)
		}
	}
	// Without arguments these could do nothing even if they existed.
	for _, method := range []string{"admin_exportChain", "admin_addPeer", "miner_setExtra", "debug_setHead", "debug_writeMemProfile", "debug_standardTraceBlockToFile", "debug_traceBlockFromFile", "debug_dbGet"} {
		_, err := call(method)
		if coded, ok := errors.AsType[rpc.Error](err); !ok || coded.ErrorCode() != -32601 {
			t.Errorf("%s: %v", method, err)
		}
	}
}

type answer struct {
	StatusCode int
	Header     http.Header
}

func request(t *testing.T, n *testNode, method, path string, change func(*http.Request)) (answer, string) {
	r := must(http.NewRequestWithContext(t.Context(), method, n.RPC()+path, strings.NewReader(`{"jsonrpc":"2.0","id":1,"method":"shallow_status"}`)))(t)
	r.Header.Set("Content-Type", "application/json")
	if change != nil {
		change(r)
	}
	response, err := http.DefaultClient.Do(r)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	return answer{response.StatusCode, response.Header}, string(must(io.ReadAll(response.Body))(t))
}

func TestWebPagesAreKeptOutUnlessListed(t *testing.T) {
	net := newTestNet(t, 1)
	n := net.add(shallow, func(c *Config) { c.RPCOrigins = []string{"http://dapp.test"} })
	for want, change := range map[int]func(*http.Request){
		http.StatusOK:                   func(r *http.Request) { r.Host = "localhost:8545" },
		http.StatusForbidden:            func(r *http.Request) { r.Host = "rebound.test" },
		http.StatusUnsupportedMediaType: func(r *http.Request) { r.Header.Set("Content-Type", "text/plain") },
	} {
		if response, _ := request(t, n, http.MethodPost, "/", change); response.StatusCode != want {
			t.Errorf("status %d, want %d", response.StatusCode, want)
		}
	}
	for origin, want := range map[string]string{"http://dapp.test": "http://dapp.test", "http://other.test": ""} {
		response, _ := request(t, n, http.MethodOptions, "/", func(r *http.Request) {
			r.Header.Set("Origin", origin)
			r.Header.Set("Access-Control-Request-Method", http.MethodPost)
		})
		if got := response.Header.Get("Access-Control-Allow-Origin"); got != want {
			t.Errorf("%s is allowed as %q", origin, got)
		}
	}
}
