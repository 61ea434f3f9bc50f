package node

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	spec "github.com/ethereum/go-ethereum/beacon/engine"
	"github.com/ethereum/go-ethereum/consensus/beacon"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// pastTheLimit is a number of contracts whose code is past the default --max-witness.
const pastTheLimit = 2800

// producer ── shallow ── late shallow, late stateless
//
//	└──────── stateless
func TestDevnetGetsPastALargeWitness(t *testing.T) {
	testkit.Long(t)
	f := newForge(t, longSlots, withContracts(pastTheLimit))
	f.maker.Obey(control.Orders{Paused: true})
	first, other := f.victim(shallow), f.victim(stateless)
	f.extend(1)
	f.submit(f.maker, f.heavyCall(1, 0, sweep{sizeSweeper, 0, pastTheLimit}, 0))
	f.nonces[1]++
	if heavy := f.mine(); heavy.GasUsed() < pastTheLimit*params.ColdAccountAccessCostEIP2929 {
		t.Fatalf("the block used %d gas", heavy.GasUsed())
	}
	f.extend(1)
	for _, n := range []*testNode{first, other} {
		n.Obey(control.Orders{Peers: enodes(f.maker), Paused: true})
	}
	f.converge(3, f.maker, first, other)
	if s, size := first.Status(), uint64(pastTheLimit*params.MaxCodeSize); s.WireBytes < size*99/100 || s.WireBytes > size*102/100 {
		t.Errorf("%d bytes were sent, for %d of code", s.WireBytes, size)
	}

	// A peer that cannot fetch parts gets the witness whole, if it has room for it.
	query := protocol.GetWitness{Block: f.ref(2), Kind: protocol.Stripped}
	if witness, withheld := first.server.Witness(t.Context(), query, protocol.Version2); witness != nil || withheld <= protocol.DefaultWitnessLimit {
		t.Errorf("past the limit, %d bytes are sent and %d withheld", len(witness), withheld)
	}
	query.Limit = 2 * protocol.DefaultWitnessLimit
	encoded, _ := first.server.Witness(t.Context(), query, protocol.Version2)
	parent, _ := first.ledger.State(f.ref(1).Hash)
	if _, index, err := proof.OpenWitness(encoded, int(query.Limit)); err != nil {
		t.Error(err)
	} else if _, err := parent.Validate(t.Context(), f.maker.store.Block(f.ref(2)), index); err != nil {
		t.Error(err)
	}

	f.checkNoFaults()
	f.maker.stop()
	for _, n := range []*testNode{first, other} {
		if f.restart(n); n.height() != 3 {
			t.Fatalf("%s starts again at block %d", n.name, n.height())
		}
	}
	first.Obey(control.Orders{})
	lateShallow, lateStateless := f.victim(shallow), f.victim(stateless)
	for _, n := range []*testNode{lateShallow, lateStateless} {
		n.Obey(control.Orders{Peers: enodes(first)})
	}
	f.converge(3, first, lateShallow, lateStateless)
}

// The upstream is a stock go-ethereum, whose answer has 280 MB.
func TestProviderGetsPastALargeWitnessUnderAmsterdam(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	const contracts = 2 * pastTheLimit
	g := realGenesis(func(c *params.ChainConfig) { c.AmsterdamTime = new(uint64(0)) })
	maps.Copy(g.Ethereum.Alloc, sweptAccounts(contracts))
	net := newRealNet(t, g, 1)
	provider, follower := net.addProvider(withEngine), net.add(protocol.Shallow, withEngine)
	follower.dial(t, provider)
	clients := []consensusClient{provider.engine(t), follower.engine(t)}
	net.geth.grow(1, clients...)

	var heavy payload
	made, _ := core.GenerateChain(g.Ethereum.Config, net.geth.head.Block, beacon.New(ethash.NewFaker()), net.geth.states, 1, func(_ int, b *core.BlockGen) {
		b.SetPoS()
		for i := range 2 {
			key := testKey("account", i)
			data := sweep{sizeSweeper, i * pastTheLimit, pastTheLimit}.data(b.TxNonce(addressOf(key)))
			data.Gas = params.MaxTxGas // the fork has its own prices
			b.AddTxWithChain(net.geth.eth.BlockChain(), types.MustSignNewTx(key, b.Signer(), data))
		}
		heavy.requests = b.ConsensusLayerRequests()
	})
	heavy.Block, net.geth.head.Block, net.geth.head.requests = made[0], made[0], heavy.requests
	for _, client := range slices.Concat([]consensusClient{net.geth.consensusClient}, clients) {
		client.advance(heavy)
	}
	net.geth.grow(1, clients...)
	if s := follower.Status(); s.WitnessBytes < contracts*(params.MaxCodeSize-7) || s.CacheDigest != provider.Status().CacheDigest || len(s.Skipped) > 0 {
		t.Errorf("the status is %+v", s)
	}
	if calls := net.road.count(witnessMethod); calls != 3 {
		t.Errorf("3 blocks took %d witnesses from the upstream", calls)
	}
}

