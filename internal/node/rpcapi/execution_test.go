package rpcapi

import (
	"fmt"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/core/vm/program"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/crypto/kzg4844"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/testkit"
)

func TestSimulationsEqualGeth(t *testing.T) {
	const (
		transfer = `{"from": "ALICE", "to": "TOKEN", "data": "TRANSFER"}`
		payment  = `{"from": "ALICE", "to": "NOBODY", "value": "0x7"}`
	)
	succeed := []string{
		`[{}]`,
		`[{"calls": [` + transfer + `, ` + payment + `]}, {"calls": [` + transfer + `, {"to": "TOKEN", "data": "BALANCE"}]}]`,
		`[{"calls": [` + payment + `, ` + transfer + `]}], "traceTransfers": true, "returnFullTransactions": true`,
		`[{"calls": [{"to": "REFUSER"}, {"to": "SPINNER", "gas": "0x10000"}, {"from": "ALICE", "data": "DEPLOY"}]}]`,
		`[{"blockOverrides": {"number": "0xa", "time": "0x7fffffff", "feeRecipient": "BOB", "prevRandao": "WORD", "gasLimit": "0x999999"}, "calls": [{"to": "INSPECTOR"}]}]`,
		`[{"blockOverrides": {"withdrawals": [{"index": "0x1", "validatorIndex": "0x2", "address": "NOBODY", "amount": "0x3"}]}}]`,
		`[{"stateOverrides": {"TOKEN": {"state": {"SLOT": "WORD"}}, "NOBODY": {"balance": "0x9", "code": "0x60205ff3"}}, "calls": [{"to": "TOKEN", "data": "BALANCE"}]}, {"calls": [{"to": "NOBODY"}]}]`,
		`[{"stateOverrides": {"SHA256": {"movePrecompileToAddress": "NOBODY"}}, "calls": [{"to": "NOBODY", "data": "0x01"}]}]`,
		`[{"calls": [{"from": "ALICE", "to": "BOB", "gas": "0x5208", "maxFeePerGas": "0x77359400"}]}], "validation": true`,
	}
	fail := []string{
		`[]`,
		`[{"blockOverrides": {"number": "0x6"}}]`,
		`[{"blockOverrides": {"number": "0x999"}}]`,
		`[{"blockOverrides": {"time": "0x1"}}]`,
		`[{"calls": [{"from": "NOBODY", "to": "BOB", "value": "0x1"}]}]`,
		`[{"calls": [{"to": "BOB", "gas": "0x1"}]}]`,
		`[{"calls": [{"to": "BOB", "gas": "0xffffffff"}]}]`,
		`[{"calls": [{"from": "ALICE", "to": "BOB", "gas": "0x5208"}]}], "validation": true`,
		`[{"calls": [{"from": "ALICE", "to": "BOB", "gas": "0x5208", "nonce": "0x0", "maxFeePerGas": "0x77359400"}]}], "validation": true`,
		`[{"calls": [{"from": "ALICE", "to": "BOB", "gas": "0x5208", "nonce": "0x99", "maxFeePerGas": "0x77359400"}]}], "validation": true`,
	}
	withEachSource(t, func(t *testing.T, f *fixture) {
		for wantError, list := range map[bool][]string{false: succeed, true: fail} {
			for _, blocks := range list {
				if answer := f.compare(t, `eth_simulateV1 {"blockStateCalls": %s}`, fill(blocks)); strings.HasPrefix(answer, "error") != wantError {
					t.Errorf("%s: %.200s", blocks, answer)
				}
			}
		}
		// The root after a deletion needs the sibling, which no proof of a key has.
		f.compare(t, "%s", fill(`eth_simulateV1 {"blockStateCalls": [{"calls": [{"to": "WRECKER"}]}], "traceTransfers": true}`))
	})
}

func TestTracesEqualGeth(t *testing.T) {
	tracers := []string{
		`{}`, `{"enableMemory": true, "disableStack": true, "enableReturnData": true}`, `{"tracer": "4byteTracer"}`, `{"tracer": "flatCallTracer"}`,
		`{"tracer": "callTracer", "tracerConfig": {"withLog": true}}`,
		`{"tracer": "muxTracer", "tracerConfig": {"erc7562Tracer": {}, "keccak256PreimageTracer": {}, "noopTracer": {}}}`, `{"limit": 900}`,
		`{"tracer": "prestateTracer"}`, `{"tracer": "prestateTracer", "tracerConfig": {"diffMode": true}}`,
	}
	withEachSource(t, func(t *testing.T, f *fixture) {
		block := f.blocks[3]
		for _, tracer := range tracers {
			f.compare(t, `debug_traceBlockByNumber "0x1", %s`, tracer)
			f.compare(t, `debug_traceTransaction "%v", %s`, block.Transactions()[2].Hash(), tracer)
			for _, call := range []string{`{"from": "ALICE", "to": "TOKEN", "data": "TRANSFER"}`, `{"to": "WRECKER"}`, `{"to": "REFUSER"}`} {
				f.compare(t, `debug_traceCall %s, "latest", %s`, fill(call), tracer)
			}
		}
		for _, request := range []string{
			fmt.Sprintf(`debug_traceBlockByHash "%v"`, block.Hash()), `debug_traceBlockByHash "WORD"`,
			`debug_traceBlockByNumber "0x0"`, `debug_traceBlockByNumber "0x2"`, `debug_traceBlockByNumber "0x99"`, `debug_traceTransaction "WORD"`,
			`debug_traceCall {"from": "NOBODY", "to": "BOB", "value": "0x1"}, "latest"`,
			`debug_traceCall {"to": "TOKEN", "data": "BALANCE"}, "0x4", {"txIndex": "0x2"}`,
			`debug_traceCall {"to": "TOKEN", "data": "BALANCE"}, "0x4", {"stateOverrides": {"TOKEN": {"stateDiff": {"SLOT": "WORD"}}}}`,
			`debug_traceCall {"to": "INSPECTOR"}, "latest", {"blockOverrides": {"number": "0x7", "time": "0x7fffffff"}}`,
		} {
			f.compare(t, "%s", fill(request))
		}
		wantAnswer(t, f, `debug_traceBlockByNumber "0x1", {"tracer": "{result: function() {}}"}`, "JavaScript tracers are not supported")
		wantAnswer(t, f, fill(`debug_traceCall {"to": "SPINNER"}, "latest", {"tracer": "callTracer", "timeout": "1ms"}`), "execution aborted (timeout = 1ms)")
	})
}

