package node

import (
	"encoding/hex"
	"math/big"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm/program"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/p2p/enode"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/testkit"
)

const release1Commit = "9bab9c5"

// release1 returns the program of release 1: the one that SHALLOWNODE_RELEASE1
// names, or else a build from the repository's history.
func release1(t *testing.T) string {
	if path := os.Getenv("SHALLOWNODE_RELEASE1"); path != "" {
		return path
	}
	if exec.CommandContext(t.Context(), "git", "cat-file", "-e", release1Commit+"^{commit}").Run() != nil {
		t.Skip("this checkout's history lacks release 1: use a full clone, or set SHALLOWNODE_RELEASE1")
	}
	dir := t.TempDir()
	archive := filepath.Join(dir, "source.tar")
	for _, command := range [][]string{
		{"git", "-C", "../..", "archive", "-o", archive, release1Commit},
		{"tar", "-C", dir, "-xf", archive},
		{"go", "-C", dir, "build", "-buildvcs=false", "./cmd/shallownode"},
	} {
		if out, err := exec.CommandContext(t.Context(), command[0], command[1:]...).CombinedOutput(); err != nil {
			t.Fatalf("building release 1: %v\n%s", err, out)
		}
	}
	return filepath.Join(dir, "shallownode")
}

// oldNode is a node of release 1. As a producer it has the last key.
type oldNode struct {
	*child
	role    protocol.Role
	datadir string
	command []string
}

func (f *forge) spawnOld(program string, role protocol.Role, peers ...*enode.Node) *oldNode {
	dir := f.t.TempDir()
	genesisFile, keyFile := filepath.Join(dir, "genesis.json"), filepath.Join(dir, "key")
	if err := f.genesis.Save(genesisFile); err != nil {
		f.t.Fatal(err)
	}
	n := &oldNode{role: role, datadir: filepath.Join(dir, "data")}
	n.command = []string{"node", "--control", "--genesis", genesisFile, "--datadir", n.datadir, "--role", string(role), "--port", "0", "--p2p-port", "0"}
	if role == producer {
		write(f.t, keyFile, hex.EncodeToString(crypto.FromECDSA(testKey("producer", forgeProducers-1))))
		n.command = append(n.command, "--producer-key", keyFile)
	}
	n.child = launch(f.t, program, n.command...)
	n.obey(control.Orders{Peers: peers, Paused: true})
	return n
}

// veteran returns an account of the genesis, and its code, which no other has.
func veteran(i int) (common.Address, []byte) {
	return common.Address{0xc0, byte(i)}, program.New().Sstore(0, 42+i).Bytes()
}

// redeploy mines a block that deploys a veteran's code anew and then calls the
// veteran. We know that code from the deployment, and release 1 does not.
func (f *forge) redeploy(i int) {
	const account = 1
	address, code := veteran(i)
	for _, tx := range []*types.LegacyTx{{Data: program.New().ReturnViaCodeCopy(code).Bytes()}, {To: &address}} {
		tx.Nonce, tx.Gas, tx.GasPrice = f.nonces[account], 200_000, big.NewInt(2*params.GWei)
		f.nonces[account]++
		if err := f.maker.pool.Submit(f.t.Context(), f.sign(account, tx)); err != nil {
			f.t.Fatal(err)
		}
	}
	f.mine()
	if got := f.maker.store.Redeployed(f.maker.ledger.HeadRef()); len(got) != 1 {
		f.t.Fatalf("the block redeployed %d codes, want 1", len(got))
	}
}

// checkSmooth checks that a node joined by a snapshot, unless it has the full
// state, and got by on the first witness of every block.
func checkSmooth(t *testing.T, ask func() status.Status) {
	t.Helper()
	waitFor(t, "a snapshot to be counted", func() bool { s := ask(); return s.Snapshots == 1 || s.Role == string(producer) })
	if s := ask(); s.FullerWitnesses > 0 || s.PeerFaults > 0 {
		t.Errorf("a %s node needed %d fuller witnesses, and dropped %d peers", s.Role, s.FullerWitnesses, s.PeerFaults)
	}
}

