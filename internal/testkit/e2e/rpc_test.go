//go:build unix

package e2e

import (
	"encoding/json"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/ethclient"

	"github.com/shallownode/shallownode/internal/testkit"
)

// adder adds up its slots, from the one that the call data names down to 1.
var adder = common.Address{0xad}

// writeAdder returns an alloc file in which each of the adder's slots holds 3.
func writeAdder(t testing.TB, slots int64) string {
	storage := make(map[common.Hash]common.Hash)
	for i := range slots {
		storage[common.BigToHash(big.NewInt(i+1))] = common.Hash{31: 3}
	}
	code := common.FromHex("5f5f355b8054909101906001900380600357505f5260205ff3")
	text, err := json.Marshal(types.GenesisAlloc{adder: {Code: code, Storage: storage, Balance: new(big.Int)}})
	check(t, err)
	path := filepath.Join(t.TempDir(), "alloc.json")
	check(t, os.WriteFile(path, text, 0o644))
	return path
}

func wantSum(t testing.TB, client *ethclient.Client, slots int64) {
	t.Helper()
	sum, err := client.CallContract(t.Context(), ethereum.CallMsg{To: &adder, Data: common.BigToHash(big.NewInt(slots)).Bytes()}, nil)
	if err != nil || new(big.Int).SetBytes(sum).Int64() != 3*slots {
		t.Fatalf("the sum of %d slots is %x (%v)", slots, sum, err)
	}
}

func dial(t testing.TB, url string) *ethclient.Client {
	client, err := ethclient.Dial(url)
	check(t, err)
	t.Cleanup(client.Close)
	return client
}

func TestNetworkIsWhatItsFlagsSay(t *testing.T) {
	testkit.Long(t)
	host := "127.0.0.1"
	if runtime.GOOS == "linux" {
		host = "127.0.0.2" // another address, and still loopback
	}
	// The phrase is a test vector of BIP 39, and its first account is well known.
	r := startDevnet(t, "--producers", "1", "--shallow", "1", "--tps", "0", "--host", host, "--chain-id", "777",
		"--alloc", writeAdder(t, 100), "--mnemonic", strings.Repeat("abandon ", 11)+"about").ready()
	if !strings.HasPrefix(r.dashboard, "http://127.0.0.1:") {
		t.Errorf("the dashboard is at %s", r.dashboard)
	}
	for _, node := range r.view().Nodes {
		if !strings.HasPrefix(node.RPC, "http://"+host+":") {
			t.Fatalf("%s is at %s", node.Name, node.RPC)
		}
		client := dial(t, node.RPC)
		wantSum(t, client, 100)
		for method, want := range map[string]string{
			"eth_chainId":      `"0x309"`,
			"eth_accounts":     `["0x9858effd232b4033e47d90003d41ec34ecaeda94",`,
			"eth_capabilities": `"logs":{"disabled":false,"oldestBlock":"0x0"}`, // and no window
		} {
			var answer json.RawMessage
			if err := client.Client().Call(&answer, method); err != nil || !strings.Contains(string(answer), want) {
				t.Errorf("%s on %s: %s (%v), want %s", method, node.Name, answer, err, want)
			}
		}
	}
}

// BenchmarkColdCall times an eth_call that reads slots which no block has touched.
// No request changes a cache, so each is as cold as the first.
func BenchmarkColdCall(b *testing.B) {
	r := startDevnet(b, "--producers", "1", "--shallow", "1", "--tps", "0", "--block-time", "2s", "--alloc", writeAdder(b, 20_000)).ready()
	for _, slots := range []int64{10_000, 20_000} {
		for _, node := range r.view().Nodes {
			b.Run(fmt.Sprintf("slots=%d/%s", slots, node.Role), func(b *testing.B) {
				client := dial(b, node.RPC)
				for b.Loop() {
					wantSum(b, client, slots)
				}
			})
		}
	}
}
