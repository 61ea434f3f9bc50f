package node

import (
	"encoding/json"
	"fmt"
	"io"
	"math/big"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/internal/node/fork"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/endpoint"
	"github.com/shallownode/shallownode/internal/testkit/livechain"
	"github.com/shallownode/shallownode/internal/upstream"
	"github.com/shallownode/shallownode/statecache"
)

// forkNet is a testNet on a fork of a stock go-ethereum, behind an ordinary endpoint.
type forkNet struct {
	*testNet
	live     *livechain.Chain
	endpoint *endpoint.Endpoint
	standIn  atomic.Pointer[http.HandlerFunc] // answers in go-ethereum's place, if it is set
	traffic  *livechain.Traffic
	later    *livechain.Traffic // the upstream's, after the forked block
	judge    *livechain.Judge
	provider *testNode
	rules    *params.ChainConfig
	first    uint64
}

var (
	newcomer = common.Address{0x4e}
	// testOverlay writes, deletes and leaves alone. editLikeOverlay does the same.
	testOverlay = genesis.Overlay{
		livechain.Store:        {Storage: map[common.Hash]common.Hash{word(1): word(77), word(2): {}, word(5000): word(1)}},
		livechain.Bystander(2): {Nonce: new(hexutil.Uint64(9))},
		livechain.Bystander(5): {Balance: new(hexutil.U256)},
		livechain.Bystander(4): {Code: new(hexutil.Bytes{0})},
		newcomer:               {Balance: (*hexutil.U256)(uint256.NewInt(3)), Storage: map[common.Hash]common.Hash{word(1): word(2)}},
	}
)

func editLikeOverlay(s *state.StateDB) {
	s.SetState(livechain.Store, word(1), word(77))
	s.SetState(livechain.Store, word(2), common.Hash{})
	s.SetState(livechain.Store, word(5000), word(1))
	s.SetNonce(livechain.Bystander(2), 9, tracing.NonceChangeUnspecified)
	s.SetBalance(livechain.Bystander(5), new(uint256.Int), tracing.BalanceChangeUnspecified)
	s.SetCode(livechain.Bystander(4), []byte{0}, tracing.CodeChangeUnspecified)
	s.SetBalance(newcomer, uint256.NewInt(3), tracing.BalanceChangeUnspecified)
	s.SetState(newcomer, word(1), word(2))
}

// newForkNet forks a chain of some blocks, which then goes on, and starts the provider.
func newForkNet(t *testing.T, rules string, blocks, producers int) *forkNet {
	t.Parallel()
	net := &forkNet{testNet: &testNet{t: t}, live: livechain.New(t, livechain.Genesis(rules)), traffic: livechain.NewTraffic(uint64(blocks))}
	net.live.Grow(blocks, 1, net.traffic)
	g := must(genesis.ForkOf(net.live.Genesis.Config, net.live.Head().Header(), testOverlay))(t)
	net.later = new(*net.traffic)
	net.live.Grow(3, 8, net.later)
	net.endpoint = endpoint.Serve(t, http.HandlerFunc(func(out http.ResponseWriter, request *http.Request) {
		if standIn := net.standIn.Load(); standIn != nil {
			(*standIn)(out, request)
		} else {
			net.live.Handler.ServeHTTP(out, request)
		}
	}), endpoint.Settings{})

	plain := testGenesis(t, producers, 40*time.Millisecond)
	g.Producers, g.BlockTime, g.Cache = plain.Producers, plain.BlockTime, statecache.Settings{Policy: statecache.LRU, Capacity: 80, CodeBytes: 1 << 10}
	g.Ethereum.Config.ChainID = big.NewInt(genesis.ChainID)
	client, dir := must(upstream.ForFork(net.endpoint.URL))(t), t.TempDir()
	defer client.Close()
	testkit.Check(t, must(fork.Open(t.Context(), fork.Config{Dir: dir, Genesis: g, Upstream: client, Notice: func(text string) { t.Error(text) }}))(t).Close())
	path := filepath.Join(t.TempDir(), "genesis.json")
	testkit.Check(t, g.Save(path))
	net.genesis, net.rules, net.first = must(genesis.Load(path))(t), g.Ethereum.Config, g.Ethereum.Number
	net.judge = net.live.Fork(net.rules, net.genesis.Block().Header(), editLikeOverlay)
	net.provider = net.add(protocol.Provider, net.withUpstream, func(c *Config) { c.Datadir = dir })
	return net
}

