package chain_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/eth/tracers"
	_ "github.com/ethereum/go-ethereum/eth/tracers/native"
	"github.com/ethereum/go-ethereum/tests"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// diary is a tracer that writes down every event. At each system call and each end of
// a call it also reads the watched accounts, whether the block accesses them or not.
type diary struct {
	t       *testing.T
	watched []common.Address
	state   tracing.StateDB
	events  []string
	caller  string // the goroutine
}

func goroutine() string {
	name, _, _ := bytes.Cut(debug.Stack(), []byte("["))
	return string(name)
}

func (d *diary) note(format string, args ...any) {
	d.events = append(d.events, fmt.Sprintf(format, args...))
}

func (d *diary) take() (events []string) {
	events, d.events = d.events, nil
	return events
}

func (d *diary) look() {
	for _, addr := range d.watched {
		s := d.state
		d.note("%x is %t %d %d %x %x %x %x %x %d", addr, s.Exist(addr), s.GetNonce(addr), s.GetBalance(addr), s.GetCodeHash(addr),
			s.GetCode(addr), s.GetState(addr, word(1)), s.GetState(addr, word(4)), s.GetTransientState(addr, word(0)), s.GetRefund())
	}
}

func (d *diary) hooks() *tracing.Hooks {
	d.caller = goroutine()
	return &tracing.Hooks{
		OnBlockStart:        func(e tracing.BlockEvent) { d.note("block %x", e.Block.Hash()) },
		OnBlockEnd:          func(err error) { d.note("block ends: %v", err) },
		OnSystemCallStartV2: func(env *tracing.VMContext) { d.state = env.StateDB; d.note("system call"); d.look() },
		OnSystemCallEnd:     func() { d.note("system call ends") },
		OnTxStart: func(env *tracing.VMContext, tx *types.Transaction, from common.Address) {
			if d.state = env.StateDB; goroutine() != d.caller {
				d.t.Error("an event came on another goroutine")
			}
			d.note("tx %x %x %x %d", tx.Hash(), from, env.Coinbase, env.BlockNumber)
		},
		OnTxEnd: func(r *types.Receipt, err error) {
			d.note("tx ends: %s %v", testkit.Must(json.Marshal(r))(d.t), err)
			d.look()
		},
		OnEnter: func(depth int, kind byte, from, to common.Address, input []byte, gas uint64, value *big.Int) {
			d.note("enter %d %d %x %x %x %d %d", depth, kind, from, to, input, gas, value)
		},
		OnExit: func(depth int, output []byte, gas uint64, err error, reverted bool) {
			if d.note("exit %d %x %d %v %t", depth, output, gas, err, reverted); depth == 1 {
				d.look()
			}
		},
		OnOpcode: func(pc uint64, op byte, gas, cost uint64, _ tracing.OpContext, _ []byte, _ int, err error) {
			d.note("op %d %d %d %d %v", pc, op, gas, cost, err)
		},
		OnGasChange: func(before, after uint64, why tracing.GasChangeReason) { d.note("gas %d %d %v", before, after, why) },
		OnBalanceChange: func(addr common.Address, before, after *big.Int, why tracing.BalanceChangeReason) {
			d.note("balance %x %d %d %v", addr, before, after, why)
		},
		OnNonceChangeV2: func(addr common.Address, before, after uint64, why tracing.NonceChangeReason) {
			d.note("nonce %x %d %d %v", addr, before, after, why)
		},
		OnCodeChangeV2: func(addr common.Address, oldHash common.Hash, old []byte, hash common.Hash, code []byte, why tracing.CodeChangeReason) {
			d.note("code %x %x %x %x %x %v", addr, oldHash, old, hash, code, why)
		},
		OnStorageChange: func(addr common.Address, slot, before, after common.Hash) {
			d.note("slot %x %x %x %x", addr, slot, before, after)
		},
		OnLog:           func(log *types.Log) { d.note("log %s", testkit.Must(json.Marshal(log))(d.t)) },
		OnBlockHashRead: func(number uint64, hash common.Hash) { d.note("hash %d %x", number, hash) },
	}
}

