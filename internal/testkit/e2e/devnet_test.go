//go:build unix

package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/ethereum/go-ethereum/consensus/beacon"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/testkit"
)

// summary spells out the names that scripts rely on.
type summary struct {
	Converged    bool `json:"converged"`
	Height       int  `json:"height"`
	Forks        int  `json:"forks"`
	Reorgs       int  `json:"reorgs"`
	Transactions int  `json:"transactions"`
	Acknowledged int  `json:"acknowledged"`
	Faults       int  `json:"faults"`
	Nodes        []struct {
		Name         string `json:"name"`
		Role         string `json:"role"`
		HeadHash     string `json:"head_hash"`
		StateRoot    string `json:"state_root"`
		CacheDigest  string `json:"cache_digest"`
		Accesses     int    `json:"accesses"`
		Hits         int    `json:"hits"`
		WitnessBytes int    `json:"witness_bytes"`
	} `json:"nodes"`
}

// wantConverged expects the run to end well, with these many nodes agreed at a height.
func (r *run) wantConverged(nodes, height int) (s summary) {
	r.t.Helper()
	r.wantExit(0)
	check(r.t, json.Unmarshal([]byte(r.stdout.String()), &s))
	if !s.Converged || s.Height != height || len(s.Nodes) != nodes {
		r.t.Fatalf("want %d nodes converged at height %d", nodes, height)
	}
	for _, node := range s.Nodes {
		first := s.Nodes[0]
		if node.HeadHash != first.HeadHash || node.StateRoot != first.StateRoot || node.CacheDigest != first.CacheDigest && node.Role != "stateless" {
			r.t.Errorf("%s differs from %s", node.Name, first.Name)
		}
	}
	return s
}

func TestRunResumeAndExport(t *testing.T) {
	testkit.Long(t)
	dir := filepath.Join(t.TempDir(), "a network")
	first := startDevnet(t, "--datadir", dir, "--shallow", "1", "--blocks", "30", "--json").wantConverged(5, 30)
	shallow, stateless := first.Nodes[3], first.Nodes[4]
	if shallow.Name != "shallow-0" || shallow.Hits == 0 || shallow.Hits >= shallow.Accesses || stateless.Hits != 0 {
		t.Errorf("want some hits on the shallow node and none on the stateless one")
	}
	if shallow.WitnessBytes == 0 || shallow.WitnessBytes >= stateless.WitnessBytes {
		t.Errorf("the shallow node received %d bytes of witnesses, the stateless one %d", shallow.WitnessBytes, stateless.WitnessBytes)
	}

	start(t, "devnet", "--port", "0", "--datadir", dir, "--cache", "7").wantRefusal("--cache is 7, but was 200", "--datadir")
	reached := start(t, "devnet", "--port", "0", "--datadir", dir, "--blocks", "20", "--json").wantConverged(5, 30)
	if reached.Nodes[0].HeadHash != first.Nodes[0].HeadHash || reached.Nodes[0].CacheDigest != first.Nodes[0].CacheDigest {
		t.Error("the network came back with another head or cache")
	}
	resumed := start(t, "devnet", "--port", "0", "--datadir", dir, "--shallow", "2", "--blocks", "45", "--json").wantConverged(6, 45)
	if first.Transactions == 0 || resumed.Transactions <= first.Transactions {
		t.Errorf("%d transactions, and %d after resuming", first.Transactions, resumed.Transactions)
	}

	export := filepath.Join(dir, "chain.rlp")
	start(t, "export", "--datadir", filepath.Join(dir, "producer-0"), export).wantExit(0)
	head, transactions := importIntoGeth(t, filepath.Join(dir, "genesis.json"), export)
	if head.Hash().Hex() != resumed.Nodes[0].HeadHash || transactions != resumed.Transactions {
		t.Errorf("go-ethereum reached %v with %d transactions", head.Hash(), transactions)
	}
}

// importIntoGeth uses none of our code.
func importIntoGeth(t *testing.T, genesisPath, exportPath string) (head *types.Header, transactions int) {
	text, err := os.ReadFile(genesisPath)
	check(t, err)
	var genesis core.Genesis
	check(t, json.Unmarshal(text, &genesis))
	chain, err := core.NewBlockChain(rawdb.NewMemoryDatabase(), &genesis, beacon.New(ethash.NewFaker()), nil)
	check(t, err)
	defer chain.Stop()
	file, err := os.Open(exportPath)
	check(t, err)
	defer file.Close()
	for stream := rlp.NewStream(file, 0); ; {
		var block types.Block
		err := stream.Decode(&block)
		if errors.Is(err, io.EOF) {
			return chain.CurrentBlock(), transactions
		}
		check(t, err)
		if block.NumberU64() > 0 {
			_, err = chain.InsertChain(types.Blocks{&block})
			check(t, err)
			transactions += len(block.Transactions())
		}
	}
}

