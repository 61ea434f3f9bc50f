package node

import (
	"encoding/hex"
	"math/big"
	"path/filepath"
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

// spawnOld starts a node of an earlier release. As a producer it has the last key.
func (f *forge) spawnOld(r *release, role protocol.Role, peers ...*enode.Node) *process {
	dir := f.t.TempDir()
	genesisFile, keyFile := filepath.Join(dir, "genesis.json"), filepath.Join(dir, "key")
	testkit.Check(f.t, f.genesis.Save(genesisFile))
	flags := []string{"--genesis", genesisFile, "--role", string(role)}
	if role == producer {
		write(f.t, keyFile, hex.EncodeToString(crypto.FromECDSA(testKey("producer", forgeProducers-1))))
		flags = append(flags, "--producer-key", keyFile)
	}
	p := r.start(f.t, flags...)
	p.obey(control.Orders{Peers: peers, Paused: true})
	return p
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
	s := ask()
	if s.FullerWitnesses > 0 {
		t.Errorf("a %s node needed %d fuller witnesses", s.Role, s.FullerWitnesses)
	}
	if s.PeerFaults > 0 {
		t.Errorf("a %s node dropped %d peers", s.Role, s.PeerFaults)
	}
}

func TestRelease1OnADevnet(t *testing.T) { testOnADevnet(t, release1) }
func TestRelease2OnADevnet(t *testing.T) { testOnADevnet(t, release2) }

// Each line is a node's only connection, so all that it learns crosses that line.
//
//	old stateless ─ maker ─ relay ─ old shallow
//	                  │
//	             old producer ─ new shallow, new stateless
func testOnADevnet(t *testing.T, r *release) {
	testkit.Long(t)
	r.program(t) // to skip before the chain is made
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

	t.Log(r.name, "joins")
	oldProducer, oldShallow := f.spawnOld(r, producer, f.maker.Enode()), f.spawnOld(r, shallow, relay.Enode())
	old := []*process{oldProducer, oldShallow, f.spawnOld(r, stateless, f.maker.Enode())}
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
	if got := must(f.maker.client.BlockByNumber(t.Context(), big.NewInt(72)))(t).Transactions(); len(got) != len(txs) {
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
		role := protocol.Role(n.status().Role)
		n.quit()
		heir := f.add(role, func(c *Config) { c.Datadir = n.datadir })
		checkOpenedCleanly(t, heir.log)
		got, want := heir.Status(), f.maker.Status()
		if got.HeadHash != want.HeadHash {
			t.Fatalf("%s opens at block %d, %s, want %s", heir.name, got.Height, got.HeadHash, want.HeadHash)
		}
		if role != stateless && got.CacheDigest != want.CacheDigest {
			t.Fatalf("%s opens with the digest %s, want %s", heir.name, got.CacheDigest, want.CacheDigest)
		}
		if role == shallow {
			heir.Obey(control.Orders{})
			checkSmooth(t, follower(shallow, heir.Enode()).Status)
		}
		heir.stop()
		n.checkShutOut()
	}
}
