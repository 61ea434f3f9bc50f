package rpcapi

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/lab/workload"
)

// ask sends a request written as `method param, param`, and returns the result
// with its keys sorted, or else the error with its code and data.
func ask(t testing.TB, client *rpc.Client, request string) string {
	t.Helper()
	method, list, _ := strings.Cut(request, " ")
	var params []any
	if err := json.Unmarshal([]byte("["+list+"]"), &params); err != nil {
		t.Fatalf("%s: %v", request, err)
	}
	var result any
	if err := client.CallContext(t.Context(), &result, method, params...); err != nil {
		coded, ok := errors.AsType[interface {
			rpc.Error
			rpc.DataError
		}](err)
		if !ok {
			t.Fatalf("%s: %v", request, err)
		}
		return fmt.Sprintf("error %d: %v (%v)", coded.ErrorCode(), err, coded.ErrorData())
	}
	sorted, err := json.Marshal(result)
	check(t, err)
	return string(sorted)
}

// compare fails unless both servers give the same answer, which it returns.
func (f *fixture) compare(t *testing.T, format string, args ...any) string {
	t.Helper()
	request := fmt.Sprintf(format, args...)
	got, want := ask(t, f.ours, request), ask(t, f.geth, request)
	if got != want {
		t.Errorf("%.400s\n ours: %s\n geth: %s", request, fromDifference(got, want), fromDifference(want, got))
	}
	if strings.Contains(want, "does not exist") || strings.Contains(want, "invalid argument") {
		t.Errorf("%s is a malformed request: %s", request, want)
	}
	return got
}

// fromDifference returns the part of a long answer in which it first differs from another.
func fromDifference(answer, other string) string {
	same := 0
	for same < min(len(answer), len(other)) && answer[same] == other[same] {
		same++
	}
	return answer[max(0, same-100):min(len(answer), same+200)]
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
	}
}

var (
	blockNumbers = []string{`"0x0"`, `"0x1"`, `"0x2"`, `"0x6"`, `"0x7"`, `"latest"`, `"earliest"`, `"safe"`, `"finalized"`}
	unknownHash  = `"0x` + strings.Repeat("ab", 32) + `"`
)

func TestBlocksEqualGeth(t *testing.T) {
	f := newFixture(t)
	for _, request := range []string{"eth_chainId", "eth_blockNumber", "eth_accounts", "eth_config", "net_version", "net_listening", "net_peerCount", `web3_sha3 "0x01"`} {
		f.compare(t, "%s", request)
	}
	for _, n := range blockNumbers {
		f.compare(t, `eth_getBlockByNumber %s, false`, n)
		f.compare(t, `eth_getBlockByNumber %s, true`, n)
		f.compare(t, `eth_getBlockReceipts %s`, n)
		f.compare(t, `eth_getUncleByBlockNumberAndIndex %s, "0x0"`, n)
		if n != `"safe"` && n != `"finalized"` { // here go-ethereum swallows the error
			f.compare(t, `eth_getHeaderByNumber %s`, n)
			f.compare(t, `eth_getRawTransactionByBlockNumberAndIndex %s, "0x2"`, n)
		}
		f.compare(t, `debug_getRawHeader %s`, n)
		f.compare(t, `debug_getRawBlock %s`, n)
		f.compare(t, `debug_getRawReceipts %s`, n)
		f.compare(t, `eth_getBlockTransactionCountByNumber %s`, n)
		f.compare(t, `eth_getUncleCountByBlockNumber %s`, n)
		f.compare(t, `eth_getTransactionByBlockNumberAndIndex %s, "0x2"`, n)
	}
	f.compare(t, `debug_getRawBlock "%v"`, f.blocks[2].Hash())
	wantAnswer(t, f, "debug_getRawBlock "+unknownHash, "ababab not found")
	hashes := []string{unknownHash, fmt.Sprintf(`"%v"`, f.blocks[2].Hash())}
	for _, tx := range f.blocks[0].Transactions() {
		hashes = append(hashes, fmt.Sprintf(`"%v"`, tx.Hash()))
	}
	for _, hash := range hashes {
		f.compare(t, `eth_getBlockByHash %s, true`, hash)
		f.compare(t, `eth_getBlockReceipts %s`, hash)
		f.compare(t, `eth_getHeaderByHash %s`, hash)
		f.compare(t, `eth_getUncleByBlockHashAndIndex %s, "0x0"`, hash)
		f.compare(t, `eth_getRawTransactionByBlockHashAndIndex %s, "0x6"`, hash)
		f.compare(t, `debug_getRawTransaction %s`, hash)
		f.compare(t, `eth_getBlockTransactionCountByHash %s`, hash)
		f.compare(t, `eth_getUncleCountByBlockHash %s`, hash)
		f.compare(t, `eth_getTransactionByBlockHashAndIndex %s, "0x6"`, hash)
		f.compare(t, `eth_getTransactionByBlockHashAndIndex %s, "0xffffffffffffffff"`, hash)
		f.compare(t, `eth_getTransactionByHash %s`, hash)
		f.compare(t, `eth_getRawTransactionByHash %s`, hash)
		f.compare(t, `eth_getTransactionReceipt %s`, hash)
	}
}

