package node

import (
	"encoding/json"
	"flag"
	"math/big"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/export"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/protocol"
)

// Each sample in testdata was written by the release of its format, and is never written again.
var newSamples = flag.String("write-datadirs", "", "write sample data directories of the present format under this `directory`, and open those")

// expectation is what a sample holds.
type expectation struct {
	Head, Digest, Included, Waiting common.Hash
	Balance                         *big.Int `json:",omitempty"` // of a producer's first test account
}

func TestFormat1ShallowDatadir(t *testing.T) { testShallowSample(t, "format1") }
func TestFormat2ShallowDatadir(t *testing.T) { testShallowSample(t, "format2") }

func testShallowSample(t *testing.T, name string) {
	_, n, _ := openSample(t, name, shallow, 72)
	if oldest := n.store.Oldest(); oldest != 65 {
		t.Errorf("holds blocks from %d, want those after the snapshot of block 64", oldest)
	}
}

func TestFormat1ProducerDatadir(t *testing.T) {
	const height = 34
	net, n, want := openSample(t, "format1-producer", producer, height)
	if balance := must(n.client.BalanceAt(t.Context(), addressOf(testKey("account", 0)), nil))(t); balance.Cmp(want.Balance) != 0 {
		t.Errorf("the balance is %d, want %d", balance, want.Balance)
	}
	net.grow(height+1, nil, n)
	if receipt := must(n.client.TransactionReceipt(t.Context(), want.Waiting))(t); receipt.BlockNumber.Uint64() != height+1 {
		t.Errorf("the waiting transaction is in block %d", receipt.BlockNumber)
	}
	n.stop()
	path := filepath.Join(t.TempDir(), "chain.rlp.gz")
	must(export.Chain(t.Context(), n.config.Datadir, path))(t)
	if head := importWithGoEthereum(t, net.genesis.Ethereum, path); head.Hash() != n.ledger.HeadRef().Hash || head.ParentHash != want.Head {
		t.Errorf("go-ethereum got to block %d, whose parent is %s", head.Number, head.ParentHash)
	}
}

// openSample starts a node on a copy of a sample, and checks what every role must find there.
func openSample(t *testing.T, name string, role protocol.Role, height int) (net *testNet, n *testNode, want expectation) {
	net, sample, dir := newTestNet(t, 1), filepath.Join("testdata", name), t.TempDir()
	if *newSamples != "" {
		sample = filepath.Join(*newSamples, name)
		writeSample(t, sample, role, height)
	}
	if err := os.CopyFS(dir, os.DirFS(sample)); err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal(must(os.ReadFile(filepath.Join(dir, "expected.json")))(t), &want); err != nil {
		t.Fatal(err)
	}
	net.genesis = must(genesis.Load(filepath.Join(dir, "genesis.json")))(t)
	n = net.add(role, func(c *Config) { c.Datadir = filepath.Join(dir, string(role)) })
	checkOpenedCleanly(t, n.log)
	if got := n.Status().HeadHash; got != want.Head {
		t.Errorf("the head is %s, want %s", got, want.Head)
	}
	if got := n.Status().CacheDigest; got != want.Digest {
		t.Errorf("the digest is %s, want %s", got, want.Digest)
	}
	if receipt := must(n.client.TransactionReceipt(t.Context(), want.Included))(t); receipt.Status != 1 {
		t.Errorf("the included transaction has the receipt %+v", receipt)
	}
	if _, pending, err := n.client.TransactionByHash(t.Context(), want.Waiting); !pending {
		t.Errorf("the waiting transaction is not pending: %v", err)
	}
	return net, n, want
}

// checkOpenedCleanly checks that a node warned of nothing while it opened its data
// directory. One that cannot read a checkpoint or its full state warns, and may still
// get to the right head from the genesis. Later warnings are about its surroundings.
func checkOpenedCleanly(t *testing.T, log *logBuffer) {
	t.Helper()
	const started = "msg=Started"
	log.await(t, started)
	if opening, _, _ := strings.Cut(log.String(), started); strings.Contains(opening, "level=WARN") {
		t.Errorf("the data directory opened with a warning:\n%s", opening)
	}
}

func writeSample(t *testing.T, dir string, role protocol.Role, height int) {
	f := &forge{testNet: &testNet{t: t, genesis: testGenesis(t, forgeProducers, time.Second)}}
	f.genesis.Ethereum.Timestamp = 1_700_000_000 // past, by any clock that opens the sample
	datadir := filepath.Join(dir, string(role))
	n := f.add(role, func(c *Config) { c.Datadir = datadir })
	var want expectation
	if role == producer {
		f.maker = n
		f.extend(height)
		want.Balance = must(n.client.BalanceAt(t.Context(), addressOf(testKey("account", 0)), nil))(t)
	} else {
		f.maker = f.add(producer)
		f.extend(height)
		n.Obey(control.Orders{})
		f.catchUp(n)
	}
	want.Head, want.Digest, want.Included = f.maker.Status().HeadHash, f.maker.Status().CacheDigest, f.sent[len(f.sent)-1]
	want.Waiting = f.send(n, 1).Hash()
	f.restart(n) // turns the journals into tables
	n.stop()
	write(t, filepath.Join(dir, "expected.json"), string(must(json.MarshalIndent(want, "", "  "))(t))+"\n")
	if err := f.genesis.Save(filepath.Join(dir, "genesis.json")); err != nil {
		t.Fatal(err)
	}
	for path := range contents(t, datadir) {
		switch filepath.Base(path) {
		case "nodekey", "LOG.old", "LOCK", "FLOCK", "CURRENT.bak":
			os.Remove(path)
		case "CURRENT":
			os.Remove(filepath.Join(filepath.Dir(path), "LOG"))
		}
	}
}