// TestHeavyBlocks is BenchmarkHeavyBlock at a fifth of the size, with all sorts of
// reading in one chain.
func TestHeavyBlocks(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	const count = 4500
	light := []sweep{{paySweeper, 0, 10}}
	w := newHeavyWorld(t, workingTree.program(t), light,
		[]sweep{{sizeSweeper, 0, count}},
		[]sweep{{callSweeper, 0, count}, {callSweeper, 0, count / 3}, {balanceSweeper, 0, count}, {slotSweeper, 0, count}},
		light)
	provider := w.start(t.TempDir(), nil)
	follower, stateless := w.start(t.TempDir(), provider), w.start(t.TempDir(), provider, "--role=stateless")
	w.advance(0, 2, provider, follower, stateless)
	late := w.start(t.TempDir(), provider) // it starts afresh, and so needs a full witness
	w.advance(2, 4, provider, follower, stateless, late)
	for _, n := range []*heavyNode{provider, follower, stateless} {
		w.check(n)
	}
	if got := late.status().Origin; got != w.blocks[1].NumberU64() && got != w.blocks[0].NumberU64()-1 {
		t.Errorf("the late node has the origin %d", got)
	}
	w.check(w.restart(follower, provider))
	w.check(w.restart(provider, nil))
}

// BenchmarkHeavyBlock reports the peak resident sizes of a provider and a follower,
// as the real program with default settings, over a block of 60 million gas that only
// reads cold state, and over a restart after it. It needs Linux, and 4 GB of its own.
//
// 24 blocks fill the caches first. Each pays 1,600 cold accounts and reads 1 MB of code.
func BenchmarkHeavyBlock(b *testing.B) {
	const warmUp, accounts, contracts = 24, 1600, 40
	program := filepath.Join(b.TempDir(), "shallownode")
	if err := exec.Command("go", "build", "-o", program, "../../cmd/shallownode").Run(); err != nil {
		b.Fatal(err)
	}
	var plan [][]sweep
	for i := range warmUp + 1 {
		plan = append(plan, []sweep{{paySweeper, i * accounts, accounts}, {sizeSweeper, i * contracts, contracts}})
	}
	for _, c := range []struct {
		name string
		full []sweep
	}{
		{"code", sizeSweeper.fullBlock(len(plan) * contracts)},
		{"calls", callSweeper.fullBlock(len(plan) * contracts)},
		{"accounts", balanceSweeper.fullBlock(len(plan) * accounts)},
		{"slots", slotSweeper.fullBlock(0)},
	} {
		b.Run(c.name, func(b *testing.B) {
			w := newHeavyWorld(b, program, slices.Insert(slices.Clone(plan), warmUp, c.full)...)
			provider := w.start(b.TempDir(), nil)
			follower := w.start(b.TempDir(), provider)
			w.advance(0, warmUp, provider, follower)
			b.ReportMetric(follower.peak(), "follower-before-MB")
			b.ReportMetric(w.advance(warmUp, warmUp+1, provider).Seconds(), "provider-s")
			b.ReportMetric(w.advance(warmUp, warmUp+1, follower).Seconds(), "follower-s")
			w.advance(warmUp+1, warmUp+2, provider, follower)
			for _, n := range []*heavyNode{follower, provider} {
				w.check(n)
				name := map[*heavyNode]string{follower: "follower", provider: "provider"}[n]
				b.ReportMetric(n.peak(), name+"-MB")
				n = w.restart(n, n.provider)
				w.check(n)
				b.ReportMetric(n.peak(), name+"-restart-MB")
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(w.blocks[warmUp].GasUsed())/1e6, "Mgas")
			b.ReportMetric(float64(w.blocks[warmUp].witness.Size())/1e6, "full-witness-MB")
		})
	}
}

