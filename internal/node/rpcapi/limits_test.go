package rpcapi

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/core/vm/program"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/eth/tracers"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/proof"
)

const (
	answerTooLarge = "error -38026: the answer is larger than 64 MiB"
	tooMuchMemory  = "error -38026: the request needs more than 320 MiB of memory"
)

// repeat returns code that runs a body so many times, with the count on the stack.
func repeat(times int, body *program.Program) []byte {
	p, start := program.New().Push(times).Jumpdest()
	return p.Append(body.Bytes()).Push(1).Op(vm.SWAP1, vm.SUB, vm.DUP1).Push(start).Op(vm.JUMPI).Bytes()
}

func logs(count, size int) []byte { return repeat(count, program.New().Push(size).Push(0).Op(vm.LOG0)) }

func calls(count int, to common.Address, input int) []byte {
	return repeat(count, program.New().StaticCall(nil, to, 0, input, 0, 0).Op(vm.POP))
}

// diving calls itself until the gas is gone.
func diving(input int) []byte { return program.New().StaticCall(nil, nobody, 0, input, 0, 0).Bytes() }

// run adds a block for each piece of code, with a transaction that runs it as a contract's creation.
func (f *fixture) run(t *testing.T, codes ...[]byte) []*types.Block {
	blocks, _ := core.GenerateChain(f.backend.Config(), f.blocks[len(f.blocks)-1], f.backend.Engine(), f.generated, len(codes), func(i int, b *core.BlockGen) {
		b.AddTx(sign(&types.LegacyTx{Nonce: b.TxNonce(alice), Gas: 16_000_000, GasPrice: gwei(9), Data: codes[i]}))
	})
	check(t, f.backend.insert(blocks))
	f.blocks = append(f.blocks, blocks...)
	return blocks
}

func callOf(code []byte) *call {
	return &call{Args: callArgs{To: &nobody}, State: stateOverrides{nobody: {Code: (*hexutil.Bytes)(&code)}}}
}

func traceOf(code []byte, options string) string {
	return fmt.Sprintf(`debug_traceCall {"to": "%v"}, "latest", {"stateOverrides": {"%[1]v": {"code": "%#x"}}, %s}`, nobody, code, options)
}

func TestTracePastALimitIsRefusedNotCutShort(t *testing.T) {
	f := newFixture(t)
	inputs, hashes := calls(100, bob, 1<<20), repeat(100, program.New().Op(vm.DUP1).Push(0).Op(vm.MSTORE).Push(1<<19).Push(0).Op(vm.KECCAK256, vm.POP))
	for _, c := range []struct {
		code          []byte
		options, want string
	}{
		{inputs, `"tracer": "callTracer"`, tooMuchMemory},
		{inputs, `"tracer": "callTracer", "tracerConfig": {"onlyTopCall": true}`, `"type":"CALL"`},
		{inputs, `"tracer": "flatCallTracer"`, tooMuchMemory},
		{inputs, `"tracer": "erc7562Tracer"`, tooMuchMemory},
		{inputs, `"tracer": "muxTracer", "tracerConfig": {"4byteTracer": {}, "callTracer": {}}`, tooMuchMemory},
		{inputs, `"enableMemory": true`, answerTooLarge},
		{inputs, `"enableMemory": true, "limit": 1000`, `"structLogs"`},
		{hashes, `"tracer": "keccak256PreimageTracer"`, answerTooLarge},
		{diving(16 << 10), `"tracer": "callTracer"`, tooMuchMemory},
		{inputs, `"tracer": "muxTracer", "tracerConfig": {"{}": {}}`, "JavaScript tracers are not supported"},
		{inputs, `"tracer": "muxTracer", "tracerConfig": ` + strings.Repeat(`{"muxTracer": `, maxTracers) + "{}" + strings.Repeat("}", maxTracers), "too many tracers"},
	} {
		if got := ask(t, f.ours, traceOf(c.code, c.options)); !strings.Contains(got, c.want) {
			t.Errorf("%s got %.200s, want %s", c.options, got, c.want)
		}
	}
	block := f.run(t, inputs)[0]
	wantAnswer(t, f, fmt.Sprintf(`debug_traceBlockByHash "%v", {"tracer": "callTracer"}`, block.Hash()), tooMuchMemory)
	wantAnswer(t, f, fmt.Sprintf(`debug_traceTransaction "%v", {"tracer": "callTracer"}`, block.Transactions()[0].Hash()), tooMuchMemory)
	wantAllReturned(t, f.server.api.budget)
}