func (net *forkNet) withUpstream(c *Config) { c.Real.Upstreams = []string{net.endpoint.URL} }

func (net *forkNet) addProducers() (producers []*testNode) {
	for i := range net.genesis.Producers {
		producers = append(producers, net.add(shallow, withKey(i)))
	}
	return producers
}

// submit retries while the node has no provider to prove the sender's account.
func (net *forkNet) submit(n *testNode, tx *types.Transaction) *types.Transaction {
	net.t.Helper()
	waitFor(net.t, "an acknowledgement", func() bool {
		err := n.client.SendTransaction(net.t.Context(), tx)
		if err != nil && !strings.Contains(err.Error(), "no proof of account") {
			net.t.Fatalf("%s refuses a transaction: %v", n.name, err)
		}
		return err == nil
	})
	net.sent = append(net.sent, tx.Hash())
	return tx
}

// busy has a group make some blocks, while transactions come through all its nodes.
func (net *forkNet) busy(blocks uint64, group ...*testNode) {
	net.t.Helper()
	height := group[0].height() + blocks
	net.order(height, group...)
	for last, i := uint64(0), 0; last < height; last = group[0].height() {
		for range 4 {
			i++
			net.submit(group[i%len(group)], net.traffic.Next(net.rules))
		}
		waitFor(net.t, "a block", func() bool { return group[0].height() > last })
	}
	net.converge(height, group...)
}

// judgeChain has go-ethereum run a node's chain, and counts each transaction on it.
func (net *forkNet) judgeChain(n *testNode) map[common.Hash]int {
	net.t.Helper()
	seen := make(map[common.Hash]int)
	for number := net.first + 1; number <= n.height(); number++ {
		ref, _ := n.store.Canonical(number)
		block := n.store.Block(ref)
		net.judge.Check(block)
		for _, tx := range block.Transactions() {
			seen[tx.Hash()]++
		}
	}
	return seen
}

// include has all nodes make blocks until some transactions are on the provider's chain.
func (net *forkNet) include(txs ...common.Hash) {
	net.t.Helper()
	waitFor(net.t, "transactions to be included", func() bool {
		net.grow(net.provider.height()+3, nil, net.nodes...)
		return !slices.ContainsFunc(txs, func(tx common.Hash) bool { _, found := net.provider.store.TransactionBlock(tx); return !found })
	})
}

// checkCalls checks that the upstream was asked only to read, and for nothing twice.
func (net *forkNet) checkCalls() {
	net.t.Helper()
	asked := make(map[string]bool)
	for method, calls := range net.endpoint.Take() {
		if !slices.Contains([]string{"eth_chainId", "eth_getBlockByNumber", "eth_getBlockByHash", "eth_getProof", "eth_getCode", "eth_call"}, method) {
			net.t.Errorf("the upstream was asked for %s", method)
		}
		for _, call := range calls {
			var slots []common.Hash
			if method == "eth_chainId" || string(call.Params[0]) == `"latest"` {
				continue
			} else if method == "eth_getProof" {
				testkit.Check(net.t, json.Unmarshal(call.Params[1], &slots))
			}
			names := []string{fmt.Sprintf("%s%s", method, call.Params)}
			for _, slot := range slots {
				names = append(names, fmt.Sprintf("slot %s of %s at %s", slot, call.Params[0], call.Params[2]))
			}
			for _, name := range names {
				if asked[name] {
					net.t.Errorf("the upstream was asked twice for %s", name)
				}
				asked[name] = true
			}
		}
	}
}

