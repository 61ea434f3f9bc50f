package rpcapi

// These tests cover what go-ethereum has no counterpart of.

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/big"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/lab/workload"
	"github.com/shallownode/shallownode/proof"
)

// wantAnswer fails unless our answer contains want.
func wantAnswer(t *testing.T, f *fixture, request, want string) {
	t.Helper()
	if got := ask(t, f.ours, request); !strings.Contains(got, want) {
		t.Errorf("%s\n got: %s\nwant: %s", request, got, want)
	}
}

func TestForgedStateIsRefused(t *testing.T) {
	f := newFixture(t)
	call := fmt.Sprintf(`{"to": "%v", "data": "%s"}`, token, hexutil.Encode(workload.TokenBalanceOf(bob)))
	stale, err := f.backend.prove(f.blocks[0].Header(), token, workload.TokenSlot(bob))
	check(t, err)
	withhold := func([]byte) []byte { return nil }
	forgeries := map[string]func([][]byte) [][]byte{
		"no nodes":     func([][]byte) [][]byte { return nil },
		"no leaf":      func(nodes [][]byte) [][]byte { return nodes[1:] },
		"older state":  func([][]byte) [][]byte { return stale },
		"changed leaf": func(nodes [][]byte) [][]byte { nodes[0][len(nodes[0])-1]++; return nodes },
	}
	for name, forge := range forgeries {
		t.Run(name, func(t *testing.T) {
			f.backend.set(quirks{forgeNodes: forge, forgeWitness: withhold})
			for _, request := range []string{
				fmt.Sprintf(`eth_getBalance "%v"`, alice),
				fmt.Sprintf(`eth_getTransactionCount "%v", "pending"`, alice),
				fmt.Sprintf(`eth_getStorageAt "%v", "%v"`, token, workload.TokenSlot(bob)),
				fmt.Sprintf(`eth_getProof "%v", ["%v"]`, token, workload.TokenSlot(bob)),
				"eth_call " + call, "eth_estimateGas " + call, "eth_createAccessList " + call,
			} {
				wantAnswer(t, f, request, "no peer proved it: bad proof")
			}
		})
	}
	f.backend.set(quirks{forgeWitness: withhold, forgeCode: func(code []byte) []byte { return append(slices.Clip(code), 0) }})
	for _, request := range []string{fmt.Sprintf(`eth_getCode "%v"`, token), "eth_call " + call, "eth_estimateGas " + call} {
		wantAnswer(t, f, request, "forged code")
	}
}

func TestOneWitnessServesAWholeRequest(t *testing.T) {
	f := newFixture(t)
	const transfer = `{"from": "ALICE", "to": "TOKEN", "data": "TRANSFER"}`
	for _, q := range []quirks{{}, {cached: true}} {
		f.backend.set(q)
		for _, request := range []string{
			"eth_call " + transfer, "eth_estimateGas " + transfer, "eth_createAccessList " + transfer, "debug_traceCall " + transfer + `, "latest"`,
			`eth_simulateV1 {"blockStateCalls": [{"calls": [` + transfer + `]}, {"calls": [{"to": "WRECKER"}]}]}`, `debug_traceBlockByNumber "0x4"`,
		} {
			f.compare(t, "%s", fill(request))
			if fetches := f.backend.fetches.Swap(0); fetches != 1 {
				t.Errorf("cached %v: %s asked the peer %d times", q.cached, request, fetches)
			}
		}
	}
}

func TestBadWitnessOfACallChangesNoAnswer(t *testing.T) {
	f := newFixture(t)
	change := func(forge func(*proof.Witness)) func([]byte) []byte {
		return func(encoded []byte) []byte {
			witness, _, err := proof.OpenWitness(encoded, maxCallWitnessBytes)
			if err != nil {
				t.Error(err)
				return nil
			}
			forge(witness)
			return witness.Encode()
		}
	}
	for name, forge := range map[string]func([]byte) []byte{
		"cut short":    func(encoded []byte) []byte { return encoded[:len(encoded)/2] },
		"empty":        change(func(w *proof.Witness) { *w = proof.Witness{} }),
		"half":         change(func(w *proof.Witness) { w.Nodes = w.Nodes[:len(w.Nodes)/2] }),
		"changed code": change(func(w *proof.Witness) { w.Codes = [][]byte{{0}} }),
		"changed leaves": change(func(w *proof.Witness) {
			for _, node := range w.Nodes {
				if len(node) < 64 {
					node[len(node)-1]++
				}
			}
		}),
	} {
		f.backend.set(quirks{forgeWitness: forge})
		f.compare(t, "%s", fill(`eth_call {"to": "TOKEN", "data": "BALANCE"}`))
		if f.backend.fetches.Swap(0) < 2 {
			t.Errorf("%s: the witness was enough", name)
		}
	}
}