func TestFeesEqualGeth(t *testing.T) {
	f := newFixture(t)
	for _, request := range []string{"eth_gasPrice", "eth_maxPriorityFeePerGas", "eth_blobBaseFee", "eth_baseFee"} {
		f.compare(t, "%s", request)
	}
	for _, n := range blockNumbers {
		for _, rest := range []string{`"0x3", %s, [10, 50, 99]`, `2000, %s, []`, `"0x2", %s, [50, 10]`} {
			if strings.Contains(rest, "50, 10") && (n == `"safe"` || n == `"finalized"`) {
				continue // two faults in one request: either may be named
			}
			f.compare(t, "eth_feeHistory "+rest, n)
		}
	}
	f.compare(t, `eth_feeHistory "0x0", "latest", []`)
}

// withEachSource runs a test on a node with each way of coming by state.
func withEachSource(t *testing.T, test func(*testing.T, *fixture)) {
	f := newFixture(t)
	for name, q := range map[string]quirks{
		"producer":          {full: true, cached: true},
		"shallow":           {cached: true},
		"stateless":         {},
		"peer of version 1": {cached: true, forgeWitness: func([]byte) []byte { return nil }},
	} {
		t.Run(name, func(t *testing.T) {
			f.backend.set(q)
			test(t, f)
			if fetches := f.backend.fetches.Swap(0); (fetches == 0) != q.full {
				t.Errorf("asked the peer %d times", fetches)
			}
		})
	}
}

func TestStateEqualsGeth(t *testing.T) {
	withEachSource(t, func(t *testing.T, f *fixture) {
		names := append([]string{unknownHash, fmt.Sprintf(`{"blockHash": "%v", "requireCanonical": true}`, f.blocks[3].Hash()), "null"}, blockNumbers...)
		for _, name := range names {
			for _, addr := range []fmt.Stringer{alice, carol, nobody, token} {
				f.compare(t, `eth_getBalance "%v", %s`, addr, name)
				f.compare(t, `eth_getTransactionCount "%v", %s`, addr, name)
				f.compare(t, `eth_getCode "%v", %s`, addr, name)
				f.compare(t, `eth_getStorageAt "%v", "%v", %s`, addr, workload.TokenSlot(bob), name)
				f.compare(t, `eth_getProof "%v", ["%v", "0x1", "0x00"], %s`, addr, workload.TokenSlot(bob), name)
				f.compare(t, `eth_getStorageValues {"%v": ["%v", %s]}, %s`, addr, workload.TokenSlot(bob), unknownHash, name)
			}
		}
		for _, key := range []string{"", "0x", "0X0F", "abc", "0xg", "0x" + strings.Repeat("0", 63), "0x" + strings.Repeat("0", 65)} {
			f.compare(t, `eth_getStorageAt "%v", %q, "latest"`, token, key)
			f.compare(t, `eth_getProof "%v", [%q], "latest"`, token, key)
		}
		f.compare(t, `eth_getProof "%v", [], "latest"`, token)
		f.compare(t, `eth_getProof "%v", [%s"0x1"], "latest"`, token, strings.Repeat(`"0x1",`, maxSlots))
	})
}