// Seeded events befall three producers, the provider and two followers. go-ethereum runs
// every chain that the provider has had, on the upstream's whole state.
func TestForksHaveGoEthereumsRoots(t *testing.T) {
	for rules, blocks := range map[string]uint64{"Osaka": 200, "Amsterdam": 200, "Cancun": 30, "Merge": 60} {
		t.Run(rules, func(t *testing.T) {
			net, random := newForkNet(t, rules, 280, 3), rand.New(rand.NewPCG(blocks, uint64(len(rules))))
			producers, provider := net.addProducers(), net.provider
			net.add(shallow)
			net.add(stateless)
			if testing.Short() {
				blocks /= 6
			}
			abandoned := 0
			for round := 0; provider.height() < net.first+blocks; round++ {
				net.busy(5+random.Uint64N(10), net.nodes...)
				switch lone := random.IntN(len(producers)); round % 3 {
				case 0: // the provider follows one producer, and then the other two, who need it to build
					rest := slices.Delete(slices.Clone(producers), lone, lone+1)
					apart := []*testNode{provider, producers[lone]}
					net.order(0, slices.DeleteFunc(slices.Clone(net.nodes), func(n *testNode) bool { return slices.Contains(apart, n) })...)
					net.busy(1+random.Uint64N(3), apart...)
					net.judgeChain(provider)
					old := provider.ledger.HeadRef()
					net.rival(old.Number+1, rest)
					net.converge(old.Number+1, net.nodes...)
					if now, _ := provider.store.Canonical(old.Number); now != old {
						abandoned++
					}
				case 1:
					provider.stop()
					net.checkCalls() // those that were under way will be made again
					net.start(provider, provider.config)
				default:
					net.restart(net.nodes[1+random.IntN(len(net.nodes)-1)])
				}
			}
			net.include(net.sent...)
			seen := net.judgeChain(provider)
			for i, tx := range net.sent {
				if seen[tx] != 1 {
					t.Errorf("transaction %d of %d is on the chain %d times", i, len(net.sent), seen[tx])
				}
			}
			if abandoned == 0 {
				t.Error("the provider has abandoned no branch")
			}
			net.checkCalls()
			net.checkNoFaults()
			t.Logf("%d blocks, %d transactions, %d branches abandoned", provider.height()-net.first, len(net.sent), abandoned)
		})
	}
}

// rival has some producers, who are behind and cut off, make a chain up to a height, and
// then joins all nodes. A provider of their own gives them the state.
func (net *forkNet) rival(height uint64, producers []*testNode) {
	own := endpoint.Serve(net.t, net.live.Handler, endpoint.Settings{})
	second := net.add(protocol.Provider, func(c *Config) { c.Real.Upstreams = []string{own.URL} })
	group := append([]*testNode{second}, producers...)
	net.order(0, group...)
	net.converge(producers[0].height(), group...)
	net.grow(height, nil, group...)
	second.stop()
	net.nodes = net.nodes[:len(net.nodes)-1]
	net.order(0, net.nodes...)
}

// answerWith makes the upstream answer every call in the same way.
func (net *forkNet) answerWith(member string) {
	net.standIn.Store(new(http.HandlerFunc(func(out http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body)
		calls := make([]struct{ ID json.RawMessage }, 1)
		format := "%s"
		if json.Unmarshal(body, &calls[0]) != nil && json.Unmarshal(body, &calls) == nil {
			format = "[%s]"
		}
		var answers []string
		for _, call := range calls {
			answers = append(answers, fmt.Sprintf(`{"jsonrpc":"2.0","id":%s,%s}`, call.ID, member))
		}
		fmt.Fprintf(out, format, strings.Join(answers, ","))
	})))
}

func wantError(t *testing.T, what string, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("%s: got %v, want an error with %q", what, err, words)
	}
}