// From Amsterdam on gas has a second dimension, which only the V2 hooks of a tracer see.
func TestExecutionOnAmsterdamEqualsGeth(t *testing.T) {
	f := newFixture(t, func(c *params.ChainConfig) { c.AmsterdamTime = new(uint64) })
	const transfer = `{"from": "ALICE", "to": "TOKEN", "data": "TRANSFER"}`
	requests := []string{`eth_getBlockReceipts "0x1"`}
	for _, call := range []string{transfer, `{"to": "WRECKER"}`, `{"from": "ALICE", "data": "DEPLOY"}`, `{"from": "ALICE", "to": "NOBODY", "value": "0x7"}`} {
		requests = append(requests, "eth_call "+call, "eth_estimateGas "+call, "eth_createAccessList "+call,
			`eth_simulateV1 {"blockStateCalls": [{"calls": [`+call+`]}], "traceTransfers": true}`,
			"debug_traceCall "+call+`, "latest", {"tracer": "callTracer", "tracerConfig": {"withLog": true}}`)
	}
	for _, tracer := range []string{`{}`, `{"tracer": "callTracer"}`, `{"tracer": "flatCallTracer"}`, `{"tracer": "prestateTracer"}`} {
		requests = append(requests, `debug_traceBlockByNumber "0x1", `+tracer, "debug_traceCall "+transfer+`, "latest", `+tracer)
	}
	for _, request := range requests {
		if answer := f.compare(t, "%s", fill(request)); strings.HasPrefix(answer, "error") {
			t.Errorf("%s: %s", request, answer)
		}
	}
}

func TestBlobTransactionIsFilledAsByGeth(t *testing.T) {
	testkit.Long(t) // for the setup of KZG
	blob := hexutil.Encode(append([]byte{0, 7}, make([]byte, len(kzg4844.Blob{})-2)...))
	if answer := newFixture(t).compare(t, fill(`eth_fillTransaction {"from": "ALICE", "to": "BOB", "blobs": [%q]}`), blob); strings.HasPrefix(answer, "error") {
		t.Error(answer)
	}
}

// A simulated transaction has no signature, so it has no chain id if it is a legacy
// one, and may have the hash of another sender's.
func TestUnsignedTransactionsAreSimulatedAsByGeth(t *testing.T) {
	const same = `"to": "TOKEN", "data": "TRANSFER", "nonce": "0x0", "gas": "0x20000"`
	f := newFixture(t)
	for _, calls := range []string{
		`{"from": "ALICE", "to": "BOB", "gasPrice": "0x1"}`,
		`{"from": "ALICE", ` + same + `}, {"from": "BOB", ` + same + `}`,
	} {
		request := fill(`eth_simulateV1 {"returnFullTransactions": true, "blockStateCalls": [{"calls": [` + calls + `]}]}`)
		if answer := f.compare(t, "%s", request); strings.HasPrefix(answer, "error") {
			t.Errorf("%s: %s", request, answer)
		}
	}
}

// The contract is like a pair of Uniswap V2, which does more in its first swap of a block.
func TestEstimateAtALaterTimeCoversTheNextBlock(t *testing.T) {
	f := newFixture(t)
	code := program.New().Op(vm.TIMESTAMP).Push(0).Op(vm.SLOAD, vm.SUB).Push(9).Op(vm.JUMPI, vm.STOP, vm.JUMPDEST).
		Op(vm.TIMESTAMP).Push(0).Op(vm.SSTORE).Bytes()
	head := f.run(t, program.New().Op(vm.TIMESTAMP).Push(0).Op(vm.SSTORE).ReturnViaCodeCopy(code).Bytes())[0]
	pair := crypto.CreateAddress(alice, head.Transactions()[0].Nonce())
	for overrides, want := range map[string]uint64{
		`{}`: types.ReceiptStatusFailed,
		fmt.Sprintf(`{"time": "%#x"}`, head.Time()+1): types.ReceiptStatusSuccessful,
	} {
		answer := f.compare(t, `eth_estimateGas {"from": "%v", "to": "%v"}, "latest", {}, %s`, alice, pair, overrides)
		gas, err := hexutil.DecodeUint64(strings.Trim(answer, `"`))
		check(t, err)
		_, receipts := core.GenerateChain(f.backend.Config(), head, f.backend.Engine(), f.generated, 1, func(_ int, b *core.BlockGen) {
			b.AddTx(sign(&types.LegacyTx{Nonce: b.TxNonce(alice), To: &pair, Gas: gas, GasPrice: gwei(9)}))
		})
		if got := receipts[0][0].Status; got != want {
			t.Errorf("with the overrides %s the estimate is %d, and the status %d: want %d", overrides, gas, got, want)
		}
	}
}