type crashingBackend struct{ Backend }

func (crashingBackend) FullState(*types.Header) (proof.Source, error) { panic("a bug") }

func TestPeersMalformedCallIsAnError(t *testing.T) {
	f := newFixture(t)
	for _, call := range []string{``, `{}`, `[]`, `{"later": {}}`, `{"call": {"args": {"gas": 1}}}`} {
		if _, err := f.backend.peer.CallWitness(t.Context(), f.blocks[0].Hash(), []byte(call)); err == nil {
			t.Errorf("%s was run", call)
		}
	}
	if _, err := f.backend.peer.CallWitness(t.Context(), common.Hash{1}, []byte(`{"call": {}}`)); err == nil {
		t.Error("a call was run on an unknown block")
	}
	crashing := orPanic(NewServer(Config{Backend: crashingBackend{f.backend}}))
	defer crashing.Stop()
	if _, err := crashing.CallWitness(t.Context(), f.blocks[0].Hash(), []byte(`{"call": {}}`)); !strings.Contains(fmt.Sprint(err), "crashingBackend.FullState") {
		t.Errorf("a call that crashed gives %v, want an error with its stack", err)
	}
}

func TestEstimateAsksOnceForEachKey(t *testing.T) {
	f := newFixture(t)
	f.backend.set(quirks{forgeWitness: func([]byte) []byte { return nil }})
	call := fmt.Sprintf(`{"from": "%v", "to": "%v", "data": "%s"}`, alice, token, hexutil.Encode(workload.TokenTransfer(bob, common.Big1)))
	f.compare(t, "eth_estimateGas %s", call)
	// The witness; then the sender, the token, its code, two balances and the fee recipient.
	if fetches := f.backend.fetches.Load(); fetches > 7 {
		t.Errorf("asked the peer %d times, want at most 7", fetches)
	}
}

func TestStalledPeerEndsInTimeout(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.backend.set(quirks{stall: true})
	wantAnswer(t, f, fmt.Sprintf(`eth_call {"to": "%v"}`, token), "execution aborted (timeout = 5s): state of")
}

func TestPrunedHistoryIsNotReadAsEmpty(t *testing.T) {
	f := newFixture(t)
	f.backend.set(quirks{oldest: 5, noHeaders: true})
	const pruned = "error 4444: pruned history unavailable"
	wantAnswer(t, f, `eth_getBlockByNumber "0x4", false`, pruned)
	wantAnswer(t, f, fmt.Sprintf(`eth_getBalance "%v", "0x4"`, bob), pruned)
	wantAnswer(t, f, `eth_getLogs {"fromBlock": "0x0"}`, pruned)
	wantAnswer(t, f, fmt.Sprintf(`eth_call {"to": "%v"}`, inspector), "BLOCKHASH needs header")

	f.compare(t, `eth_getBlockByNumber "0x0", false`)
	f.compare(t, `eth_getBlockByNumber "earliest", false`)
	f.compare(t, `eth_getLogs {"fromBlock": "0x5"}`)
	wantAnswer(t, f, `eth_getLogs {"fromBlock": "earliest"}`, pruned+": this node keeps the blocks from 5 on")
	wantAnswer(t, f, "eth_getFilterLogs "+ask(t, f.ours, `eth_newFilter {"fromBlock": "earliest"}`), pruned)
	wantAnswer(t, f, `debug_traceBlockByNumber "0x5"`, pruned)
	wantAnswer(t, f, `eth_capabilities`, `"logs":{"disabled":false,"oldestBlock":"0x5"}`)
	wantAnswer(t, f, `eth_feeHistory "0x10", "latest", [50]`, ask(t, f.geth, `eth_feeHistory "0x2", "latest", [50]`))
}

