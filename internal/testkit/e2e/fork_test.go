//go:build unix

package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io/fs"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/ethclient"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/triedb"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/devnet/keys"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/endpoint"
	"github.com/shallownode/shallownode/internal/testkit/livechain"
	"github.com/shallownode/shallownode/statecache"
)

// liveChain is a stock go-ethereum behind an ordinary endpoint.
type liveChain struct {
	*livechain.Chain
	*endpoint.Endpoint
	t           testing.TB
	traffic     *livechain.Traffic
	genesisFile string
}

// urlKey stands for the API key in a hosted endpoint's URL.
const urlKey = "5ecret0a1b2c3d4e5f6071"

func serveChain(t testing.TB, genesis *core.Genesis, blocks int, settings endpoint.Settings) *liveChain {
	c := &liveChain{Chain: livechain.New(t, genesis), t: t, traffic: livechain.NewTraffic(1), genesisFile: writeJSON(t, genesis)}
	c.Grow(blocks, 2, c.traffic)
	c.Endpoint = endpoint.Serve(t, c.Handler, settings)
	return c
}

func writeJSON[T *core.Genesis | json.RawMessage](t testing.TB, value T) string {
	path := filepath.Join(t.TempDir(), "file.json")
	check(t, os.WriteFile(path, testkit.Must(json.Marshal(value))(t), 0o644))
	return path
}

func (c *liveChain) fork(flags ...string) *run {
	c.t.Helper()
	return start(c.t, append([]string{"devnet", "--port", "0", "--block-time", "200ms", "--fork-url", c.URL + "/" + urlKey, "--fork-genesis", c.genesisFile}, flags...)...)
}

// calls returns how many the upstream has had since the last time.
func (c *liveChain) calls() (count int) {
	for method, calls := range c.Take() {
		if count += len(calls); !strings.HasPrefix(method, "eth_") || strings.HasPrefix(method, "eth_send") || method == "eth_createAccessList" {
			c.t.Errorf("the upstream was asked for %s", method)
		}
	}
	return count
}

func (r *run) dial(name string) *ethclient.Client {
	client := testkit.Must(ethclient.Dial(r.node(name).RPC))(r.t)
	r.t.Cleanup(client.Close)
	return client
}

// startFork returns the calls and the time until a fork is ready, and until it has made a block.
func startFork(t testing.TB, upstream *liveChain, flags ...string) (r *run, readyCalls, calls int, ready time.Duration) {
	_, err := build()
	check(t, err)
	began := time.Now()
	r = upstream.fork(flags...).ready()
	ready, readyCalls = time.Since(began), upstream.calls()
	eventually(t, "a block is made", func() bool { return r.view().Height > upstream.Head().NumberU64()+1 })
	return r, readyCalls, readyCalls + upstream.calls(), ready
}

func BenchmarkForkStart(b *testing.B) {
	upstream := serveChain(b, livechain.Genesis("Osaka"), 300, endpoint.Settings{RoundTrip: 50 * time.Millisecond})
	var slowest time.Duration
	for b.Loop() {
		r, readyCalls, calls, ready := startFork(b, upstream, "--block-time", "2s")
		slowest = max(slowest, ready)
		b.ReportMetric(slowest.Seconds(), "s-to-ready-at-most")
		b.ReportMetric(float64(readyCalls), "calls-to-ready")
		b.ReportMetric(float64(calls), "calls-to-a-block")
		check(b, r.cmd.Process.Signal(os.Interrupt))
		r.wantExit(0)
		upstream.calls()
	}
}