// fill puts addresses and call data in place of their names.
var fill = strings.NewReplacer("ALICE", alice.Hex(), "BOB", bob.Hex(), "CAROL", carol.Hex(), "NOBODY", nobody.Hex(),
	"TOKEN", token.Hex(), "REFUSER", refuser.Hex(), "SPINNER", spinner.Hex(), "INSPECTOR", inspector.Hex(), "WRECKER", wrecker.Hex(),
	"TRANSFER", hexutil.Encode(workload.TokenTransfer(nobody, big.NewInt(50))), "BALANCE", hexutil.Encode(workload.TokenBalanceOf(bob)),
	"SLOT", workload.TokenSlot(bob).Hex(), `"WORD"`, unknownHash, "SHA256", common.Address{19: 2}.Hex(),
	"DEPLOY", hexutil.Encode(workload.TokenDeployment(big.NewInt(9)))).Replace

func TestCallsEqualGeth(t *testing.T) {
	succeed := []string{
		`{"from": "ALICE", "to": "BOB", "value": "0x5"}`,
		`{"from": "ALICE", "to": "TOKEN", "data": "TRANSFER"}`,
		`{"from": "ALICE", "to": "TOKEN", "input": "TRANSFER", "data": "0x00", "nonce": "0x999", "chainId": "0x7a69"}`,
		`{"from": "ALICE", "to": "TOKEN", "data": "TRANSFER", "accessList": [{"address": "BOB", "storageKeys": ["SLOT"]}]}`,
		`{"from": "ALICE", "data": "DEPLOY"}`,
		`{"to": "TOKEN", "data": "BALANCE"}, "0x3"`,
		`{"to": "INSPECTOR"}`,
		`{"to": "INSPECTOR", "gas": "0xffffffffff"}`,
		`{"from": "TOKEN", "to": "CAROL"}`,
		`{"from": "ALICE", "to": "INSPECTOR", "gasPrice": "0x77359400"}`,
		`{"from": "ALICE", "to": "INSPECTOR", "maxFeePerGas": "0x77359400", "maxPriorityFeePerGas": "0x1"}`,
		`{"from": "ALICE", "to": "INSPECTOR", "blobVersionedHashes": ["0x01` + strings.Repeat("0", 62) + `"]}`,
		`{"to": "0x0000000000000000000000000000000000000002", "data": "0x01"}`,
		`{"from": "NOBODY", "to": "BOB", "value": "0x5"}, "latest", {"NOBODY": {"balance": "0x9", "nonce": "0x3"}}`,
		`{"to": "TOKEN", "data": "BALANCE"}, "latest", {"TOKEN": {"state": {}}}`,
		`{"from": "BOB", "to": "TOKEN", "data": "TRANSFER"}, "latest", {"TOKEN": {"stateDiff": {"SLOT": "WORD"}}}`,
		`{"to": "NOBODY"}, "latest", {"NOBODY": {"code": "0x60205ff3"}}`,
	}
	failInEVM := []string{
		`{"to": "REFUSER"}`,
		`{"from": "NOBODY", "to": "TOKEN", "data": "TRANSFER"}`,
		`{"to": "SPINNER", "gas": "0x10000"}`,
		`{"data": "0xfe"}`,
		`{"to": "BOB", "gasPrice": "0x1", "maxFeePerGas": "0x1"}`,
		`{"to": "BOB", "maxFeePerBlobGas": "0x1"}`,
		`{"to": "BOB", "chainId": "0x1"}`,
		`{"authorizationList": []}`,
		`{"to": "BOB"}, "0x99"`,
		`{"to": "BOB"}, "latest", {"BOB": {"state": {}, "stateDiff": {}}}`,
	}
	failBeforeEVM := []string{
		`{"from": "NOBODY", "to": "BOB", "value": "0x5"}`,
		`{"from": "NOBODY", "to": "BOB", "gasPrice": "0x77359400"}`,
		`{"from": "ALICE", "to": "BOB", "maxFeePerGas": "0x1"}`,
		`{"from": "ALICE", "to": "BOB", "maxPriorityFeePerGas": "0x1"}`,
	}
	withEachSource(t, func(t *testing.T, f *fixture) {
		run := func(calls []string, wantError bool, others ...string) {
			for _, call := range calls {
				if answer := f.compare(t, "eth_call %s", fill(call)); strings.HasPrefix(answer, "error") != wantError {
					t.Errorf("eth_call %s: %s", call, answer)
				}
				for _, method := range others {
					f.compare(t, "%s %s", method, fill(call))
				}
			}
		}
		run(succeed, false, "eth_estimateGas", "eth_createAccessList")
		run(failInEVM, true, "eth_estimateGas", "eth_createAccessList")
		run(failBeforeEVM, true, "eth_estimateGas", "eth_createAccessList")
		run([]string{
			`{"to": "BOB", "gas": "0x1"}`,
			`{"to": "BOB"}, "latest", {}, {"beaconRoot": "WORD"}`,
			`{"to": "BOB"}, "latest", {}, {"withdrawals": []}`,
		}, true, "eth_estimateGas")
		for _, fees := range []string{`"gasPrice": "0x0"`, `"gasPrice": "0x1"`, `"maxFeePerGas": "0x0", "maxPriorityFeePerGas": "0x0"`, `"maxFeePerGas": "0x1", "maxPriorityFeePerGas": "0x2"`} {
			f.compare(t, fill(`eth_createAccessList {"from": "ALICE", "to": "BOB", %s}`), fees)
		}
		run([]string{
			`{"to": "INSPECTOR"}, "latest", {}, {"time": "0x7fffffff", "gasLimit": "0x999999", "feeRecipient": "BOB", "prevRandao": "WORD", "blobBaseFee": "0x5"}`,
			`{"to": "INSPECTOR"}, "latest", {}, {"number": "0x9"}`,
			`{"from": "ALICE", "to": "INSPECTOR", "maxFeePerGas": "0x9"}, "latest", {}, {"baseFeePerGas": "0x7"}`,
		}, false, "eth_estimateGas")
		// go-ethereum's estimates ignore what overrides do to precompiles.
		run([]string{
			`{"to": "SHA256"}, "latest", {"SHA256": {"code": "0x60205ff3"}}`,
			`{"to": "NOBODY", "data": "0x01"}, "latest", {"SHA256": {"movePrecompileToAddress": "NOBODY"}}`,
		}, false)
	})
}