// A gauge that is too low lets a trace escape, and one that is too high refuses an ordinary one.
func TestGaugesAreCloseToTheirTracers(t *testing.T) {
	f := newFixture(t)
	body := program.New().Op(vm.DUP1, vm.DUP1, vm.SSTORE, vm.DUP1).Push(0).Op(vm.MSTORE).Push(64).Push(0).Op(vm.KECCAK256, vm.BALANCE, vm.POP)
	code := repeat(50, body.Push(100).Push(0).Op(vm.LOG0).StaticCall(nil, inspector, 0, 200, 0, 0).Op(vm.NOT, vm.SWAP1)) // the stack grows
	for _, text := range []string{
		`{}`, `{"disableStorage": true}`, `{"enableMemory": true, "enableReturnData": true, "disableStorage": true}`, `{"limit": 50000}`,
		`{"tracer": "callTracer", "tracerConfig": {"withLog": true}}`, `{"tracer": "flatCallTracer"}`, `{"tracer": "erc7562Tracer"}`,
		`{"tracer": "prestateTracer", "tracerConfig": {"includeEmpty": true}}`, `{"tracer": "keccak256PreimageTracer"}`,
	} {
		var options traceOptions
		check(t, json.Unmarshal([]byte(text), &options))
		orPanic(withState(t.Context(), f.backend.peer.api, nil, nil, func(v *view) (struct{}, error) {
			c := callOf(code)
			s, tracer := orPanic(c.stage(v)), orPanic(options.newTracer(v.meter, new(tracers.Context), f.backend.Config()))
			msg := orPanic(s.message(&c.Args))
			evm, free := s.newEVM(msg, tracer.hooks...)
			defer free()
			evm.Config.Tracer.OnTxStart(evm.GetVMContext(), c.Args.transaction(f.backend.Config().ChainID, msg), msg.From)
			orPanic(core.ApplyMessage(evm, msg.SkipExecutionGasCapCheck(), nil))
			estimate := v.written
			if size := len(orPanic(tracer.result())); estimate < size*9/10 || estimate > 2*size {
				t.Errorf("%s: a trace of %d bytes was put at %d", text, size, estimate)
			}
			return struct{}{}, nil
		}))
	}
}

// withRoom returns a context whose message has used up all but so much of its memory.
func withRoom(t *testing.T, b *budget, bytes int) (context.Context, func()) {
	c := &claim{budget: b}
	check(t, c.grow(t.Context(), maxRequestMemory-bytes))
	return context.WithValue(t.Context(), claimKey{}, c), c.release
}

func TestWhatExecutionHoldsIsCounted(t *testing.T) {
	const room = 400 << 10
	f := newFixture(t)
	var deployments [][]byte
	for i := range 20 {
		deployments = append(deployments, program.New().Push(i).Push(0).Op(vm.MSTORE).Return(0, 24_000).Bytes())
	}
	reader := program.New()
	for _, block := range f.run(t, deployments...) {
		reader.Push(crypto.CreateAddress(alice, block.Transactions()[0].Nonce())).Op(vm.EXTCODESIZE)
	}
	f.run(t, reader.Bytes())
	api := f.server.api
	for _, full := range []bool{true, false} {
		f.backend.set(quirks{full: full})
		for name, c := range map[string]struct {
			code []byte
			want error
		}{
			"little":            {logs(10, 10), nil},
			"code":              {reader.Bytes(), errTooMuchMemory},
			"slots":             {repeat(1000, program.New().Op(vm.DUP1, vm.SLOAD, vm.POP)), errTooMuchMemory},
			"transient storage": {repeat(5000, program.New().Op(vm.DUP1, vm.DUP1, vm.TSTORE)), errTooMuchMemory},
			"memory":            {program.New().Push(1 << 20).Op(vm.MLOAD).Bytes(), errTooMuchMemory},
			"frames":            {diving(4096), errTooMuchMemory},
			"logs":              {logs(100, 8192), errTooMuchMemory},
			"output":            {program.New().Return(0, 64<<10).Bytes(), errTooMuchMemory},
		} {
			ctx, release := withRoom(t, api.budget, room)
			call := callOf(c.code)
			if _, err := api.Call(ctx, call.Args, nil, &call.State, nil); !errors.Is(err, c.want) {
				t.Errorf("%s, with a state database %v: got %v, want %v", name, full, err, c.want)
			}
			release()
		}
	}

	latest := rpc.BlockNumberOrHashWithNumber(rpc.LatestBlockNumber)
	for _, full := range []bool{true, false} {
		f.backend.set(quirks{full: full})
		ctx, release := withRoom(t, api.budget, room)
		if _, err := (debugAPI{api}).ExecutionWitness(ctx, latest); !errors.Is(err, errTooMuchMemory) {
			t.Errorf("a witness past the limit, with a state database %v: got %v", full, err)
		}
		if _, err := (costAPI{api}).Witness(ctx, subject{block: latest}, nil); !errors.Is(err, errTooMuchMemory) {
			t.Errorf("the cost of a witness past the limit, with a state database %v: got %v", full, err)
		}
		release()
	}
}