// heavyWorld is an upstream that has a heavy chain, for nodes that are processes.
type heavyWorld struct {
	t       testing.TB
	program string
	flags   []string
	blocks  []recorded
	url     string
	asked   func(block int) int // for its witness
	digest  string              // of the last block's cache
}

func newHeavyWorld(t testing.TB, program string, plan ...[]sweep) *heavyWorld {
	g := realGenesis(nil)
	return newWorldOf(t, program, g, heavyChain(t, g.Ethereum, 7, plan...))
}

func newWorldOf(t testing.TB, program string, g *genesis.Genesis, blocks []recorded) *heavyWorld {
	dir := t.TempDir()
	secret, genesisFile := filepath.Join(dir, "jwt.hex"), filepath.Join(dir, "genesis.json")
	for path, content := range map[string][]byte{secret: fmt.Appendf(nil, "%x", testSecret), genesisFile: must(json.Marshal(g.Ethereum))(t)} {
		if err := os.WriteFile(path, content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	w := &heavyWorld{t: t, program: program, blocks: blocks}
	w.flags = []string{"node", "--control", "--genesis", genesisFile, "--port=0", "--p2p-port=0", "--jwt-secret", secret}
	w.url, w.asked = recording{g.Ethereum.Config.ChainID.Uint64(), w.blocks}.stream(t)

	// The library, with every witness whole in memory, says what the cache must be.
	first := w.blocks[0].witness.Headers[0]
	state := must(chain.NewState(g.Ethereum.Config, must(statecache.New(statecache.DefaultSettings(), "", first.Root))(t), first))(t)
	for _, block := range w.blocks {
		state = must(state.Validate(t.Context(), block.Block, block.witness.Index()))(t).State
	}
	w.digest = state.Cache().Digest().Hex()
	return w
}

type heavyNode struct {
	*child
	consensus consensusClient
	provider  *heavyNode // nil if it is one
	datadir   string
	flags     []string
}

// start runs a provider, or with one a follower.
func (w *heavyWorld) start(datadir string, provider *heavyNode, flags ...string) *heavyNode {
	port, orders := strconv.Itoa(freePort(w.t)), control.Orders{}
	all := slices.Concat(w.flags, flags, []string{"--datadir", datadir, "--authrpc-port", port})
	if provider == nil {
		all = append(all, "--role=provider", "--upstream", w.url)
	} else {
		orders.Peers = append(orders.Peers, provider.enode)
	}
	n := &heavyNode{launch(w.t, w.program, all...), dialEngine(w.t, "http://127.0.0.1:"+port), provider, datadir, flags}
	n.obey(orders)
	return n
}

func (w *heavyWorld) restart(n, provider *heavyNode) *heavyNode {
	n.quit()
	return w.start(n.datadir, provider, n.flags...)
}

// advance sends a range of the blocks to some nodes, and returns how long they took.
func (w *heavyWorld) advance(from, to int, nodes ...*heavyNode) time.Duration {
	started := time.Now()
	for _, block := range w.blocks[from:to] {
		for _, n := range nodes {
			// On a busy machine, a block may take longer than advance waits.
			for time.Since(started) < 5*deadline && n.consensus.offer(block.payload).status == spec.SYNCING {
				time.Sleep(10 * time.Millisecond)
			}
			n.consensus.advance(block.payload)
		}
	}
	return time.Since(started)
}

// check checks that a node has validated all blocks, and that each witness was fetched once.
func (w *heavyWorld) check(n *heavyNode) {
	w.t.Helper()
	s := n.status()
	if s.HeadHash != w.blocks[len(w.blocks)-1].Hash() || s.Origin != w.blocks[0].NumberU64()-1 || s.PeerFaults > 0 {
		w.t.Errorf("the status is %+v", s)
	}
	if s.Role != string(stateless) && s.CacheDigest.Hex() != w.digest {
		w.t.Errorf("a %s node has the digest %s, want %s", s.Role, s.CacheDigest, w.digest)
	}
	for i, block := range w.blocks {
		if asked := w.asked(i); asked != 1 {
			w.t.Errorf("the upstream was asked %d times for the witness of block %d", asked, block.Number())
		}
	}
}

// peak returns a process's highest resident size, in MB.
func (c *child) peak() float64 {
	found := regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindSubmatch(must(os.ReadFile(fmt.Sprintf("/proc/%d/status", c.process.Pid)))(c.t))
	return must(strconv.ParseFloat(string(found[1]), 64))(c.t) * 1024 / 1e6
}
