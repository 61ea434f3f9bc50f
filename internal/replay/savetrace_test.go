package replay

import (
	"bytes"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus/beacon"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	gethstate "github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/formats/blockfile"
	"github.com/shallownode/shallownode/internal/formats/network"
	"github.com/shallownode/shallownode/internal/formats/trace"
)

// readBack returns the blocks of a saved trace.
func readBack(t *testing.T, saved io.Reader) (blocks []*trace.Block, err error) {
	read, err := trace.OpenPaths(t.Context(), []string{"-"}, saved)
	if err != nil {
		return nil, err
	}
	defer read.Close()
	for b, err := range read.Blocks() {
		blocks = append(blocks, must(b, err))
	}
	return blocks, nil
}

func TestSavedTraceIsTheTrace(t *testing.T) {
	var saved bytes.Buffer
	blocks, settings := randomTrace(1, 20, 30), lru(10)
	settings.Warmup = 5
	for _, b := range blocks[10:] {
		b.Sequence = nil // as of an access list
	}
	run := newRun(settings)
	run.SaveTrace(&saved)
	must(run.trace(t.Context(), blocksOf(blocks), traceTraits{blocks: len(blocks)}))
	same := func(a, b *trace.Block) bool {
		return a.Number == b.Number && slices.Equal(a.Accesses, b.Accesses)
	}
	if got := must(readBack(t, &saved)); !slices.EqualFunc(got, blocks, same) {
		t.Errorf("got %v, want %v", got, blocks)
	}
}

// gethsOp tells what a block did to a key from go-ethereum's states around it.
func gethsOp(before, after *gethstate.StateDB, key trace.Key) trace.Op {
	a := key.Address
	changed := before.GetNonce(a) != after.GetNonce(a) || !before.GetBalance(a).Eq(after.GetBalance(a)) || before.GetCodeHash(a) != after.GetCodeHash(a)
	gone := !after.Exist(a)
	if key.IsSlot {
		changed, gone = before.GetState(a, key.Slot) != after.GetState(a, key.Slot), after.GetState(a, key.Slot) == common.Hash{}
	}
	switch {
	case !changed:
		return trace.Read
	case gone:
		return trace.Delete
	}
	return trace.Write
}

func TestSavedTraceOfAChainHasGoEthereumsWrites(t *testing.T) {
	const dir = "../../testdata/chain"
	var saved bytes.Buffer
	run := newRun(lru(20))
	run.SaveTrace(&saved)
	summary := must(run.Files(t.Context(), []string{dir}, nil, nil))
	blocks := must(readBack(t, &saved))
	if again := replayTrace(t, lru(20), blocks); again.Accesses != summary.Accesses || again.Hits != summary.Hits || again.Transactions != summary.Transactions {
		t.Errorf("the trace gives %+v, and the chain %+v", again.Result, summary.Result)
	}

	geth := must(core.NewBlockChain(rawdb.NewMemoryDatabase(), must(network.ReadGenesis(dir+"/genesis.json")), beacon.New(ethash.NewFaker()), nil))
	defer geth.Stop()
	encoded := rlp.NewStream(bytes.NewReader(must(os.ReadFile(dir+"/chain.rlp"))), 0)
	type kind struct {
		op     trace.Op
		isSlot bool
	}
	seen := make(map[kind]bool)
	for _, b := range blocks {
		before, block := must(geth.State()), new(types.Block)
		must(0, encoded.Decode(block))
		must(geth.InsertChain(types.Blocks{block}))
		after := must(geth.State())
		for _, access := range b.Accesses {
			if want := gethsOp(before, after, access.Key); access.Op != want {
				t.Errorf("block %d: got %+v, want the operation %d", b.Number, access, want)
			}
			seen[kind{access.Op, access.IsSlot}] = true
		}
	}
	if len(seen) != 6 {
		t.Errorf("the chain has only %v", seen)
	}
}

func TestSavedBranchesAreNotMerged(t *testing.T) {
	n := newNetwork(t)
	save := func(names string) ([]*trace.Block, error) {
		var saved bytes.Buffer
		dir, run := t.TempDir(), newRun(lru(10))
		for name := range strings.FieldsSeq(names) {
			must(0, blockfile.Save(dir, n.pairs[name]))
		}
		run.SaveTrace(&saved)
		must(run.Files(t.Context(), []string{dir}, nil, n.genesis))
		return readBack(t, &saved)
	}
	same := func(a, b *trace.Block) bool { return slices.Equal(a.Accesses, b.Accesses) }
	if got, want := must(save("a2 a3 b3 b4")), must(save("a2 b3 b4")); !slices.EqualFunc(got, want, same) {
		t.Errorf("got %v, want the longer branch, %v", got, want)
	}
	if _, err := save("a2 a3 b3"); err == nil {
		t.Error("two blocks of one height were read as one")
	}
}
