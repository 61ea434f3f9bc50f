package rpcapi

import (
	"fmt"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rpc"
)

func TestCheckAge(t *testing.T) {
	for _, c := range []struct {
		age, limit time.Duration
		tooOld     bool
	}{{time.Minute, time.Hour, false}, {2 * time.Hour, time.Hour, true}, {2 * time.Hour, 0, false}, {-2 * time.Hour, time.Hour, false}} {
		head := &types.Header{Number: common.Big1, Time: uint64(time.Now().Add(-c.age).Unix())}
		if err := CheckAge(head, c.limit); (err != nil) != c.tooOld {
			t.Errorf("at an age of %v and a limit of %v: %v", c.age, c.limit, err)
		}
	}
}

// The fixture's blocks are years old.
func TestOldHeadFailsOnlyReadsOfLatest(t *testing.T) {
	f := newFixture(t)
	server, err := NewServer(Config{
		Backend: f.backend, Arrivals: &f.backend.arrivals, MaxHeadAge: time.Hour,
	})
	check(t, err)
	defer server.Stop()
	web := httptest.NewServer(server)
	defer web.Close()
	client, err := rpc.Dial(web.URL)
	check(t, err)
	defer client.Close()

	call, head := fmt.Sprintf(`{"from":"%v","to":"%v"}`, alice, bob), f.blocks[5]
	failing := []string{
		"eth_blockNumber", "eth_gasPrice", "eth_maxPriorityFeePerGas", "eth_baseFee", "eth_blobBaseFee",
		"eth_call " + call, "eth_estimateGas " + call, "eth_fillTransaction " + call,
		"eth_getLogs {}", `eth_getLogs {"fromBlock":"0x1"}`, `eth_getLogs {"fromBlock":"latest","toBlock":"0x6"}`,
	}
	working := []string{
		"eth_chainId", "eth_syncing", "eth_config", "eth_capabilities", "eth_newBlockFilter", "txpool_status",
		`eth_getLogs {"fromBlock":"0x1","toBlock":"0x6"}`,
		fmt.Sprintf(`eth_getBalance "%v", "%v"`, alice, head.Hash()),
		fmt.Sprintf(`eth_getTransactionReceipt "%v"`, head.Transactions()[0].Hash()),
	}
	for _, request := range []string{
		fmt.Sprintf(`eth_getBalance "%v", BLOCK`, alice),
		fmt.Sprintf(`eth_getTransactionCount "%v", BLOCK`, alice),
		fmt.Sprintf(`eth_getProof "%v", [], BLOCK`, alice),
		"eth_call " + call + ", BLOCK", "eth_createAccessList " + call + ", BLOCK", "debug_traceCall " + call + ", BLOCK",
		`eth_simulateV1 {"blockStateCalls":[{}]}, BLOCK`, "eth_feeHistory 2, BLOCK, [50]",
		"eth_getBlockByNumber BLOCK, false", "eth_getHeaderByNumber BLOCK", "eth_getBlockReceipts BLOCK",
		"debug_getRawBlock BLOCK", "debug_executionWitness BLOCK", "shallow_witness BLOCK", "shallow_witness " + call + ", BLOCK",
	} {
		at := func(block string) string { return strings.Replace(request, "BLOCK", block, 1) }
		failing, working = append(failing, at(`"latest"`), at(`"pending"`)), append(working, at(`"0x6"`))
	}
	for _, request := range failing {
		if got := ask(t, client, request); !strings.Contains(got, "old, and --max-head-age is 1h0m0s") {
			t.Errorf("%s: %.200s", request, got)
		}
	}
	for _, request := range working {
		if got := ask(t, client, request); strings.HasPrefix(got, "error") {
			t.Errorf("%s: %s", request, got)
		}
	}
}