func TestLogsEqualGeth(t *testing.T) {
	f := newFixture(t)
	topics := f.backend.Receipts(f.blocks[0].Hash())[1].Logs[0].Topics
	found := 0
	for _, blocks := range []string{
		`"toBlock": "latest"`, `"fromBlock": "0x0"`, `"fromBlock": "earliest", "toBlock": "0x3"`, `"fromBlock": "0x2", "toBlock": "0x2"`,
		`"fromBlock": "0x4", "toBlock": "0x3"`, `"fromBlock": "0x9"`, `"fromBlock": "0x1", "toBlock": "0x9"`, `"fromBlock": "pending"`, `"toBlock": "finalized"`,
		`"blockHash": ` + unknownHash, fmt.Sprintf(`"blockHash": "%v"`, f.blocks[2].Hash()),
	} {
		for _, match := range []string{
			`"topics": []`, `"topics": [null, null, null, null]`,
			fmt.Sprintf(`"address": "%v"`, token), fmt.Sprintf(`"address": ["%v", "%v"]`, bob, nobody),
			fmt.Sprintf(`"topics": ["%v", null, ["%v", %s]]`, topics[0], topics[2], unknownHash),
		} {
			found += strings.Count(f.compare(t, `eth_getLogs {%s, %s}`, blocks, match), "logIndex")
		}
	}
	if found == 0 {
		t.Error("no query found a log")
	}
}

