package rpcapi

import (
	"errors"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/eth/filters"
	"github.com/ethereum/go-ethereum/ethclient"
	"github.com/ethereum/go-ethereum/rpc"
	"github.com/gorilla/websocket"
)

func (f *fixture) socketURL() string { return "ws" + strings.TrimPrefix(f.url, "http") }

func (f *fixture) dial(t *testing.T) *ethclient.Client {
	client, err := ethclient.Dial(f.socketURL())
	check(t, err)
	t.Cleanup(client.Close)
	return client
}

func receive[T any](t *testing.T, news <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-news:
	case <-time.After(time.Minute):
		t.Fatalf("no %T came", value)
	}
	return value
}

func TestSubscriptionsFollowAReorganisation(t *testing.T) {
	f := newFixture(t)
	client, query := f.dial(t), ethereum.FilterQuery{Addresses: []common.Address{token}}
	heads, logs := make(chan *types.Header), make(chan types.Log)
	_, err := client.SubscribeNewHead(t.Context(), heads)
	check(t, err)
	_, err = client.SubscribeFilterLogs(t.Context(), query, logs)
	check(t, err)
	query.FromBlock = f.fork[0].Number()
	removed, err := ethclient.NewClient(f.geth).FilterLogs(t.Context(), query)
	check(t, err)
	check(t, f.backend.insert(f.fork))
	added, err := ethclient.NewClient(f.geth).FilterLogs(t.Context(), query)
	check(t, err)
	if len(removed) != 6 || len(added) != 4 {
		t.Fatalf("the branches have %d and %d logs", len(removed), len(added))
	}

	for _, block := range f.fork {
		if got := receive(t, heads); got.Hash() != block.Hash() {
			t.Errorf("got head %d, want block %d of the new branch", got.Number, block.Number())
		}
	}
	for i, want := range slices.Concat(removed, added) {
		want.Removed = i < len(removed)
		if got := receive(t, logs); !reflect.DeepEqual(got, want) {
			t.Errorf("log %d is %+v, want %+v", i, got, want)
		}
	}
}

func TestSubscriptionToPendingTransactions(t *testing.T) {
	f := newFixture(t)
	client, hashes, whole := f.dial(t), make(chan common.Hash), make(chan *types.Transaction)
	_, err := client.Client().EthSubscribe(t.Context(), hashes, "newPendingTransactions")
	check(t, err)
	_, err = client.Client().EthSubscribe(t.Context(), whole, "newPendingTransactions", true)
	check(t, err)
	tx := sign(&types.LegacyTx{Nonce: 35, To: &bob, Gas: 21_000, GasPrice: gwei(3)})
	check(t, client.SendTransaction(t.Context(), tx))
	if hash, got := receive(t, hashes), receive(t, whole); hash != tx.Hash() || got.Hash() != tx.Hash() {
		t.Errorf("got %v and %v, want %v", hash, got.Hash(), tx.Hash())
	}
	wantAnswer(t, f, `eth_subscribe "newHeads"`, "notifications not supported")
}

func TestWatchThatLosesBlocksSaysSo(t *testing.T) {
	f := newFixture(t)
	filter := ask(t, f.ours, "eth_newFilter {}")
	subscription, err := f.dial(t).SubscribeFilterLogs(t.Context(), ethereum.FilterQuery{}, make(chan types.Log))
	check(t, err)
	f.backend.set(quirks{oldest: 6})
	check(t, f.backend.insert(f.fork))
	wantAnswer(t, f, "eth_getFilterChanges "+filter, "filter not found: the node no longer keeps the blocks")
	if receive(t, subscription.Err()) == nil {
		t.Error("the subscription ended without an error")
	}
}

func TestWebSocketRefusesBadMessages(t *testing.T) {
	f := newFixture(t)
	const request = `{"jsonrpc": "2.0", "id": 1, "method": "eth_chainId"}`
	for message, want := range map[string]string{
		"[" + request + "]": `[{"jsonrpc":"2.0","id":1,"result":"0x7a69"}]`,
		request[:20]:        `"code":-32700`,
		"":                  `"code":-32700`,
		request + strings.Repeat(" ", MaxRequestBytes): "", // the connection ends
	} {
		conn, response, err := websocket.DefaultDialer.Dial(f.socketURL(), nil)
		check(t, err)
		err = conn.WriteMessage(websocket.TextMessage, []byte(message))
		_, answer, readErr := conn.ReadMessage()
		if !strings.Contains(string(answer), want) || want == "" && len(answer) > 0 {
			t.Errorf("%.60q got %q (%v)", message, answer, errors.Join(err, readErr))
		}
		check(t, errors.Join(response.Body.Close(), conn.Close()))
	}
}