// awaitError waits until a read fails with some words, and it must not succeed meanwhile.
// A node remembers its upstream's last failure for a moment.
func awaitError(t *testing.T, words string, read func() error) {
	t.Helper()
	waitFor(t, "the error "+words, func() bool {
		err := read()
		if err == nil {
			t.Fatalf("a read has succeeded, want an error with %q", words)
		}
		return strings.Contains(err.Error(), words)
	})
}

func (n *testNode) call(t *testing.T, to common.Address) error {
	_, err := n.client.CallContract(t.Context(), ethereum.CallMsg{To: &to}, nil)
	return err
}

func TestAnUpstreamThatFailsGivesNoZero(t *testing.T) {
	net := newForkNet(t, "Osaka", 20, 1)
	producer, leaf := net.addProducers()[0], net.add(stateless)
	net.connect(net.nodes...)
	net.include(net.submit(producer, net.traffic.Call(net.rules, 0, livechain.Store, 7, 70)).Hash())
	unread := livechain.Bystander(599)
	for answer, want := range map[string]string{
		`"error":{"code":-32000,"message":"missing trie node 5a (path )"}`:                      "the upstream no longer proves the fork's block 20",
		`"error":{"code":-32000,"message":"header for hash not found"}`:                         "the upstream no longer proves the fork's block 20",
		`"result":{"balance":"0x0","nonce":"0x0","accountProof":[],"storageProof":[]}`:          "the upstream does not prove the fork's block 20",
		`"error":{"code":-32603,"message":"` + net.endpoint.URL[len("http://"):] + ` is down"}`: `the node says \"*** is down\"`,
	} {
		net.answerWith(answer)
		awaitError(t, want, func() error { _, err := producer.client.BalanceAt(t.Context(), unread, nil); return err })
	}
	net.answerWith(`"error":{"code":4444,"message":"gone"}`)
	for _, n := range []*testNode{net.provider, producer, leaf} {
		awaitError(t, "no longer proves", func() error { _, err := n.client.StorageAt(t.Context(), livechain.Store, word(599), nil); return err })
		awaitError(t, "no longer proves", func() error { return n.call(t, unread) })
	}

	// Blocks go on, with the transactions whose state has been read. The others wait.
	waits := net.submit(producer, net.traffic.Call(net.rules, 0, livechain.Store, 7, 71))
	net.include(waits.Hash())
	waits = net.submit(producer, net.traffic.Call(net.rules, 0, livechain.Store, 598, 1))
	net.grow(producer.height()+5, nil, net.nodes...)
	if producer.pool.Get(waits.Hash()) == nil {
		t.Error("a transaction was included without its state")
	}
	net.standIn.Store(nil)
	net.include(waits.Hash())
	net.provider.log.await(t, "reads from the upstream again")
	net.judgeChain(net.provider)
	if host := net.endpoint.URL[len("http://"):]; strings.Contains(net.provider.log.String(), host) {
		t.Error("the provider's log names the upstream")
	}
}

func TestAnUpstreamThatHangsIsNamed(t *testing.T) {
	net := newForkNet(t, "Osaka", 0, 1)
	producer, released := net.addProducers()[0], make(chan struct{})
	net.connect(net.nodes...)
	net.standIn.Store(new(http.HandlerFunc(func(out http.ResponseWriter, request *http.Request) {
		select {
		case <-released:
			net.live.Handler.ServeHTTP(out, request)
		case <-t.Context().Done():
		}
	})))
	read := func() error { return producer.call(t, livechain.Bystander(598)) }
	awaitError(t, "the upstream has not answered in 3s", read)
	net.provider.log.await(t, "cannot read further state")
	close(released)
	waitFor(t, "an answer", func() bool { return read() == nil })
	net.provider.log.await(t, "reads from the upstream again")
}

