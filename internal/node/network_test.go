package node

import (
	"compress/gzip"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/consensus/beacon"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/export"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/statecache"
)

const (
	producer  = protocol.Producer
	shallow   = protocol.Shallow
	stateless = protocol.Stateless
)

func TestAllRolesAgreeAndGoEthereumImportsTheExport(t *testing.T) {
	net := newTestNet(t, 3)
	for _, role := range []protocol.Role{producer, producer, producer, shallow, shallow, stateless} {
		net.add(role)
	}
	net.connect(net.nodes...)
	net.grow(60, allAccounts, net.nodes...)
	net.settle(net.nodes...)
	net.checkNoFaults()

	cached, uncached := net.nodes[3].Status(), net.nodes[5].Status()
	if cached.Hits == 0 || uncached.Hits != 0 || cached.WitnessBytes == 0 || cached.WitnessBytes >= uncached.WitnessBytes {
		t.Errorf("shallow: %+v\nstateless: %+v", cached.Totals, uncached.Totals)
	}
	if cached.CacheEntries != net.genesis.Cache.Capacity || cached.RetainedCaches < testRetain+1 || cached.RetainedCaches > 3*(testRetain+1) {
		t.Errorf("the shallow node has %d entries and %d caches", cached.CacheEntries, cached.RetainedCaches)
	}

	first, path := net.nodes[0], filepath.Join(t.TempDir(), "chain.rlp.gz")
	if _, err := export.Chain(t.Context(), first.config.Datadir, path); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("export of a running node: %v", err)
	}
	for _, n := range net.nodes {
		n.stop()
	}
	if _, err := export.Chain(t.Context(), net.nodes[3].config.Datadir, path); err == nil || !strings.Contains(err.Error(), "shallow node") {
		t.Errorf("export of a shallow node: %v", err)
	}
	summary := must(export.Chain(t.Context(), first.config.Datadir, path))(t)
	if summary.HeadHash != first.ledger.HeadRef().Hash || summary.Transactions != len(net.sent) {
		t.Errorf("exported %+v after %d transactions", summary, len(net.sent))
	}
	if head := importWithGoEthereum(t, net.genesis.Ethereum, path); head.Hash() != summary.HeadHash {
		t.Errorf("go-ethereum got to block %d, want %d", head.Number, summary.Height)
	}
}

func importWithGoEthereum(t *testing.T, genesis *core.Genesis, path string) *types.Header {
	file := must(os.Open(path))(t)
	defer file.Close()
	stock := must(core.NewBlockChain(rawdb.NewMemoryDatabase(), genesis, beacon.New(ethash.NewFaker()), nil))(t)
	defer stock.Stop()
	var blocks types.Blocks
	for stream := rlp.NewStream(must(gzip.NewReader(file))(t), 0); ; {
		block := new(types.Block)
		err := stream.Decode(block)
		if errors.Is(err, io.EOF) {
			break
		}
		blocks = append(blocks, must(block, err)(t))
	}
	must(stock.InsertChain(blocks[1:]))(t)
	return stock.CurrentBlock()
}

func TestTenProducers(t *testing.T) {
	testkit.Long(t)
	net := newTestNet(t, 10)
	net.genesis.BlockTime = 100 * time.Millisecond
	for range 10 {
		net.add(producer)
	}
	watcher := net.add(shallow)
	net.connect(net.nodes...)
	net.grow(30, allAccounts, net.nodes...)
	// A delay keeps the winners of one slot from hearing of each other in time.
	for _, n := range net.nodes {
		n.Obey(control.Orders{Peers: enodes(net.nodes...), Delay: net.genesis.BlockTime})
	}
	waitFor(t, "forks and reorganisations", func() bool { s := watcher.Status(); return s.Forks > 2 && s.Reorgs > 0 })
	net.settle(net.nodes...)
	net.checkNoFaults()
}

