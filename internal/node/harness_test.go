package node

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"fmt"
	"log/slog"
	"math/big"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/ethclient"
	"github.com/ethereum/go-ethereum/p2p/enode"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/lab/workload"
	"github.com/shallownode/shallownode/internal/node/blockcache"
	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/statecache"
)

const (
	testRetain   = 6
	testAccounts = 64
	deadline     = 90 * time.Second
)

var (
	token = common.Address{0x70}
	// oracle stores the hash of the block 40 before its own.
	oracle     = common.Address{0x0b}
	oracleCode = common.FromHex("602843034060005500")
)

func testKey(kind string, i int) *ecdsa.PrivateKey {
	return crypto.ToECDSAUnsafe(crypto.Keccak256(fmt.Appendf(nil, "%s %d", kind, i)))
}

func addressOf(key *ecdsa.PrivateKey) common.Address { return crypto.PubkeyToAddress(key.PublicKey) }

// testGenesis has a cache that is too small for its accounts, so it evicts.
func testGenesis(t testing.TB, producers int, blockTime time.Duration) *genesis.Genesis {
	var addresses []common.Address
	for i := range producers {
		addresses = append(addresses, addressOf(testKey("producer", i)))
	}
	alloc, balances := types.GenesisAlloc{oracle: {Code: oracleCode, Balance: new(big.Int)}}, map[common.Address]*big.Int{}
	for i := range testAccounts {
		address := addressOf(testKey("account", i))
		alloc[address], balances[address] = types.Account{Balance: big.NewInt(params.Ether)}, big.NewInt(1e9)
	}
	alloc[token] = workload.TokenAccount(balances)
	return must(genesis.New(addresses, blockTime, statecache.Settings{Policy: statecache.LRU, Capacity: 60, CodeBytes: 1 << 20}, alloc))(t)
}

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

// testNet is nodes in this process, connected over loopback.
type testNet struct {
	t       *testing.T
	genesis *genesis.Genesis
	nodes   []*testNode
	nonces  [testAccounts]uint64
	sent    []common.Hash
}

type testNode struct {
	*Node
	config Config // as given: the node forgets the genesis accounts
	name   string
	log    *logBuffer
	stop   func()
	client *ethclient.Client
}

func newTestNet(t *testing.T, producers int) *testNet {
	t.Parallel()
	return &testNet{t: t, genesis: testGenesis(t, producers, 40*time.Millisecond)}
}

func testConfig(g *genesis.Genesis, role protocol.Role, index int, dir string) Config {
	config := Config{
		Genesis: g, Role: role, Datadir: dir,
		Retain: testRetain, History: DefaultHistory, BlockCache: blockcache.DefaultSettings(),
		P2PAddress: "127.0.0.1:0", RPCAddress: "127.0.0.1:0", RPCHosts: []string{"localhost"},
		Version: "test", Log: slog.New(slog.DiscardHandler),
	}
	if role == protocol.Producer {
		config.ProducerKey = testKey("producer", index)
	}
	return config
}