func TestMethodsOfSimulatorsSayWhatToUseInstead(t *testing.T) {
	f := newFixture(t)
	for _, client := range []*rpc.Client{f.ours, f.dial(t).Client()} {
		for method, want := range map[string]string{
			"anvil_setBalance": "--alloc", "hardhat_impersonateAccount": "any sender", "evm_mine": "--block-time",
			"evm_increaseTime": "block overrides", "evm_snapshot": "--datadir", "anvil_somethingNew": "eth_simulateV1",
		} {
			got := ask(t, client, method)
			if !strings.HasPrefix(got, "error -32601") || !strings.Contains(got, "other nodes validate this chain") || !strings.Contains(got, want) {
				t.Errorf("%s: %s, want %s", method, got, want)
			}
		}
		if got := ask(t, client, "eth_mine"); strings.Contains(got, "other nodes") {
			t.Errorf("eth_mine: %s", got)
		}
	}
}

// methodsOf returns the names under which a service's methods are called.
func methodsOf(api rpc.API) (names []string) {
	for method := range reflect.TypeOf(api.Service).Methods() {
		if kind := method.Type; kind.NumOut() == 0 || !strings.HasSuffix(kind.Out(0).String(), "Subscription") {
			names = append(names, api.Namespace+"_"+strings.ToLower(method.Name[:1])+method.Name[1:])
		}
	}
	return names
}

func TestAllOfGethsWalletMethodsAreServedAndAllOursDocumented(t *testing.T) {
	f := newFixture(t)
	for _, api := range append(f.backend.APIs(), rpc.API{Namespace: "eth", Service: new(filters.FilterAPI)}) {
		for _, method := range methodsOf(api) {
			if (api.Namespace == "eth" || api.Namespace == "txpool") && strings.Contains(ask(t, f.ours, method), notFound) {
				t.Errorf("%s is not served", method)
			}
		}
	}
	page, err := os.ReadFile("../../../docs/rpc.md")
	check(t, err)
	for _, api := range services(new(ethAPI), "") {
		for _, method := range methodsOf(api) {
			if !strings.Contains(string(page), fmt.Sprintf("`%s`", method)) {
				t.Errorf("docs/rpc.md lacks %s", method)
			}
		}
	}
}

func TestSubscriptionInABatchCanBeEnded(t *testing.T) {
	f := newFixture(t)
	client := f.dial(t).Client()
	var id, chainID string
	check(t, client.BatchCall([]rpc.BatchElem{{Method: "eth_subscribe", Args: []any{"newHeads"}, Result: &id}, {Method: "eth_chainId", Result: &chainID}}))
	if id == "" || chainID == "" {
		t.Fatalf("the batch got %q and %q", id, chainID)
	}
	for _, want := range []string{"true", "subscription not found"} {
		if got := ask(t, client, fmt.Sprintf("eth_unsubscribe %q", id)); !strings.Contains(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	eventually(t, "the subscription has ended", func() bool { return free(f.server.api.subscriptions, 1) == maxSubscriptions })
}

func TestErrorsAreCounted(t *testing.T) {
	f := newFixture(t)
	wantErrors := func(after string, want uint64) {
		t.Helper()
		if got := f.server.Errors(); got != want {
			t.Fatalf("after %s, %d errors are counted: want %d", after, got, want)
		}
	}
	ask(t, f.ours, fmt.Sprintf(`eth_simulateV1 {"blockStateCalls":[{"calls":[{"to":"%v"}]}]}`, refuser))
	wantErrors("a result that holds an error", 0)
	ask(t, f.ours, "eth_frob")
	wantErrors("a request over HTTP", 1)
	check(t, f.dial(t).Client().BatchCall([]rpc.BatchElem{{Method: "eth_frob"}, {Method: "eth_chainId"}, {Method: "eth_getBalance"}}))
	wantErrors("a batch over a WebSocket", 3)
	f.server.counted(refuse([]byte(`[{"id":"a,\""},{"id":2}]`), errBusy))
	wantErrors("a batch that is refused", 5)
}