func TestAForkResumesWithoutItsUpstream(t *testing.T) {
	net := newForkNet(t, "Osaka", 100, 1)
	producer := net.addProducers()[0]
	net.answerWith(`"error":{"code":4444,"message":"gone"}`)
	net.grow(net.first+3, nil, net.nodes...) // not even the first blocks need the upstream
	net.standIn.Store(nil)
	net.connect(net.nodes...)
	net.include(net.submit(producer, net.traffic.Call(net.rules, 0, livechain.Store, 7, 70)).Hash())
	read := must(producer.client.BalanceAt(t.Context(), livechain.Bystander(599), nil))(t)
	net.endpoint.Take()

	net.provider.config.Real.Upstreams = nil
	net.restart(net.provider)
	net.restart(producer)
	net.connect(net.nodes...)
	if again := must(producer.client.BalanceAt(t.Context(), livechain.Bystander(599), nil))(t); again.Cmp(read) != 0 || read.Sign() == 0 {
		t.Errorf("the balance was %v, and is %v", read, again)
	}
	awaitError(t, "has no upstream", func() error {
		_, err := producer.client.StorageAt(t.Context(), livechain.Store, word(599), nil)
		return err
	})
	net.include(net.submit(producer, net.traffic.Call(net.rules, 0, livechain.Store, 7, 71)).Hash())
	net.grow(producer.height()+40, nil, net.nodes...) // each overwrites other slots of the system contracts
	net.judgeChain(net.provider)
	if calls := net.endpoint.Take(); len(calls) > 0 {
		t.Errorf("the upstream got %v", calls)
	}

	// With its upstream, a provider that has lost the fork's state makes it again.
	head := net.provider.ledger.HeadRef()
	net.provider.stop()
	testkit.Check(t, os.RemoveAll(filepath.Join(net.provider.config.Datadir, "fork")))
	_, err := Start(t.Context(), net.provider.config)
	wantError(t, "a start with neither state nor upstream", err, "has no upstream")
	net.withUpstream(&net.provider.config)
	net.start(net.provider, net.provider.config)
	if now := net.provider.ledger.HeadRef(); now != head {
		t.Errorf("the head was %v, and is %v", head, now)
	}
}

func TestADeletionThatLacksItsSiblingWaitsAlone(t *testing.T) {
	net := newForkNet(t, "Osaka", 0, 2)
	producers := net.addProducers()
	net.connect(net.nodes...)
	hopeless := net.submit(producers[0], net.traffic.Call(net.rules, 15, livechain.Store, livechain.Twin, 0))
	for slot := 10; slot < 40; slot++ { // many of these need a sibling too
		net.submit(producers[1], net.traffic.Call(net.rules, slot%8, livechain.Store, slot, 0))
	}
	net.include(net.sent[1:]...)
	if net.judgeChain(net.provider)[hopeless.Hash()] > 0 || producers[0].pool.Get(hopeless.Hash()) == nil {
		t.Error("the deletion whose sibling cannot be found does not wait")
	}
	notice := "lacks a trie node 11 nibbles deep in the storage of " + livechain.Store.Hex()
	if net.provider.log.await(t, notice); strings.Count(net.provider.log.String(), notice) != 1 {
		t.Errorf("want %q once in the log", notice)
	}
}

func TestADeletionIsIncludedAfterItsSearch(t *testing.T) {
	livechain.Searches(t)
	net := newForkNet(t, "Osaka", 0, 1)
	producer := net.addProducers()[0]
	net.connect(net.nodes...)
	tx := net.submit(producer, net.traffic.Call(net.rules, 0, livechain.Store, livechain.Aunt, 0))
	waitFor(t, "the search to begin", func() bool {
		net.grow(producer.height()+2, nil, net.nodes...)
		return strings.Contains(net.provider.log.String(), "searches for a trie node 6 nibbles deep in the storage of "+livechain.Store.Hex())
	})
	for !strings.Contains(net.provider.log.String(), "has found a trie node 6 nibbles deep") { // it goes by chance, and has no deadline
		time.Sleep(10 * time.Millisecond)
	}
	net.include(tx.Hash())
	net.judgeChain(net.provider)
}