func TestTenProducers(t *testing.T) {
	testkit.Long(t)
	s := startDevnet(t, "--producers", "10", "--shallow", "1", "--tps", "10", "--blocks", "40", "--json").wantConverged(12, 40)
	// Two slots in five that have a winner have several: 40 without come once in 10^9 runs.
	if s.Forks == 0 || s.Reorgs == 0 {
		t.Errorf("%d forks and %d reorganisations, want some", s.Forks, s.Reorgs)
	}
}

func TestChaos(t *testing.T) {
	testkit.Long(t)
	s := startDevnet(t, "--chaos", "--seed", "3", "--retain", "5", "--blocks", "45", "--json").wantConverged(6, 45)
	if s.Faults < 3 || s.Acknowledged == 0 || s.Transactions < s.Acknowledged {
		t.Errorf("%d faults, %d transactions acknowledged, %d on the chain", s.Faults, s.Acknowledged, s.Transactions)
	}
}

// awaitAgreement asks the nodes themselves, until all share a head above a height.
func (r *run) awaitAgreement(above uint64) {
	r.t.Helper()
	eventually(r.t, "all nodes agree", func() bool {
		var first status.Status
		for i, node := range r.view().Nodes {
			client, err := rpc.Dial(node.RPC)
			check(r.t, err)
			var s status.Status
			err = client.CallContext(r.t.Context(), &s, "shallow_status")
			client.Close()
			if i == 0 {
				first = s
			}
			if err != nil || s.Height <= above || s.HeadHash != first.HeadHash {
				return false
			}
			if s.CacheDigest != first.CacheDigest && s.Role != "stateless" {
				r.t.Fatalf("%s has another cache at block %d", node.Name, s.Height)
			}
		}
		return true
	})
}

func (r *run) awaitBlocks(name string, blocks uint64) {
	r.t.Helper()
	height := r.node(name).Height + blocks
	eventually(r.t, fmt.Sprintf("%s reaches block %d", name, height), func() bool { return r.node(name).Height >= height })
}

func TestEachRoleSurvivesKillAndRestart(t *testing.T) {
	testkit.Long(t)
	r := startDevnet(t, "--producers", "2", "--shallow", "1").ready()
	r.awaitAgreement(3)
	for _, name := range []string{"producer-1", "shallow-0", "stateless-0"} {
		before := r.node(name)
		r.signal(name, syscall.SIGKILL)
		eventually(t, name+" is seen to be down", func() bool { return r.node(name).State == "down" })
		r.awaitBlocks("producer-0", 3)
		r.control("restart", fmt.Sprintf(`{"node": %q}`, name))
		r.awaitAgreement(r.view().Height)
		if after := r.node(name); after.PID == before.PID {
			t.Errorf("%s has the same process as before", name)
		}
	}
}

func TestPartitionsHeal(t *testing.T) {
	testkit.Long(t)
	const retain = 8
	r := startDevnet(t, "--producers", "2", "--retain", strconv.Itoa(retain)).ready()
	for _, blocks := range []uint64{3, 2 * retain} {
		r.control("partition", `{"nodes": ["producer-1", "shallow-1"]}`)
		eventually(t, "the partition holds", func() bool { return r.node("shallow-1").Peers == 1 && r.node("producer-1").Peers == 1 })
		r.awaitBlocks("shallow-1", blocks)
		if r.node("shallow-1").Head == r.node("shallow-0").Head {
			t.Fatal("the two sides have one head")
		}
		r.control("heal", `{}`)
		r.awaitAgreement(r.view().Height)
	}
}

