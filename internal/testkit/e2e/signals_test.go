//go:build unix

package e2e

import (
	"encoding/json"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/endpoint"
)

// serveThreeBlocks returns an endpoint's URL, and the file of its genesis.
func serveThreeBlocks(t *testing.T) (url, genesisFile string) {
	genesis := &core.Genesis{Config: params.AllEthashProtocolChanges, Difficulty: params.GenesisDifficulty, Alloc: types.GenesisAlloc{common.Address{1}: {Balance: big.NewInt(1)}}}
	disk, blocks, _ := core.GenerateChainWithGenesis(genesis, ethash.NewFaker(), 3, nil)
	node := &endpoint.Node{Rules: genesis.Config, Disk: disk, Blocks: append([]*types.Block{genesis.ToBlock()}, blocks...)}
	genesisFile = filepath.Join(t.TempDir(), "genesis.json")
	check(t, os.WriteFile(genesisFile, testkit.Must(json.Marshal(genesis))(t), 0o644))
	return endpoint.Serve(t, node.Handler(t), endpoint.Settings{}).URL, genesisFile
}

func namesIn(t *testing.T, dir string) (names []string) {
	for _, entry := range testkit.Must(os.ReadDir(dir))(t) {
		names = append(names, entry.Name())
	}
	return names
}

func TestABurstOfSignalsKeepsTheResults(t *testing.T) {
	testkit.Long(t)
	url, genesis := serveThreeBlocks(t)
	out, saved := t.TempDir(), t.TempDir()
	r := start(t, "replay", "--json", "--rpc", url, "--genesis", genesis, "--from", "1", "--follow", "--csv", filepath.Join(out, "rows.csv"), "--save", saved)
	eventually(t, "block 3 is validated", func() bool {
		r.wantRunning()
		return strings.Contains(r.stderr.String(), "block=3 ")
	})
	began := time.Now()
	for ; time.Since(began) < 20*time.Millisecond; time.Sleep(100 * time.Microsecond) {
		_ = r.cmd.Process.Signal(os.Interrupt) // it may have ended
	}
	if time.Since(began) > 250*time.Millisecond {
		t.Skip("the machine is too busy to send signals together")
	}
	followed := r.wantReplayed()
	if names := namesIn(t, out); followed.Blocks != 3 || !slices.Equal(names, []string{"rows.csv"}) {
		t.Errorf("%d blocks were reported, and the folder has %q", followed.Blocks, names)
	}
	if again := start(t, "replay", "--json", saved).wantReplayed(); again != followed {
		t.Errorf("the saved folder alone gives %+v, and the endpoint gave %+v", again, followed)
	}
}

func TestALaterSignalEndsTheProcessAndLeavesNoHiddenFile(t *testing.T) {
	testkit.Long(t)
	// The report is begun first. Then opening a pipe that nobody reads blocks for good.
	out, pipe := t.TempDir(), filepath.Join(t.TempDir(), "rows.csv")
	check(t, syscall.Mkfifo(pipe, 0o600))
	r := start(t, "replay", "--report", filepath.Join(out, "report.html"), "--csv", pipe)
	t.Cleanup(func() { _ = r.cmd.Process.Kill() }) // it has ended, unless the test failed
	eventually(t, "the report is begun", func() bool {
		r.wantRunning()
		return len(namesIn(t, out)) > 0
	})
	eventually(t, "the process has ended", func() bool { return r.cmd.Process.Signal(os.Interrupt) != nil })
	r.wantExit(130)
	if names := namesIn(t, out); len(names) > 0 {
		t.Errorf("%q was left behind", names)
	}
}