func TestForkStartsAndResumes(t *testing.T) {
	testkit.Long(t)
	upstream, dir := serveChain(t, livechain.Genesis("Osaka"), 300, endpoint.Settings{RoundTrip: 50 * time.Millisecond}), t.TempDir()
	alloc := writeJSON(t, json.RawMessage(fmt.Sprintf(`{%q: {"storage": {"0x03": "0x2a", "0x04": "0x00"}}}`, livechain.Store)))
	r, _, calls, _ := startFork(t, upstream, "--datadir", dir, "--alloc", alloc)
	if calls > 100 {
		t.Errorf("the start took %d calls", calls)
	}
	view, shallow := r.view(), r.dial("shallow-0")
	if len(view.Nodes) != 7 || view.Nodes[2].Name != "shallow-producer-2" || view.Nodes[3].Name != "provider-0" || view.ChainID != 31337 {
		t.Errorf("the network is %+v", view)
	}
	first := testkit.Must(shallow.HeaderByNumber(t.Context(), big.NewInt(301)))(t)
	upstream.Fork(upstream.Genesis.Config, first, func(s *state.StateDB) {
		for _, key := range testkit.Must(keys.Wallet(keys.Mnemonic, 10))(t) {
			s.SetBalance(key.Address, new(uint256.Int).Mul(uint256.NewInt(10_000), uint256.NewInt(params.Ether)), tracing.BalanceChangeUnspecified)
		}
		s.SetState(livechain.Store, livechain.Word(3), livechain.Word(42))
		s.SetState(livechain.Store, livechain.Word(4), common.Hash{})
	})
	read := testkit.Must(shallow.StorageAt(t.Context(), livechain.Store, livechain.Word(livechain.Aunt), nil))(t)
	rules := &params.ChainConfig{ChainID: big.NewInt(31337), LondonBlock: common.Big0}
	check(t, shallow.SendTransaction(t.Context(), upstream.traffic.Call(rules, 1, livechain.Store, livechain.Twin, 0)))
	eventually(t, "the screen tells of the deletion", func() bool {
		return strings.Contains(r.stdout.String(), "provider-0 lacks a trie node 11 nibbles deep")
	})
	check(t, r.cmd.Process.Signal(os.Interrupt))
	r.wantExit(0)
	upstream.calls()

	resume := func(flags ...string) *run {
		return start(t, append([]string{"devnet", "--port", "0", "--datadir", dir}, flags...)...)
	}
	resume("--fork-block-number", "299").wantRefusal("--fork-block-number is 299, but was 300")
	resume("--tps", "5").wantRefusal("has no accounts for a load")
	resume("--fork-url", upstream.URL, "--fork-replay").wantRefusal("needs the upstream's chain id, 4242")
	start(t, "export", "--datadir", dir, filepath.Join(t.TempDir(), "chain.rlp")).wantRefusal("holds a fork of block 300")
	r = resume("--alloc", alloc).ready()
	height := r.view().Height
	eventually(t, "ten more blocks are made", func() bool { return r.view().Height >= height+10 })
	if again := testkit.Must(r.dial("stateless-0").StorageAt(t.Context(), livechain.Store, livechain.Word(livechain.Aunt), nil))(t); !bytes.Equal(again, read) || common.Hash(read) != livechain.Word(livechain.Aunt) {
		t.Errorf("the slot held %x, and holds %x", read, again)
	}
	if calls := upstream.calls(); calls > 0 {
		t.Errorf("without --fork-url, the upstream got %d calls", calls)
	}
	check(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if content, _ := os.ReadFile(path); bytes.Contains(content, []byte(urlKey)) || bytes.Contains(content, []byte(strings.TrimPrefix(upstream.URL, "http://"))) {
			t.Errorf("%s has the URL", path)
		}
		return nil
	}))
}