// The left side loses. Its transactions must reach the right side's chain.
func TestPartition(t *testing.T) {
	testkit.Long(t)
	for name, c := range map[string]struct{ split, left, right uint64 }{
		"shorter than the retention":             {10, 10 + testRetain - 2, 10 + testRetain},
		"longer, from a checkpoint":              {ledger.CheckpointInterval + 4, 55, 60},
		"longer, from the genesis":               {4, 20, 25},
		"longer, and far behind the other chain": {4, 20, 90},
	} {
		t.Run(name, func(t *testing.T) {
			net := newTestNet(t, 3)
			left := []*testNode{net.add(producer), net.add(shallow), net.add(stateless)}
			right := []*testNode{net.add(producer), net.add(producer), net.add(shallow)}
			net.connect(net.nodes...)
			net.grow(c.split, nil, net.nodes...)

			net.order(0, left...)
			net.connect(right...)
			net.connect(left...)
			tx := net.send(left[1], 0)
			waitFor(t, "the relay", func() bool {
				return must(left[0].client.PendingNonceAt(t.Context(), addressOf(testKey("account", 0))))(t) == 1
			})
			net.grow(c.left, span(0, 32), left...)
			net.grow(c.right, span(32, 64), right...)
			before := must(left[1].client.TransactionReceipt(t.Context(), tx.Hash()))(t)
			loser := left[0].ledger.HeadRef()

			net.order(0, net.nodes...)
			net.converge(c.right, net.nodes...)
			for _, n := range left {
				if kept, _ := n.store.Canonical(loser.Number); kept == loser {
					t.Errorf("%s is still on the shorter chain", n.name)
				}
				waitFor(t, "an abandoned transaction to return", func() bool { return n.Status().Reorgs > 0 && n.pool.Get(tx.Hash()) != nil })
			}
			net.settle(net.nodes...)
			want := must(right[0].client.TransactionReceipt(t.Context(), tx.Hash()))(t)
			for _, n := range left {
				if got := must(n.client.TransactionReceipt(t.Context(), tx.Hash()))(t); got.BlockHash != want.BlockHash || got.BlockHash == before.BlockHash {
					t.Errorf("the receipt of %s names block %d, want %d", n.name, got.BlockNumber, want.BlockNumber)
				}
			}
			net.checkNoFaults()
		})
	}
}

func TestLateJoiners(t *testing.T) {
	testkit.Long(t)
	net := newTestNet(t, 3)
	old := []*testNode{net.add(producer), net.add(producer), net.add(shallow)}
	net.connect(old...)
	net.grow(100, allAccounts, old...)

	// All but the producer know only the shallow node.
	late := []*testNode{net.add(shallow), net.add(stateless), net.add(producer)}
	for _, n := range old {
		n.Obey(control.Orders{Peers: enodes(old...), Paused: true})
	}
	for _, n := range late {
		n.Obey(control.Orders{Peers: enodes(old[2]), Paused: true})
	}
	net.converge(100, net.nodes...)
	for _, n := range late[:2] {
		waitFor(t, "a snapshot", func() bool { return n.Status().Snapshots == 1 })
		if s := n.Status(); s.Blocks > 100-ledger.CheckpointInterval {
			t.Errorf("%s validated %d blocks", n.name, s.Blocks)
		}
		// Through the shallow node, and from there a producer.
		account := addressOf(testKey("account", 63))
		if got, want := must(n.client.BalanceAt(t.Context(), account, nil))(t), must(old[0].client.BalanceAt(t.Context(), account, nil))(t); got.Cmp(want) != 0 {
			t.Errorf("%s: balance %d, want %d", n.name, got, want)
		}
		head := n.ledger.HeadRef()
		if net.restart(n); n.ledger.HeadRef() != head {
			t.Errorf("%s restarted at block %d, want %d", n.name, n.height(), head.Number)
		}
	}
	net.grow(110, allAccounts, net.nodes...)
	net.settle(net.nodes...)
	net.checkNoFaults()
}