func TestFirstScreenAndCtrlC(t *testing.T) {
	testkit.Long(t)
	r := startDevnet(t).ready()
	blockLine := regexp.MustCompile(`(?m)^ +3 +producer-\d +\d+ +[\d.]+% +[\d.]+ K?B +[\d.]+ K?B +[\d.]+% +\d+`)
	eventually(t, "block 3 is shown", func() bool { return blockLine.MatchString(r.stdout.String()) })
	nodes := r.view().Nodes
	for _, want := range []string{"31337", "test junk", "keys are public", "block.timestamp", "0xa0Ee7A142d267C1f36714E4a8F75612F20a79720", nodes[5].RPC} {
		if !strings.Contains(r.stdout.String(), want) {
			t.Errorf("the first screen lacks %q", want)
		}
	}
	// A terminal signals the whole process group.
	check(t, syscall.Kill(-r.cmd.Process.Pid, syscall.SIGINT))
	r.wantExit(0)
	for _, node := range nodes {
		if alive(node.PID) {
			t.Errorf("%s outlived the devnet", node.Name)
		}
	}
	if left, _ := os.ReadDir(r.tmp); len(left) > 0 || r.stderr.String() != "" {
		t.Errorf("left %v behind, and said %q", left, &r.stderr)
	}
}

func TestNoNodeOutlivesAKilledDevnet(t *testing.T) {
	testkit.Long(t)
	dir := t.TempDir()
	r := startDevnet(t, "--datadir", dir).ready()
	r.awaitAgreement(4)
	view := r.view()
	check(t, r.cmd.Process.Kill())
	for _, node := range view.Nodes {
		eventually(t, node.Name+" has gone", func() bool { return !alive(node.PID) })
	}
	// The killed run may have got a little further than it was seen.
	height := int(view.Height) + 15
	again := startDevnet(t, "--datadir", dir, "--blocks", strconv.Itoa(height), "--json")
	again.wantConverged(6, height)
	if regexp.MustCompile(`(?m)^ +1 +producer`).MatchString(again.stderr.String()) {
		t.Error("the network began again at block 1")
	}
}

func TestInterruptedRunFails(t *testing.T) {
	testkit.Long(t)
	r := startDevnet(t, "--producers", "1", "--shallow", "0", "--stateless", "0", "--blocks", "100000").ready()
	check(t, r.cmd.Process.Signal(syscall.SIGTERM))
	r.wantRefusal("interrupted at height")
}

func TestEndlessRunReportsWhenStopped(t *testing.T) {
	testkit.Long(t)
	r := startDevnet(t, "--producers", "1", "--shallow", "0", "--stateless", "0", "--tps", "0", "--json").ready()
	r.awaitBlocks("producer-0", 2)
	check(t, r.cmd.Process.Signal(os.Interrupt))
	r.wantExit(0)
	var s summary
	check(t, json.Unmarshal([]byte(r.stdout.String()), &s))
	if s.Height < 2 || s.Transactions != 0 || s.Forks != 0 {
		t.Errorf("height %d, %d transactions, %d forks; want 2 or more, and none of either", s.Height, s.Transactions, s.Forks)
	}
}

func TestCrashFailsTheRun(t *testing.T) {
	testkit.Long(t)
	r := startDevnet(t, "--producers", "1", "--stateless", "0", "--blocks", "100000").ready()
	// On this signal a Go program ends as it does in a panic.
	r.signal("shallow-1", syscall.SIGQUIT)
	r.wantRefusal("shallow-1 crashed")
}

func TestRefusals(t *testing.T) {
	testkit.Long(t)
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer taken.Close()
	port := strconv.Itoa(taken.Addr().(*net.TCPAddr).Port)
	startDevnet(t, "--port", port).wantRefusal("port "+port+" is in use", "--port")

	for _, flag := range []string{"--producers=0", "--shallow=-1", "--stateless=99", "--accounts=0", "--tps=NaN", "--retain=0", "--block-time=1us", "--port=65535",
		"--bandwidth=10MB", "--bandwidth=1kbit", "--latency=50", "--degree=1", "--degree=6",
		"--chain-id=0", "--host=", "--mnemonic=too few words", "--alloc=missing.json"} {
		name, _, _ := strings.Cut(flag, "=")
		startDevnet(t, flag).wantRefusal(name)
	}

	dir := t.TempDir()
	path, text := filepath.Join(dir, "genesis.json"), []byte("{\n\"config\": oops")
	check(t, os.WriteFile(path, text, 0o644))
	startDevnet(t, "--datadir", dir).wantRefusal("genesis.json:2")
	startDevnet(t, "--datadir", path).wantRefusal("--datadir", "not a directory")
	if after, _ := os.ReadFile(path); string(after) != string(text) {
		t.Error("the user's file was changed")
	}
}