func TestFiltersAreRefusedAsByGeth(t *testing.T) {
	f := newFixture(t)
	bounds := []string{"null", `"0x0"`, `"0x2"`, `"0x9"`, `"earliest"`, `"latest"`, `"pending"`, `"safe"`, `"finalized"`}
	for _, from := range bounds {
		for _, to := range bounds {
			request := fmt.Sprintf(`eth_newFilter {"fromBlock": %s, "toBlock": %s}`, from, to)
			// The ids of filters are random.
			if got, want := ask(t, f.ours, request), ask(t, f.geth, request); got != want && (got[0] != '"' || want[0] != '"') {
				t.Errorf("%s\n ours: %s\n geth: %s", request, got, want)
			}
		}
	}
}

func TestSendingEqualsGeth(t *testing.T) {
	f := newFixture(t)
	raw := func(tx *types.Transaction) string {
		encoded, err := tx.MarshalBinary()
		check(t, err)
		return hexutil.Encode(encoded)
	}
	for _, refused := range []string{
		"0x", "0x02c0", "0x7f00",
		raw(sign(&types.LegacyTx{Nonce: 0, To: &bob, Gas: 21_000, GasPrice: gwei(2)})),
		raw(sign(&types.LegacyTx{Nonce: 35, To: &bob, Gas: 21_000, GasPrice: gwei(90_000)})),
		raw(types.MustSignNewTx(aliceKey, types.HomesteadSigner{}, &types.LegacyTx{Nonce: 35, To: &bob, Gas: 21_000, GasPrice: gwei(2)})),
	} {
		if answer := f.compare(t, `eth_sendRawTransaction %q`, refused); !strings.HasPrefix(answer, "error") {
			t.Errorf("%s was accepted", refused)
		}
	}
	f.compare(t, `eth_sendTransaction {"from": "%v", "to": "%v"}`, alice, bob)

	tx := sign(&types.DynamicFeeTx{Nonce: 35, To: &bob, Gas: 21_000, GasFeeCap: gwei(3), GasTipCap: gwei(1)})
	wantAnswer(t, f, fmt.Sprintf(`eth_sendRawTransactionSync %q, 1`, raw(tx)),
		fmt.Sprintf("error 4: The transaction was added to the transaction pool but wasn't processed in 1ms (%v)", tx.Hash()))
	f.compare(t, `eth_getTransactionByHash "%v"`, tx.Hash())
	f.compare(t, `eth_getTransactionReceipt "%v"`, tx.Hash())
	behindGap := sign(&types.LegacyTx{Nonce: 40, Gas: 90_000, GasPrice: gwei(3)})
	wantAnswer(t, f, fmt.Sprintf(`eth_sendRawTransaction %q`, raw(behindGap)), behindGap.Hash().Hex())
	wantAnswer(t, f, "txpool_status", `{"pending":"0x1","queued":"0x1"}`)
	for _, request := range []string{"txpool_status", "txpool_content", "txpool_inspect", `txpool_contentFrom "ALICE"`, `txpool_contentFrom "BOB"`, "eth_pendingTransactions"} {
		f.compare(t, "%s", fill(request))
	}
	for _, args := range []string{
		`"to": "BOB"`, `"to": "TOKEN", "data": "TRANSFER", "gasPrice": "0x77359400"`, `"data": "DEPLOY", "nonce": "0x1"`, `"to": "REFUSER"`, `"value": "0x1"`,
		`"to": "BOB", "data": "0x01", "input": "0x02"`, `"to": "BOB", "gasPrice": "0x77359400", "accessList": []`, `"to": "BOB", "chainId": "0x1"`,
		`"to": "BOB", "authorizationList": [{"chainId": "0x0", "address": "BOB", "nonce": "0x0", "yParity": "0x2", "r": "0x1", "s": "0x1"}]`,
	} {
		f.compare(t, "%s", fill(`eth_fillTransaction {"from": "ALICE", `+args+`}`))
	}
	if nonce := f.compare(t, `eth_getTransactionCount "%v", "pending"`, alice); nonce != `"0x24"` {
		t.Errorf("pending nonce = %s, want 0x24", nonce)
	}
}