// One producer of three is no majority, so its word for a state root is not taken.
func TestJoinerValidatesAllOfAMinoritysChain(t *testing.T) {
	testkit.Long(t)
	net := newTestNet(t, 3)
	net.genesis.BlockTime = 10 * time.Millisecond
	net.grow(80, nil, net.add(producer))
	late := net.add(shallow)
	net.grow(80, nil, net.nodes...)
	if s := late.Status(); s.Snapshots != 0 || s.Blocks != 80 {
		t.Errorf("took %d snapshots and validated %d blocks", s.Snapshots, s.Blocks)
	}
}

func TestShallowNodeKeepsABoundedRun(t *testing.T) {
	testkit.Long(t)
	net := newTestNet(t, 1)
	net.genesis.BlockTime = 10 * time.Millisecond
	first, n := net.add(producer), net.add(shallow, func(c *Config) { c.History = 10 })
	net.connect(net.nodes...)
	early := net.send(n, 0)
	for height := uint64(ledger.CheckpointInterval); height <= 5*ledger.CheckpointInterval; height += ledger.CheckpointInterval {
		net.grow(height, nil, net.nodes...)
		waitFor(t, "a checkpoint", func() bool { all := n.store.Checkpoints(); return len(all) > 0 && all[0].Number == height })
	}
	waitFor(t, "pruning", func() bool { return n.store.Oldest() == 3*ledger.CheckpointInterval })
	if _, found := n.store.TransactionBlock(early.Hash()); found || len(n.store.Checkpoints()) != 3 {
		t.Errorf("an old transaction is kept: %t; checkpoints: %v", found, n.store.Checkpoints())
	}
	must(first.client.TransactionReceipt(t.Context(), early.Hash()))(t)
	if logs := answerTo(t, n.client.Client(), `eth_getLogs {"fromBlock": "earliest"}`); !strings.HasPrefix(logs, "error 4444") {
		t.Errorf("the logs from the earliest block are %s", logs)
	}
}

func TestOtherSettingsAreRefusedByName(t *testing.T) {
	for want, change := range map[string]func(*statecache.Settings){
		"its cache capacity is 61, ours is 60":      func(s *statecache.Settings) { s.Capacity++ },
		"its cache policy is fifo, ours is lru":     func(s *statecache.Settings) { s.Policy = statecache.FIFO },
		"its code cache size is 0, ours is 1048576": func(s *statecache.Settings) { s.CodeBytes = 0 },
	} {
		t.Run(want, func(t *testing.T) {
			net := newTestNet(t, 1)
			other := *net.genesis
			change(&other.Cache)
			ours, theirs := net.add(shallow), net.add(shallow, func(c *Config) { c.Genesis = &other })
			net.order(0, net.nodes...)
			ours.log.await(t, want)
			theirs.log.await(t, want[:strings.Index(want, " is ")])
			if slices.ContainsFunc(net.nodes, func(n *testNode) bool { return strings.Contains(n.log.String(), "Connected") }) {
				t.Error("the nodes connected")
			}
		})
	}
}

func TestProviderServesTheOthersInAProducersPlace(t *testing.T) {
	net := newTestNet(t, 1)
	maker, provider := net.add(producer), net.add(protocol.Provider)
	net.grow(10, allAccounts, maker, provider)
	light := []*testNode{net.add(shallow), net.add(stateless)}
	maker.stop()
	net.order(0, append(light, provider)...)
	net.converge(10, append(light, provider)...)
	account := addressOf(testKey("account", 63))
	want := must(provider.client.BalanceAt(t.Context(), account, nil))(t)
	for _, n := range light {
		if got := must(n.client.BalanceAt(t.Context(), account, nil))(t); got.Cmp(want) != 0 {
			t.Errorf("%s: balance %d, want %d", n.name, got, want)
		}
	}
	net.checkNoFaults()
}