// nativeHooks runs go-ethereum's callTracer and prestateTracer on each transaction, and
// writes down their results. It has the older hooks for nonces, code and system calls.
func (d *diary) nativeHooks(n *network) *tracing.Hooks {
	var tx *tracers.Tracer
	return &tracing.Hooks{
		OnTxStart: func(env *tracing.VMContext, signed *types.Transaction, from common.Address) {
			both := `{"callTracer": {"withLog": true}, "prestateTracer": {"diffMode": ` + fmt.Sprint(signed.Nonce()%2 == 0) + `}}`
			tx = testkit.Must(tracers.DefaultDirectory.New("muxTracer", new(tracers.Context), []byte(both), n.geth.Config()))(d.t)
			tx.OnTxStart(env, signed, from)
		},
		OnTxEndV2: func(r *types.Receipt, usage *tracing.TxGasUsage, err error) {
			tx.EmitTxEnd(r, usage, err)
			d.note("%s", testkit.Must(tx.GetResult())(d.t))
		},
		OnSystemCallStart: func() { tx = &tracers.Tracer{Hooks: new(tracing.Hooks)}; d.note("system call") },
		OnEnterV2: func(depth int, kind byte, from, to common.Address, input []byte, gas tracing.Gas, value *big.Int) {
			tx.EmitEnter(depth, kind, from, to, input, gas, value)
		},
		OnExitV2: func(depth int, output []byte, gas tracing.Gas, err error, reverted bool) {
			tx.EmitExit(depth, output, tracing.Gas{}, gas, err, reverted)
		},
		OnOpcodeV2: func(pc uint64, op byte, gas tracing.Gas, cost tracing.OpCost, scope tracing.OpContext, data []byte, depth int, err error) {
			tx.EmitOpcode(pc, op, gas, cost, scope, data, depth, err)
		},
		OnLog: func(log *types.Log) {
			if tx.OnLog != nil {
				tx.OnLog(log)
			}
		},
		OnNonceChange: func(addr common.Address, before, after uint64) { d.note("nonce %x %d %d", addr, before, after) },
		OnCodeChange: func(addr common.Address, oldHash common.Hash, old []byte, hash common.Hash, code []byte) {
			d.note("code %x %x %x %x %x", addr, oldHash, old, hash, code)
		},
	}
}

// tracingGeth returns a second go-ethereum on the network's genesis, with a live tracer.
func (n *network) tracingGeth(hooks *tracing.Hooks) *core.BlockChain {
	genesis := testkit.Must(core.ReadGenesis(n.db))(n.t)
	config := &core.BlockChainConfig{StateScheme: rawdb.HashScheme, TxLookupLimit: -1, NoPrefetch: true, VmConfig: vm.Config{Tracer: hooks}}
	geth := testkit.Must(core.NewBlockChain(rawdb.NewMemoryDatabase(), genesis, n.geth.Engine(), config))(n.t)
	n.t.Cleanup(geth.Stop)
	return geth
}

func wantEvents(t *testing.T, got, want []string) {
	t.Helper()
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			t.Fatalf("event %d is\n%s\nwant\n%s", i, got[i], want[i])
		}
	}
	if len(got) != len(want) || len(got) == 0 {
		t.Fatalf("%d events, want %d", len(got), len(want))
	}
}

func TestTracerSeesWhatGoEthereumShows(t *testing.T) {
	for seed := range testkit.Seeds(2 * uint64(len(everyFork))) {
		fork := everyFork[len(everyFork)-1-int(seed)%len(everyFork)]
		t.Run(fmt.Sprintf("%s/seed=%d", fork, seed), func(t *testing.T) {
			rng := rand.New(rand.NewPCG(seed, 25))
			z := newZoo(rng, tests.Forks[fork])
			n, d := newNetworkWith(t, fork, z.alloc), &diary{t: t, watched: append(z.addresses, puppet(0))}
			all := []*tracing.Hooks{d.hooks(), d.nativeHooks(n)}
			geths := []*core.BlockChain{n.tracingGeth(all[0]), n.tracingGeth(all[1])}
			settings := statecache.DefaultSettings()
			settings.Capacity = []int{0, 15, 1000}[rng.IntN(3)]
			parent, block := n.start(n.genesis, settings, ""), n.genesis
			for range 3 {
				block = n.buildWith(block, func(b *core.BlockGen) {
					z.fill(n, b)
					b.AddTxWithChain(n.geth, order(puppet(1), blockHash, word(0), word(1)).sign(b.Signer(), b.TxNonce(sender), callGas))
				})
				witness, untraced := n.prove(parent, block)
				for i, hooks := range all {
					testkit.Must(geths[i].InsertChain(types.Blocks{block}))(t)
					want := d.take()
					tracedWitness, traced, err := parent.Prove(chain.WithTracer(t.Context(), hooks), block, n.fullState(parent))
					testkit.Check(t, err)
					testkit.Check(t, traced.TraceErr)
					wantEvents(t, d.take(), want)
					if got, want := verdictOf(t, tracedWitness, traced, nil), verdictOf(t, witness, untraced, nil); got != want {
						t.Fatalf("with a tracer:\n%+v\nand without:\n%+v", got, want)
					}
				}
				parent = untraced.State
			}
		})
	}
}