func TestForkReplay(t *testing.T) {
	testkit.Long(t)
	for _, rules := range []string{"Osaka", "Amsterdam"} {
		t.Run(rules, func(t *testing.T) {
			upstream, dir := serveChain(t, livechain.Genesis(rules), 40, endpoint.Settings{RoundTrip: 5 * time.Millisecond}), t.TempDir()
			upstream.Grow(20, 12, upstream.traffic)
			// One sender has lost its ether, so none of its transactions applies.
			pauper := crypto.PubkeyToAddress(livechain.Key(3).PublicKey)
			alloc := writeJSON(t, json.RawMessage(fmt.Sprintf(`{%q: {"balance": "0"}}`, pauper)))
			var want []common.Hash
			refused := 0
			for _, block := range upstream.Blocks[41:] {
				for _, tx := range block.Transactions() {
					if from, _ := types.Sender(types.LatestSigner(upstream.Genesis.Config), tx); from == pauper {
						refused++
					} else {
						want = append(want, tx.Hash())
					}
				}
			}

			r := upstream.fork("--fork-block-number", "40", "--fork-replay", "--alloc", alloc, "--datadir", dir, "--json").ready()
			eventually(t, "the replay is at the head", func() bool {
				return strings.Contains(r.stderr.String(), "for block 61: the upstream has not made it")
			})
			shallow := r.dial("shallow-1")
			eventually(t, "a shallow node has all receipts", func() bool {
				return !slices.ContainsFunc(want, func(tx common.Hash) bool { _, err := shallow.TransactionReceipt(t.Context(), tx); return err != nil })
			})
			if got := r.interruptReplay(); got != (replayCounts{40, 20, len(want), refused, 0}) || refused == 0 {
				t.Errorf("the summary has %+v, want %d included and %d that do not apply", got, len(want), refused)
			}

			upstream.Add(nil)
			r = upstream.fork("--fork-replay", "--datadir", dir, "--json").ready()
			eventually(t, "the replay is at the head", func() bool { return strings.Contains(r.stderr.String(), "for block 62: the upstream has not made it") })
			if got := r.interruptReplay(); got != (replayCounts{Fork: 40, Blocks: 1}) {
				t.Errorf("after resuming, the summary has %+v", got)
			}
			upstream.calls()
		})
	}
}

type replayCounts struct {
	Fork         int `json:"fork_block"`
	Blocks       int `json:"replayed_blocks"`
	Included     int `json:"replayed_transactions"`
	Inapplicable int `json:"inapplicable_transactions"`
	Waiting      int `json:"waiting_transactions"`
}

func (r *run) interruptReplay() (counts replayCounts) {
	check(r.t, r.cmd.Process.Signal(os.Interrupt))
	r.wantExit(0)
	check(r.t, json.Unmarshal([]byte(r.stdout.String()), &counts))
	return counts
}

func TestChaosOnAFork(t *testing.T) {
	testkit.Long(t)
	upstream := serveChain(t, livechain.Genesis("Osaka"), 100, endpoint.Settings{RoundTrip: 10 * time.Millisecond})
	for seed, flags := range map[int][]string{1: nil, 2: {"--hardfork", "amsterdam"}, 16: {"--providers", "2", "--shallow", "0"}} {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			r := upstream.fork(append(flags, "--chaos", "--seed", fmt.Sprint(seed), "--tps", "20", "--accounts", "300", "--cache", "200", "--retain", "5", "--blocks", "40", "--json")...)
			r.t = t
			nodes := 7
			if seed == 16 {
				nodes = 6
			}
			if s := r.wantConverged(nodes, 141); s.Faults == 0 || s.Acknowledged == 0 || s.Transactions < s.Acknowledged {
				t.Errorf("%d faults, %d transactions acknowledged, %d on the chain", s.Faults, s.Acknowledged, s.Transactions)
			}
		})
	}
}

// mainnetGenesis returns mainnet's block 24628608, and a genesis with the accounts and
// slots that it reads, as it finds them.
func mainnetGenesis(t *testing.T) (*core.Genesis, *types.Block) {
	pair, _ := endpoint.Mainnet(t)
	before, block := pair[0].After, pair[1]
	cache := testkit.Must(statecache.New(statecache.Stateless(), "", pair[0].Root()))(t)
	parent := testkit.Must(chain.NewState(params.MainnetChainConfig, cache, pair[0].Header()))(t)
	alloc := make(types.GenesisAlloc)
	for _, key := range testkit.Must(parent.Validate(t.Context(), block.Block, block.Witness.Index()))(t).Keys {
		if _, listed := alloc[key.Address]; !listed && before.Exist(key.Address) {
			code, _ := block.Witness.Index().Code(before.GetCodeHash(key.Address)) // only what the block reads
			alloc[key.Address] = types.Account{Nonce: before.GetNonce(key.Address), Balance: before.GetBalance(key.Address).ToBig(), Code: code, Storage: map[common.Hash]common.Hash{}}
		}
		if value := before.GetState(key.Address, key.Slot); key.IsSlot && value != (common.Hash{}) {
			alloc[key.Address].Storage[key.Slot] = value
		}
	}
	genesis := livechain.Genesis("Osaka")
	genesis.Config.ChainID, genesis.Alloc, genesis.Timestamp, genesis.BaseFee = common.Big1, alloc, pair[0].Time(), pair[0].BaseFee()
	return genesis, block.Block
}