// 1 - 2 - 3 - 4 - 5 - 6
//
//	\
//	 4'- 5'- 6'- 7'
func TestReorganisationEqualsGeth(t *testing.T) {
	f := newFixture(t)
	query := fmt.Sprintf(`eth_newFilter {"address": "%v"}`, token)
	ours, geth, blocks := ask(t, f.ours, query), ask(t, f.geth, query), ask(t, f.ours, "eth_newBlockFilter")
	f.compare(t, `eth_feeHistory "0x4", "latest", [50]`)
	_, err := f.backend.BlockChain().InsertChain(f.fork)
	check(t, err)

	abandoned := f.blocks[4]
	f.compare(t, `eth_getBlockByNumber "0x5", true`)
	f.compare(t, `eth_getBlockByHash "%v", false`, abandoned.Hash())
	f.compare(t, `eth_getBalance "%v", {"blockHash": "%v"}`, bob, abandoned.Hash())
	f.compare(t, `eth_getBalance "%v", {"blockHash": "%v", "requireCanonical": true}`, bob, abandoned.Hash())
	f.compare(t, `eth_getTransactionReceipt "%v"`, abandoned.Transactions()[0].Hash())
	if history := ask(t, f.ours, `eth_feeHistory "0x2", "0x6", [50]`); !strings.Contains(history, `"reward":[["0x1dcd65000"],["0x1dcd65000"]]`) {
		t.Errorf("the fee history does not show the new branch's tips of 8 gwei: %s", history)
	}

	// go-ethereum delivers removed and added logs through two channels, in either order.
	changes := func(client *rpc.Client, id string) (logs []json.RawMessage) {
		check(t, json.Unmarshal([]byte(ask(t, client, "eth_getFilterChanges "+id)), &logs))
		return logs
	}
	got := changes(f.ours, ours)
	var want []json.RawMessage
	eventually(t, "go-ethereum reports 6 removed and 4 added logs", func() bool {
		want = append(want, changes(f.geth, geth)...)
		return len(want) >= 10
	})
	for _, log := range want {
		if !strings.Contains(fmt.Sprintf("%s", got), string(log)) || len(got) != len(want) {
			t.Fatalf("changes = %s, want %s", got, want)
		}
	}
	wantAnswer(t, f, "eth_getFilterChanges "+ours, "[]")
	wantAnswer(t, f, "eth_getFilterLogs "+ours, ask(t, f.geth, "eth_getFilterLogs "+geth))
	wantAnswer(t, f, "eth_getFilterChanges "+blocks,
		fmt.Sprintf(`["%v","%v","%v","%v"]`, f.fork[0].Hash(), f.fork[1].Hash(), f.fork[2].Hash(), f.fork[3].Hash()))
	wantAnswer(t, f, "eth_uninstallFilter "+ours, "true")
	f.compare(t, "eth_getFilterChanges %s", ours)
}
