package validatebench

import (
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus/beacon"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/lab/traffic"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/statecache"
)

// small returns three blocks of ten transactions of a named workload.
func small(t *testing.T, name string) *Workload {
	plan, settings := testkit.Must(traffic.Named(name))(t), statecache.DefaultSettings()
	plan.Blocks, plan.PerBlock, plan.People, settings.Capacity = 3, 10, 10_000, 50
	return testkit.Must(Generate(t.Context(), plan, settings))(t)
}

func TestGeneratedWorkloads(t *testing.T) {
	for name, amsterdam := range map[string]bool{"transfers": false, "tokens": true, "compute": true} {
		t.Run(name, func(t *testing.T) {
			w, runs := small(t, name), 0
			o := testkit.Must(Run(t.Context(), w, 1, func() { runs++ }))(t)
			if runs != w.Runs(1) {
				t.Errorf("%d runs, of %d announced", runs, w.Runs(1))
			}
			if o.Blocks != 3 || o.Transactions != 30 {
				t.Errorf("%d blocks have %d transactions", o.Blocks, o.Transactions)
			}
			if o.HitRate == 0 || o.WitnessBytes >= o.StatelessWitnessBytes {
				t.Errorf("the cache saves nothing: %+v", o)
			}
			if ranInTurn := o.InTurnMs > 0; ranInTurn != amsterdam {
				t.Errorf("the time in turn is %g ms", o.InTurnMs)
			}
			checkFigures(t, o)
			if err := o.Page().WriteHTML(io.Discard); err != nil {
				t.Error(err)
			}
		})
	}
}

// checkFigures checks that an outcome's own figures agree with its rows.
func checkFigures(t *testing.T, o *Outcome) {
	t.Helper()
	stated := map[string]float64{
		gethName: o.GethStatelessMs, statelessName: o.StatelessMs, shallowName: o.ShallowMs, inTurnName: o.InTurnMs, floorName: o.EVMMs,
	}
	for _, r := range o.Results {
		if !r.Recovery && r.Ms != stated[r.Validator] {
			t.Errorf("%s has %g ms in its row, and %g in the outcome", r.Validator, r.Ms, stated[r.Validator])
		}
		ours := r.Validator == statelessName || r.Validator == shallowName
		if sideBySide := ours && o.InTurnMs > 0 && runtime.GOMAXPROCS(0) > 1; sideBySide != (r.CriticalMs > 0) {
			t.Errorf("%s has a critical path of %g ms", r.Validator, r.CriticalMs)
		}
		if ratio := r.GasPerSecond * r.Ms / 1000 / float64(o.Gas); !(ratio > 0.999 && ratio < 1.001) {
			t.Errorf("%s has %g gas a second, for %d in %g ms", r.Validator, r.GasPerSecond, o.Gas, r.Ms)
		}
	}
}

func TestNoEntrantPassesABlockOnTheWrongState(t *testing.T) {
	for _, name := range []string{"transfers", "tokens"} {
		w := small(t, name)
		first, second := w.jobs[0], w.jobs[1]
		first.block, first.list, second.block, second.list = second.block, second.list, first.block, first.list
		for _, e := range w.entrants() {
			if _, err := setUp(t, w, e).run(t.Context()); err == nil {
				t.Errorf("%s passed a block of %s on the wrong state", e.name, name)
			}
		}
	}
}

func setUp(tb testing.TB, w *Workload, e entrant) *trial {
	t := w.trial(e, false)
	if err := t.setup(); err != nil {
		tb.Fatal(err)
	}
	return t
}

func TestOnlyTheEntrantInTurnLacksTheList(t *testing.T) {
	for name, w := range map[string]*Workload{"generated": small(t, "tokens"), "from a file": amsterdamFile(t)} {
		if !slices.Contains(w.entrants(), entrant{name: inTurnName}) {
			t.Errorf("%s: nobody runs in turn", name)
		}
		for _, e := range w.entrants() {
			block := setUp(t, w, e).blocks[0]
			switch list := block.AccessList(); {
			case (list == nil) != (e.name == inTurnName):
				t.Errorf("%s: %s is given the list %v", name, e.name, list)
			case list != nil && list.Hash() != *block.Header().BlockAccessListHash:
				t.Errorf("%s: %s is given another list than the header's", name, e.name)
			}
		}
	}
}

// amsterdamFile loads an exported chain, which has no access lists.
func amsterdamFile(t *testing.T) *Workload {
	genesis := &core.Genesis{Config: traffic.Tokens().Config, Alloc: core.SystemContractAllocs(), Difficulty: common.Big0}
	_, blocks, _ := core.GenerateChainWithGenesis(genesis, beacon.New(ethash.NewFaker()), 1, nil)
	path := filepath.Join(t.TempDir(), "chain.rlp")
	if err := os.WriteFile(path, testkit.Must(rlp.EncodeToBytes(blocks[0]))(t), 0o600); err != nil {
		t.Fatal(err)
	}
	return testkit.Must(Files{Paths: []string{path}, Genesis: genesis, Blocks: 1}.Load(t.Context(), statecache.DefaultSettings()))(t)
}

// On its parallel path go-ethereum takes the new state from the list. On its
// sequential path it does not read the list at all.
func TestGoEthereumTakesItsParallelPath(t *testing.T) {
	w := small(t, "tokens")
	geth := setUp(t, w, entrant{name: gethName})
	j, block := w.jobs[0], geth.blocks[0]
	inflateBalances(block)
	if err := geth.validate(t.Context(), j, block); err == nil {
		t.Error("go-ethereum passed a block whose list was altered")
	}

	blank := block.Header()
	blank.Root, blank.ReceiptHash = common.Hash{}, common.Hash{}
	root, _, err := core.ExecuteStateless(t.Context(), w.config, vm.Config{DisableParallelExecution: true}, block.WithSeal(blank), j.geth)
	if err != nil || root != block.Root() {
		t.Errorf("its sequential path gives the root %s, want %s (error: %v)", root, block.Root(), err)
	}
}

func inflateBalances(block *types.Block) {
	for _, account := range *block.AccessList() {
		for _, change := range account.BalanceChanges {
			change.PostBalance.AddUint64(change.PostBalance, 1)
		}
	}
}