func TestForkReplaysMainnetsTransactions(t *testing.T) {
	testkit.Long(t)
	genesis, block := mainnetGenesis(t)
	upstream := serveChain(t, genesis, 0, endpoint.Settings{RoundTrip: 50 * time.Millisecond})
	upstream.Add(block.Transactions())
	r := upstream.fork("--fork-block-number", "0", "--fork-replay", "--block-time", "1s", "--json").ready()
	eventually(t, "the block is replayed", func() bool { return strings.Contains(r.stderr.String(), "the upstream has not made it") })
	got := r.interruptReplay()
	if all := len(block.Transactions()); got.Included+got.Waiting+got.Inapplicable != all || got.Included < all*9/10 {
		t.Errorf("of %d transactions, the summary has %+v", all, got)
	}
	t.Logf("%+v, with %d calls", got, upstream.calls())
}

// The endpoint has mainnet's header on a small state, and no eth_call.
func TestForkOfMainnetIsKnownByItsChainID(t *testing.T) {
	testkit.Long(t)
	pair, node := endpoint.Mainnet(t)
	header := pair[0].Header()
	header.Root = testkit.Must(livechain.Genesis("Osaka").Commit(node.Disk, triedb.NewDatabase(node.Disk, triedb.HashDefaults), nil))(t).Root()
	node.Blocks = append(node.Blocks[:0], types.NewBlockWithHeader(header))
	url := endpoint.Serve(t, node.Handler(t), endpoint.Settings{}).URL
	r := start(t, "devnet", "--port", "0", "--block-time", "200ms", "--fork-url", url, "--fork-block-number", "24628607", "--tps", "20", "--accounts", "50", "--blocks", "15", "--json")
	if s := r.wantConverged(7, 24628608+15); s.Transactions == 0 {
		t.Error("the load has sent nothing")
	}
}

func TestViemSendsUSDTOnAFork(t *testing.T) {
	needPackages(t, "viem")
	genesis, _ := mainnetGenesis(t)
	owner := testkit.Must(keys.Wallet(keys.Mnemonic, 1))(t)[0].Address
	balances := livechain.Word(2)
	slot := crypto.Keccak256Hash(common.LeftPadBytes(owner[:], 32), balances[:])
	alloc := writeJSON(t, json.RawMessage(fmt.Sprintf(`{"0xdAC17F958D2ee523a2206206994597C13D831ec7": {"storage": {%q: "0x3b9aca00"}}}`, slot)))
	// With one producer no reorganisation takes back what the script has seen.
	r := serveChain(t, genesis, 0, endpoint.Settings{RoundTrip: 50 * time.Millisecond}).fork("--alloc", alloc, "--producers", "1").ready()
	runScript(t, "fork.js", r.node("shallow-0").RPC, r.node("shallow-1").RPC)
}

func TestAmsterdamDevnet(t *testing.T) {
	testkit.Long(t)
	dir := t.TempDir()
	s := startDevnet(t, "--hardfork", "Amsterdam", "--datadir", dir, "--producers", "1", "--shallow-producers", "2", "--shallow", "1", "--blocks", "30", "--json").wantConverged(5, 30)
	start(t, "devnet", "--port", "0", "--datadir", dir, "--hardfork", "osaka").wantRefusal("--hardfork is osaka, but was amsterdam")
	export := filepath.Join(dir, "chain.rlp")
	start(t, "export", "--datadir", dir, export).wantExit(0)
	head, transactions := importIntoGeth(t, filepath.Join(dir, "genesis.json"), export)
	if head.Hash().Hex() != s.Nodes[0].HeadHash || head.SlotNumber == nil || transactions < s.Acknowledged/2 || transactions == 0 {
		t.Errorf("go-ethereum reached %+v with %d of %d transactions", head, transactions, s.Acknowledged)
	}
}