// Each line is a node's only connection, so all that it learns crosses that line.
//
//	old stateless ─ maker ─ relay ─ old shallow
//	                  │
//	             old producer ─ new shallow, new stateless
func TestRelease1(t *testing.T) {
	testkit.Long(t)
	program := release1(t)
	f := newForge(t, func(g *genesis.Genesis) {
		for i := range 2 {
			address, code := veteran(i)
			g.Ethereum.Alloc[address] = types.Account{Code: code, Balance: new(big.Int)}
		}
	})
	f.extend(66)
	f.redeploy(0)
	f.extend(3)
	f.maker.Obey(control.Orders{Paused: true})
	follower := func(role protocol.Role, peer *enode.Node) *testNode {
		n := f.add(role)
		n.Obey(control.Orders{Peers: []*enode.Node{peer}})
		f.converge(f.maker.height(), f.maker, n)
		return n
	}
	relay := follower(shallow, f.maker.Enode())

	t.Log("release 1 joins")
	oldProducer, oldShallow := f.spawnOld(program, producer, f.maker.Enode()), f.spawnOld(program, shallow, relay.Enode())
	old := []*oldNode{oldProducer, oldShallow, f.spawnOld(program, stateless, f.maker.Enode())}
	awaitOld := func(height uint64) {
		for _, n := range old {
			n.awaitAgreement(f.maker, height)
		}
	}
	awaitOld(70)

	t.Log("it follows")
	f.redeploy(1)
	f.maker.server.Push(t.Context(), f.maker.ledger.HeadRef(), nil)
	awaitOld(71)

	t.Log("we join it, and follow the blocks that it makes of everyone's transactions")
	joiners := []*testNode{follower(shallow, oldProducer.enode), follower(stateless, oldProducer.enode)}
	txs := []*types.Transaction{f.send(joiners[0], 40), f.send(joiners[1], 41), f.send(&oldShallow.testNode, 42), f.send(relay, 43)}
	waitFor(t, "the transactions to arrive", func() bool {
		var pool struct{ Pending hexutil.Uint }
		return oldProducer.client.Client().Call(&pool, "txpool_status") == nil && int(pool.Pending) == len(txs)
	})
	oldProducer.obey(control.Orders{Peers: enodes(f.maker), StopAt: 72})
	f.converge(72, append(joiners, f.maker, relay)...)
	awaitOld(72)
	if got := f.maker.store.Block(f.ref(72)).Transactions(); len(got) != len(txs) {
		t.Errorf("its block has %d of %d transactions", len(got), len(txs))
	}
	for _, n := range append(joiners, relay) {
		checkSmooth(t, n.Status)
	}
	for _, n := range old {
		checkSmooth(t, n.status)
	}

	t.Log("its data directories open, and their snapshots can be joined")
	for _, n := range old {
		n.orders.Close()
		if err := n.wait(); err != nil {
			t.Fatalf("%v\n%s", err, &n.stderr)
		}
		heir := f.add(n.role, func(c *Config) { c.Datadir = n.datadir })
		got, want := heir.Status(), f.maker.Status()
		if got.HeadHash != want.HeadHash || n.role != stateless && got.CacheDigest != want.CacheDigest || strings.Contains(heir.log.String(), "level=WARN") {
			t.Fatalf("got %+v\nwant %+v\n%s", got, want, heir.log)
		}
		if n.role == shallow {
			heir.Obey(control.Orders{})
			checkSmooth(t, follower(shallow, heir.Enode()).Status)
		}
		heir.stop()
		if out, err := exec.CommandContext(t.Context(), program, n.command...).CombinedOutput(); err == nil || !strings.Contains(string(out), "format 2") {
			t.Errorf("release 1 on the upgraded directory: %v\n%s", err, out)
		}
	}
}