func TestASiblingThatTheUpstreamHasMovedNeedsNoSearch(t *testing.T) {
	net := newForkNet(t, "Osaka", 0, 1)
	net.live.Add(types.Transactions{net.later.Call(net.live.Genesis.Config, 0, livechain.Store, livechain.Twin, 0)})
	producer := net.addProducers()[0]
	net.connect(net.nodes...)
	net.include(net.submit(producer, net.traffic.Call(net.rules, 0, livechain.Store, livechain.Twin, 0)).Hash())
	net.judgeChain(net.provider)
	net.checkCalls()
}

// Alone, each transaction reads the slot that in a block only the first does.
func TestTransactionsThatChangeWhatTheNextReadShareABlock(t *testing.T) {
	net := newForkNet(t, "Osaka", 0, 1)
	producer := net.addProducers()[0]
	net.connect(net.nodes...)
	for sender := range 12 {
		net.submit(producer, net.traffic.Call(net.rules, sender, livechain.Ticketer))
	}
	net.buildAll(producer)
}

func TestAProducerIsGivenTheHeadersBeforeAFork(t *testing.T) {
	net := newForkNet(t, "Osaka", 40, 1)
	producer := net.addProducers()[0]
	net.connect(net.nodes...)
	net.submit(producer, net.traffic.Call(net.rules, 0, livechain.Oracle, 35))
	net.buildAll(producer)
}

// buildAll checks that after one rehearsal no transaction of the next block lacks state.
func (net *forkNet) buildAll(producer *testNode) {
	t, d := net.t, producer.devnet()
	draft := d.draft(producer.ledger.Head(), 1, net.genesis.Producers[0])
	testkit.Check(t, d.builder.Rehearse(t.Context(), draft, producer.pool.Pending()))
	built := must(d.builder.Build(t.Context(), draft, producer.pool.Pending()))(t)
	if built.Postponed > 0 {
		t.Errorf("%d transactions wait for their state", built.Postponed)
	}
	net.judge.Check(built.Block)
}

func TestASecondProviderNeedsNoUpstreamToFollow(t *testing.T) {
	net := newForkNet(t, "Osaka", 20, 1)
	producer, second := net.addProducers()[0], net.add(protocol.Provider, net.withUpstream)
	net.connect(net.provider, producer)
	net.busy(10, net.provider, producer)
	net.answerWith(`"error":{"code":4444,"message":"gone"}`)
	net.order(0, net.nodes...)
	net.converge(producer.height(), net.nodes...)
	net.judgeChain(second)
}

func TestRolesThatAForkRefuses(t *testing.T) {
	net := newForkNet(t, "Osaka", 0, 1)
	_, err := Start(t.Context(), testConfig(net.genesis, protocol.Producer, 0, t.TempDir()))
	wantError(t, "a producer", err, "give --role shallow with --producer-key")
	config := testConfig(net.genesis, shallow, 0, t.TempDir())
	net.withUpstream(&config)
	_, err = Start(t.Context(), config)
	wantError(t, "a shallow node with an upstream", err, "--upstream needs --role provider")
}