func TestBlockHashReachesPastTheKeptBlocks(t *testing.T) {
	f := newFixture(t)
	f.backend.set(quirks{oldest: 6})
	call := fmt.Sprintf(`{"to": "%v"}`, inspector)
	for _, request := range []string{
		"eth_call " + call, "eth_estimateGas " + call, "eth_createAccessList " + call, "debug_traceCall " + call + `, "latest"`,
		`eth_simulateV1 {"blockStateCalls": [{"calls": [` + call + `]}]}`,
	} {
		if answer := f.compare(t, "%s", request); strings.HasPrefix(answer, "error") {
			t.Errorf("%s: %s", request, answer)
		}
	}
}

func TestNoHeaderIsFetchedPastTheReachOfBlockHash(t *testing.T) {
	f := newFixture(t)
	f.backend.set(quirks{oldest: 6})
	v := &view{meter: &meter{ctx: t.Context(), claim: &claim{budget: newBudget()}}, backend: f.backend, header: &types.Header{Number: big.NewInt(2 + chain.BlockHashReach)}}
	if _, err := v.ancestor(f.blocks[1].Hash(), 2); err != nil {
		t.Errorf("the last header within reach: %v", err)
	}
	if _, err := v.ancestor(f.blocks[0].Hash(), 1); err == nil {
		t.Error("the header before it was fetched")
	}
}

func TestPendingIsTheHead(t *testing.T) {
	f := newFixture(t)
	wantAnswer(t, f, `eth_getBlockByNumber "pending", false`, ask(t, f.geth, `eth_getBlockByNumber "latest", false`))
	wantAnswer(t, f, `eth_feeHistory "0x2", "pending", []`, ask(t, f.geth, `eth_feeHistory "0x2", "latest", []`))
}

func TestRequestLimits(t *testing.T) {
	f := newFixture(t)
	post := func(body string) string {
		response, err := http.Post(f.url, "application/json", strings.NewReader(body))
		check(t, err)
		defer response.Body.Close()
		answer, err := io.ReadAll(response.Body)
		check(t, err)
		return string(answer)
	}
	const one = `{"jsonrpc": "2.0", "id": 1, "method": "eth_chainId"}`
	batch := func(n int) string { return "[" + strings.Repeat(one+",", n-1) + one + "]" }
	if n := strings.Count(post(batch(MaxBatch)), "0x7a69"); n != MaxBatch {
		t.Errorf("a full batch got %d answers", n)
	}
	if answer := post(batch(MaxBatch + 1)); !strings.Contains(answer, "batch too large") {
		t.Errorf("a batch past the limit got %.100s", answer)
	}
	if answer := post(one + strings.Repeat(" ", MaxRequestBytes-len(one))); !strings.Contains(answer, "0x7a69") {
		t.Errorf("a request at the limit got %.100s", answer)
	}
	// The server may hang up before the whole body is sent.
	response, err := http.Post(f.url, "application/json", strings.NewReader(one+strings.Repeat(" ", MaxRequestBytes)))
	if err == nil {
		defer response.Body.Close()
		if response.StatusCode != http.StatusRequestEntityTooLarge {
			t.Errorf("a request past the limit got %s", response.Status)
		}
	}
	wantAnswer(t, f, fmt.Sprintf(`eth_call {"from": "%v", "to": "%v", "gas": "0xffffffffff", "gasPrice": "0x77359400"}`, nobody, bob),
		fmt.Sprintf("supplied gas %d", CallGas))
}

func TestAbandonedFiltersMakeRoom(t *testing.T) {
	now := time.Now()
	set := newFilterSet(func() time.Time { return now })
	for range maxFilters {
		_, err := install(set, watch[int]{}, nil)
		check(t, err)
	}
	if _, err := install(set, watch[int]{}, nil); err == nil {
		t.Error("a filter past the limit was accepted")
	}
	now = now.Add(filterLifetime + time.Second)
	_, err := install(set, watch[int]{}, nil)
	check(t, err)
}

func FuzzParseSlot(f *testing.F) {
	for _, seed := range []string{"", "0x1", "0XaB", "0x0x", "İ", strings.Repeat("f", 65)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, key string) {
		slot, echo, err := parseSlot(key)
		if err != nil {
			if _, coded := errors.AsType[*codedError](err); !coded {
				t.Fatalf("parseSlot(%q): %v has no code", key, err)
			}
			return
		}
		if again, _, err := parseSlot(echo); err != nil || again != slot || !bytes.HasSuffix(slot[:], common.FromHex(key)) {
			t.Fatalf("parseSlot(%q) = %v, %q", key, slot, echo)
		}
	})
}