// add starts a node that has no orders yet. A producer gets the next key.
func (net *testNet) add(role protocol.Role, adjust ...func(*Config)) *testNode {
	index := len(net.withRole(role))
	config := testConfig(net.genesis, role, index, net.t.TempDir())
	for _, f := range adjust {
		f(&config)
	}
	n := &testNode{name: fmt.Sprintf("%s-%d", role, index), log: new(logBuffer)}
	net.t.Cleanup(func() {
		if net.t.Failed() || os.Getenv("SHALLOWNODE_TEST_LOG") != "" {
			net.t.Logf("the end of the log of %s:\n%s", n.name, n.log.tail(40))
		}
	})
	config.Log = slog.New(slog.NewTextHandler(n.log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	net.start(n, config)
	net.nodes = append(net.nodes, n)
	return n
}

func (net *testNet) start(n *testNode, config Config) {
	ctx, cancel := context.WithCancel(context.Background())
	node := must(Start(ctx, config))(net.t)
	client := must(ethclient.Dial(node.RPC()))(net.t)
	n.Node, n.config, n.client = node, config, client
	n.stop = sync.OnceFunc(func() {
		client.Close()
		cancel()
		if err := node.Wait(); err != nil {
			net.t.Errorf("%s: %v", n.name, err)
		}
	})
	net.t.Cleanup(n.stop)
}

func (net *testNet) restart(n *testNode) {
	n.stop()
	net.start(n, n.config)
}

func (net *testNet) withRole(role protocol.Role) []*testNode {
	return slices.DeleteFunc(slices.Clone(net.nodes), func(n *testNode) bool { return n.config.Role != role })
}

func enodes(nodes ...*testNode) (all []*enode.Node) {
	for _, n := range nodes {
		all = append(all, n.Enode())
	}
	return all
}

// order connects a group, cuts it off from the other nodes, and has it produce
// up to a height. With height 0 it does not produce.
func (net *testNet) order(height uint64, group ...*testNode) {
	orders := control.Orders{Peers: enodes(group...), StopAt: height, Paused: height == 0}
	for _, n := range net.nodes {
		if !slices.Contains(group, n) {
			orders.Cut = append(orders.Cut, n.Enode().ID())
		}
	}
	for _, n := range group {
		n.Obey(orders)
	}
}

// connect is order without production, and waits for the connections.
func (net *testNet) connect(group ...*testNode) {
	net.order(0, group...)
	waitFor(net.t, "connections", func() bool {
		return !slices.ContainsFunc(group, func(n *testNode) bool { return len(n.network.All()) != len(group)-1 })
	})
}

// grow has a group produce up to a height, with transactions sent through all
// its nodes, and waits until they agree.
func (net *testNet) grow(height uint64, accounts []int, group ...*testNode) {
	net.t.Helper()
	net.order(height, group...)
	for last, i := uint64(0), 0; len(accounts) > 0 && last+3 < height; i++ {
		waitFor(net.t, "a block", func() bool { return group[0].height() > last })
		last = group[0].height()
		for j := range 3 {
			net.send(group[(i+j)%len(group)], accounts[(i*i+7*j)%len(accounts)])
		}
	}
	net.converge(height, group...)
}

func span(from, to int) (all []int) {
	for i := from; i < to; i++ {
		all = append(all, i)
	}
	return all
}

var allAccounts = span(0, testAccounts)

// nextTransaction takes turns among a transfer, a token call and a use of BLOCKHASH.
func (net *testNet) nextTransaction(account int) *types.Transaction {
	turn := len(net.sent)
	to := addressOf(testKey("account", turn*13%testAccounts))
	data := &types.DynamicFeeTx{Nonce: net.nonces[account], To: &to, Value: big.NewInt(1), Gas: 200_000, GasTipCap: big.NewInt(1), GasFeeCap: big.NewInt(2 * params.GWei)}
	switch turn % 4 {
	case 1, 2:
		data.To, data.Value, data.Data = &token, nil, workload.TokenTransfer(to, big.NewInt(5))
	case 3:
		data.To = &oracle
	}
	net.nonces[account]++
	tx := net.sign(account, data)
	net.sent = append(net.sent, tx.Hash())
	return tx
}

func (net *testNet) sign(account int, data types.TxData) *types.Transaction {
	return types.MustSignNewTx(testKey("account", account), types.LatestSigner(net.genesis.Ethereum.Config), data)
}

// send retries while the node has no peer to prove the sender's account.
func (net *testNet) send(n *testNode, account int) *types.Transaction {
	net.t.Helper()
	tx := net.nextTransaction(account)
	waitFor(net.t, "an acknowledgement", func() bool {
		err := n.client.SendTransaction(net.t.Context(), tx)
		if err != nil && !strings.Contains(err.Error(), "no proof of account") {
			net.t.Fatalf("%s refuses a transaction: %v", n.name, err)
		}
		return err == nil
	})
	return tx
}

func (n *testNode) height() uint64 { return n.ledger.HeadRef().Number }

// converge waits until a group has one head, at a height at which it stops, and
// then compares the caches.
func (net *testNet) converge(height uint64, group ...*testNode) {
	net.t.Helper()
	waitFor(net.t, fmt.Sprintf("agreement at height %d", height), func() bool {
		digests := make(map[common.Hash]bool)
		head := group[0].ledger.HeadRef()
		for _, n := range group {
			s := n.Status()
			if s.Height < height || s.HeadHash != head.Hash {
				return false
			}
			if n.config.Role != protocol.Stateless {
				digests[s.CacheDigest] = true
			}
		}
		return len(digests) <= 1
	})
}

// settle lets a group produce until no transaction waits, and checks that each
// one that was sent is on the first producer's chain exactly once.
func (net *testNet) settle(group ...*testNode) {
	net.t.Helper()
	producer := group[slices.IndexFunc(group, func(n *testNode) bool { return n.geth != nil })]
	waitFor(net.t, "all transactions to be included", func() bool {
		net.grow(producer.height()+3, nil, group...)
		return !slices.ContainsFunc(group, func(n *testNode) bool { return n.pool.Len() > 0 })
	})
	seen := make(map[common.Hash]int)
	for number := range producer.height() + 1 {
		for _, tx := range must(producer.client.BlockByNumber(net.t.Context(), new(big.Int).SetUint64(number)))(net.t).Transactions() {
			seen[tx.Hash()]++
		}
	}
	for i, hash := range net.sent {
		if seen[hash] != 1 {
			net.t.Errorf("transaction %d of %d is on the chain %d times", i, len(net.sent), seen[hash])
		}
	}
}

func (net *testNet) checkNoFaults() {
	net.t.Helper()
	for _, n := range net.nodes {
		if s := n.Status(); s.PeerFaults > 0 || s.FullerWitnesses > 0 {
			net.t.Errorf("among honest nodes, %s dropped %d peers and needed %d fuller witnesses", n.name, s.PeerFaults, s.FullerWitnesses)
		}
	}
}

func waitFor(t testing.TB, what string, done func() bool) {
	t.Helper()
	for started := time.Now(); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Since(started) > deadline {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func (b *logBuffer) tail(n int) string {
	lines := strings.SplitAfter(b.String(), "\n")
	return strings.Join(lines[max(0, len(lines)-n):], "")
}

func (b *logBuffer) await(t testing.TB, text string) {
	t.Helper()
	waitFor(t, fmt.Sprintf("%q in the log", text), func() bool { return strings.Contains(b.String(), text) })
}