func TestAForksPoolTakesOnlyValidTransactionsWithoutBlobs(t *testing.T) {
	net := newForkNet(t, "Osaka", 0, 1)
	for want, change := range map[string]func(*types.BlobTx){
		"<nil>":                 func(*types.BlobTx) {},
		"intrinsic gas too low": func(tx *types.BlobTx) { tx.Gas = 1 },
		"missing sidecar":       func(tx *types.BlobTx) { tx.BlobHashes[0][0] = 2 },
		"not supported":         func(tx *types.BlobTx) { tx.Sidecar = new(types.BlobTxSidecar) },
	} {
		tx := &types.BlobTx{ChainID: uint256.MustFromBig(net.rules.ChainID), Gas: 50_000, GasFeeCap: uint256.NewInt(1), BlobFeeCap: uint256.NewInt(1), BlobHashes: []common.Hash{{1}}}
		change(tx)
		if err := net.provider.pool.Submit(t.Context(), types.MustSignNewTx(livechain.Key(0), types.LatestSigner(net.rules), tx)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestBlocksBeforeAFork(t *testing.T) {
	net := newForkNet(t, "Osaka", 270, 1)
	net.addProducers()
	net.add(stateless)
	net.grow(net.first+2, nil, net.nodes...)
	forked := net.live.Blocks[net.first-1]
	for _, n := range slices.Backward(net.nodes) {
		for _, back := range []int{3, 4, 100, 256, 257} {
			want := net.live.Blocks[int(net.first)+2-back].Hash()
			if back > 256 {
				want = common.Hash{}
			}
			var got []byte
			waitFor(t, "a call that ends in time", func() bool {
				got, _ = n.client.CallContract(t.Context(), ethereum.CallMsg{To: &livechain.Oracle, Data: word(back).Bytes()}, nil)
				return got != nil
			})
			if common.Hash(got) != want {
				t.Errorf("%s: the hash of %d blocks back is %x, want %s", n.name, back, got, want)
			}
		}
		const refusal = "ask the upstream for block 270 and earlier ones"
		for _, number := range []*big.Int{common.Big0, forked.Number()} {
			_, err := n.client.BlockByNumber(t.Context(), number)
			wantError(t, "a block by its number", err, refusal)
			_, err = n.client.BalanceAt(t.Context(), newcomer, number)
			wantError(t, "a balance", err, refusal)
			_, err = n.client.FilterLogs(t.Context(), ethereum.FilterQuery{FromBlock: number})
			wantError(t, "logs", err, refusal)
		}
		_, err := n.client.BlockByHash(t.Context(), forked.Hash())
		wantError(t, "a block by its hash", err, refusal)
		for _, tag := range []string{"earliest", "finalized", "safe"} {
			var header types.Header
			if testkit.Check(t, n.client.Client().Call(&header, "eth_getBlockByNumber", tag, false)); header.ParentHash != forked.Hash() {
				t.Errorf("%s: %s is block %d", n.name, tag, header.Number)
			}
		}
		testkit.Check(t, n.client.Client().Call(nil, "eth_getLogs", json.RawMessage(`{"fromBlock": "earliest"}`)))
		testkit.Check(t, n.client.Client().Call(nil, "eth_config"))
		must(n.client.SuggestGasTipCap(t.Context()))(t)
		if history := must(n.client.FeeHistory(t.Context(), 10, nil, []float64{50}))(t); history.OldestBlock.Uint64() != net.first {
			t.Errorf("%s: the fee history begins at block %d", n.name, history.OldestBlock)
		}
	}
	net.checkCalls()
}

// A node that joins late takes a snapshot, and one with a short history prunes. Both keep the first block.
func TestJoiningAForkFromASnapshot(t *testing.T) {
	net := newForkNet(t, "Osaka", 31, 1)
	producer := net.add(shallow, withKey(0), func(c *Config) { c.History = 10 })
	net.grow(net.first+140, nil, net.nodes...)
	late := net.add(shallow)
	net.include()
	net.include(net.submit(late, net.traffic.Call(net.rules, 0, livechain.Oracle, 160)).Hash())
	net.judgeChain(net.provider)
	if s := late.Status(); s.Snapshots != 1 || len(s.Skipped) != 1 || s.Skipped[0].From != net.first+1 {
		t.Errorf("the late node took %d snapshots, and skipped %v", s.Snapshots, s.Skipped)
	}
	waitFor(t, "the producer to prune", func() bool { return producer.store.Oldest() > net.first })
	for _, n := range []*testNode{producer, late} {
		head := n.ledger.HeadRef()
		if net.restart(n); n.ledger.HeadRef() != head {
			t.Errorf("%s came back at %v, from %v", n.name, n.ledger.HeadRef(), head)
		}
		must(n.client.BlockByNumber(t.Context(), new(big.Int).SetUint64(net.first)))(t)
	}
}