func TestTracerReadsWhatTheWitnessLacks(t *testing.T) {
	n := newNetwork(t, "Amsterdam")
	start, block := n.startDefault(n.genesis), n.build(n.genesis, order(puppet(0), load, word(0), word(0)))
	witness, untraced := n.prove(start, block)
	for watched, lacking := range map[common.Address]bool{sender: false, puppet(0): false, factory: true} {
		d := &diary{t: t}
		hooks := d.hooks()
		hooks.OnTxEnd = func(*types.Receipt, error) { d.state.GetCode(watched) }
		result := testkit.Must(chain.New(start, 1).Insert(chain.WithTracer(t.Context(), hooks), block, witness.Index()))(t)
		if errors.As(result.TraceErr, new(*proof.WitnessError)) != lacking {
			t.Errorf("reading the code of %s gave %v", watched, result.TraceErr)
		}
		if got, want := verdictOf(t, nil, result, nil), verdictOf(t, nil, untraced, nil); got != want {
			t.Errorf("after a read of %s:\n%+v\nand without:\n%+v", watched, got, want)
		}
		ctx, recorder := chain.WithTracer(t.Context(), hooks), proof.NewRecorder(n.fullState(start))
		testkit.Must(start.Validate(ctx, block, recorder))(t)
		if err := testkit.Must(start.Validate(ctx, block, recorder.Witness().Index()))(t).TraceErr; err != nil {
			t.Errorf("on a witness that was recorded under the tracer: %v", err)
		}
	}
}

// Without a tracer, each of these blocks runs side by side and then again in turn.
func TestTracerSeesAFailingBlockOnce(t *testing.T) {
	n := newNetwork(t, "Amsterdam")
	start, block := n.startDefault(n.genesis), n.build(n.genesis, order(puppet(0), store, word(0), word(7)))
	witness, _ := n.prove(start, block)
	for name, c := range map[string]struct {
		block   *types.Block
		witness *proof.Witness
	}{
		"a wrong root":     {altered(block, func(h *types.Header) { h.Root[0]++ }), witness},
		"a list that lies": {n.vouchFor(start, block, withAccount(block.AccessList().Copy(), common.Address{0x77})), witness},
		"missing code": {block, &proof.Witness{Nodes: witness.Nodes, Codes: slices.DeleteFunc(slices.Clone(witness.Codes), func(code []byte) bool {
			return bytes.Equal(code, puppetCode)
		})}},
	} {
		var events []string
		hooks := &tracing.Hooks{
			OnBlockStart: func(tracing.BlockEvent) { events = append(events, "block") },
			OnTxStart:    func(*tracing.VMContext, *types.Transaction, common.Address) { events = append(events, "tx") },
			OnTxEnd:      func(*types.Receipt, error) { events = append(events, "tx ends") },
			OnBlockEnd:   func(err error) { events = append(events, fmt.Sprint(err)) },
		}
		_, want := start.Validate(t.Context(), c.block, c.witness.Index())
		_, err := start.Validate(chain.WithTracer(t.Context(), hooks), c.block, c.witness.Index())
		if err == nil || err.Error() != fmt.Sprint(want) {
			t.Fatalf("%s: with a tracer %v, and without %v", name, err, want)
		}
		wantEvents(t, events, []string{"block", "tx", "tx ends", want.Error()})
	}
}