func TestSimulationPastTheLimitIsRefused(t *testing.T) {
	f := newFixture(t)
	call := fmt.Sprintf(`{"to": "%v"}`, nobody)
	wantAnswer(t, f, fmt.Sprintf(`eth_simulateV1 {"blockStateCalls": [{"stateOverrides": {"%v": {"code": "%#x"}}, "calls": [%s]}]}`,
		nobody, program.New().Return(0, 256<<10).Bytes(), strings.Repeat(call+",", 150)+call), answerTooLarge)
}

func TestLogsPastTheLimitAreRefusedButPolledInParts(t *testing.T) {
	const blocks, each = 18, 60
	f := newFixture(t)
	filter := ask(t, f.ours, "eth_newFilter {}")
	for range blocks {
		f.run(t, logs(each, 32<<10))
	}
	wantAnswer(t, f, `eth_getLogs {"fromBlock": "0x0"}`, answerTooLarge)

	var got []struct{ BlockNumber, LogIndex hexutil.Uint }
	check(t, f.ours.Call(&got, "eth_getFilterChanges", json.RawMessage(filter)))
	if len(got) == 0 || len(got) == blocks*each {
		t.Fatalf("the first poll got %d logs", len(got))
	}
	first := len(got)
	check(t, f.ours.Call(&got, "eth_getFilterChanges", json.RawMessage(filter)))
	if next := int(got[0].BlockNumber-7)*each + int(got[0].LogIndex); next != first {
		t.Errorf("after %d logs, the next poll begins with log %d", first, next)
	}
	wantAllReturned(t, f.server.api.budget)
}

func TestFilterFarBehindGetsEveryBlock(t *testing.T) {
	f := newFixture(t)
	filter := ask(t, f.ours, "eth_newBlockFilter")
	var want []common.Hash
	for _, block := range f.run(t, make([][]byte, maxJoined+2)...) {
		want = append(want, block.Hash())
	}
	wantAnswer(t, f, "eth_getFilterChanges "+filter, string(orPanic(json.Marshal(want))))
}

func TestSubscriptionsShareTheLogsOfABlock(t *testing.T) {
	const count = 200
	f := newFixture(t)
	client, news := f.dial(t), make([]chan types.Log, 50)
	for i := range news {
		news[i] = make(chan types.Log, count)
		_, err := client.SubscribeFilterLogs(t.Context(), ethereum.FilterQuery{}, news[i])
		check(t, err)
	}
	f.run(t, logs(count, 0))
	for _, each := range news {
		for want := range uint(count) {
			if got := receive(t, each).Index; got != want {
				t.Fatalf("got log %d, want %d", got, want)
			}
		}
	}
	if reads := f.backend.receiptReads.Load(); reads != 1 {
		t.Errorf("the receipts were read %d times", reads)
	}
}

func TestLargeQueriesTakeMorePlaces(t *testing.T) {
	f := newFixture(t)
	query := ethereum.FilterQuery{Topics: [][]common.Hash{make([]common.Hash, 1000)}}
	check(t, f.server.api.subscriptions.Acquire(t.Context(), maxSubscriptions-2))
	defer f.server.api.subscriptions.Release(maxSubscriptions - 2)
	if _, err := f.dial(t).SubscribeFilterLogs(t.Context(), query, make(chan types.Log)); !strings.Contains(fmt.Sprint(err), "too many subscriptions") {
		t.Errorf("a subscription of three places, where two are free: %v", err)
	}
	for range maxFilters - 2 {
		orPanic(f.server.api.NewBlockFilter())
	}
	wantAnswer(t, f, fmt.Sprintf(`eth_newFilter {"topics": %s}`, orPanic(json.Marshal(query.Topics))), "too many filters")
}

func TestCallGoesOnByKeysWhilePeersAreBusy(t *testing.T) {
	f := newFixture(t)
	// Only a witness has the node that the root needs after a deletion.
	for _, busyFor := range []int64{2, 45} {
		f.backend.fetches.Store(0)
		f.backend.set(quirks{busyFor: busyFor})
		f.compare(t, "%s", fill(`eth_simulateV1 {"blockStateCalls": [{"calls": [{"to": "WRECKER"}]}]}`))
	}
}

func TestWitnessThatUnpacksFarServesACall(t *testing.T) {
	f := newFixture(t)
	padding := new(proof.Witness)
	for i := range 20 {
		padding.Codes = append(padding.Codes, append(make([]byte, 24_000), byte(i)))
	}
	f.backend.set(quirks{forgeWitness: func(encoded []byte) []byte {
		witness, _, err := proof.OpenWitness(encoded, maxCallWitnessBytes)
		check(t, err)
		witness.Codes = append(witness.Codes, padding.Codes...)
		return witness.EncodeCompact()
	}})
	f.compare(t, "%s", fill(`eth_call {"to": "TOKEN", "data": "BALANCE"}`))
	if fetches := f.backend.fetches.Load(); fetches != 1 {
		t.Errorf("the peer was asked %d times", fetches)
	}
}
