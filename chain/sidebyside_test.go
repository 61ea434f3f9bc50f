package chain_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/big"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/core/vm/program"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/tests"
	"github.com/ethereum/go-ethereum/trie"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/oracle"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// verdict is all that a caller can learn from proving a block, but for the times.
type verdict struct {
	Error, Receipts, Keys             string
	Hits                              int
	Witness, Redeployed, List, Digest common.Hash
}

func verdictOf(t *testing.T, witness *proof.Witness, result *chain.Result, err error) (v verdict) {
	if err != nil {
		v.Error = fmt.Sprintf("%T: %v", err, err)
	}
	if witness != nil {
		v.Witness = crypto.Keccak256Hash(witness.Encode())
	}
	if result == nil {
		return v
	}
	var keys []string
	for _, key := range result.Keys {
		keys = append(keys, fmt.Sprint(key))
	}
	slices.Sort(keys)
	v.Keys, v.Hits, v.Receipts = fmt.Sprint(keys), result.Hits, string(testkit.Must(json.Marshal(result.Receipts))(t))
	v.Redeployed = crypto.Keccak256Hash(testkit.Must(rlp.EncodeToBytes(result.Redeployed))(t))
	if v.Digest = result.State.Cache().Digest(); result.AccessList != nil {
		v.List = result.AccessList.Hash()
	}
	return v
}

// bothWays proves a block in turn, and by its list with 1, 2 and 16 workers. All must
// agree. It returns the last, and whether the transactions ran side by side.
func bothWays(t *testing.T, parent *chain.State, block *types.Block, src proof.Source) (witness *proof.Witness, result *chain.Result, sideBySide bool, err error) {
	t.Helper()
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	witness, result, err = parent.Prove(t.Context(), block.WithAccessListUnsafe(nil), src)
	want := verdictOf(t, witness, result, err)
	for _, workers := range []int{1, 2, 16} {
		runtime.GOMAXPROCS(workers)
		witness, result, err = parent.Prove(t.Context(), block, src)
		if got := verdictOf(t, witness, result, err); got != want {
			t.Fatalf("block %d with %d workers:\n%+v\nand in turn:\n%+v", block.Number(), workers, got, want)
		}
		if sideBySide = err == nil && result.Times.Critical > 0; sideBySide && workers == 1 {
			t.Fatal("a single core ran transactions side by side")
		}
	}
	return witness, result, sideBySide, err
}

// zooBlocks visits the blocks of random Amsterdam chains. Most chains have no empty
// accounts, like every network that has come so far.
func zooBlocks(t *testing.T, seeds uint64, visit func(*testing.T, *network, *rand.Rand, *chain.State, *types.Block)) {
	for seed := range testkit.Seeds(seeds) {
		t.Run(fmt.Sprintf("seed=%d", seed), func(t *testing.T) {
			rng := rand.New(rand.NewPCG(seed, 22))
			z := newZoo(rng, tests.Forks["Amsterdam"])
			if seed%4 != 3 {
				maps.DeleteFunc(z.alloc, func(_ common.Address, a types.Account) bool { return a.Balance.Sign() == 0 && len(a.Code) == 0 })
			}
			n := newNetworkWith(t, "Amsterdam", z.alloc)
			settings := statecache.DefaultSettings()
			settings.Capacity, settings.CodeBytes = []int{0, 15, 1000}[rng.IntN(3)], rng.IntN(2000)
			parent, block := n.start(n.genesis, settings, ""), n.genesis
			for range 5 {
				block = n.buildWith(block, func(b *core.BlockGen) { z.fill(n, b) })
				visit(t, n, rng, parent, block)
				_, result := n.prove(parent, block)
				parent = result.State
			}
		})
	}
}

func TestSideBySideGivesWhatInTurnDoes(t *testing.T) {
	var blocks, planned int
	zooBlocks(t, 24, func(t *testing.T, n *network, rng *rand.Rand, parent *chain.State, block *types.Block) {
		witness, result, sideBySide, err := bothWays(t, parent, block, n.fullState(parent))
		testkit.Check(t, err)
		testkit.Check(t, oracle.Compare(t.Context(), n.geth.Config(), parent, block, n.fullState(parent), result))
		if blocks++; sideBySide {
			planned++
		}
		if _, _, again, err := bothWays(t, parent, block, witness.Index()); err != nil || again != sideBySide {
			t.Errorf("side by side on the full state: %t, and on its witness: %t (error: %v)", sideBySide, again, err)
		}
		if witness.Size() == 0 {
			return
		}
		if _, _, _, err := bothWays(t, parent, block, withoutAPart(rng, witness).Index()); !isWitnessError(err) {
			t.Errorf("with a part of the witness missing: %v", err)
		}
	})
	if t.Logf("%d of %d blocks ran side by side", planned, blocks); 3*planned < 2*blocks && blocks >= 100 {
		t.Error("that is too few")
	}
}

func withoutAPart(rng *rand.Rand, witness *proof.Witness) *proof.Witness {
	less := &proof.Witness{Headers: witness.Headers, Codes: slices.Clone(witness.Codes), Nodes: slices.Clone(witness.Nodes)}
	if i := rng.IntN(len(less.Codes) + len(less.Nodes)); i < len(less.Codes) {
		less.Codes = slices.Delete(less.Codes, i, i+1)
	} else {
		less.Nodes = slices.Delete(less.Nodes, i-len(less.Codes), i-len(less.Codes)+1)
	}
	return less
}

// TestWhatAListDoesNotShow has valid blocks in which the list alone would lead to
// another root, witness or cache, each beside one in which it is enough.
func TestWhatAListDoesNotShow(t *testing.T) {
	var (
		empty                    = common.Address{0xaa, 0}
		toucher, regretter, both = common.Address{0xba}, common.Address{0xbb}, common.Address{0xbc}
		mayfly                   = program.New().Op(vm.CALLVALUE, vm.SLOAD).Selfdestruct(sender).Bytes() // reads the slot that its value names
		settler                  = program.New().Push(7).Op(vm.SLOAD).ReturnViaCodeCopy([]byte{0}).Bytes()
		hatched                  = func(init []byte) common.Address {
			return crypto.CreateAddress2(hatchery, word(0), crypto.Keccak256(init))
		}
		newPuppet = order(factory, factory, word(puppets), word(0))
		oldPuppet = order(puppet(0), load, word(0), word(0))
	)
	accounts := newZoo(rand.New(rand.NewPCG(1, 1)), tests.Forks["Amsterdam"]).alloc
	accounts[toucher] = types.Account{Balance: new(big.Int), Code: program.New().StaticCall(nil, hatched(settler), 0, 0, 0, 0).Bytes()}
	accounts[regretter] = types.Account{Balance: new(big.Int), Code: program.New().Mstore(word(puppets).Bytes(), 0).
		Call(nil, factory, 0, 0, 64, 0, 0).Push(0).Push(0).Op(vm.REVERT).Bytes()}
	accounts[both] = types.Account{Balance: new(big.Int), Code: program.New().Call(nil, regretter, 0, 0, 0, 0, 0).Push(puppet(0)).Op(vm.EXTCODESIZE).Bytes()}

	for _, c := range []struct {
		name       string
		calls      []call
		sideBySide bool
	}{
		{"an empty account is read", []call{order(puppet(0), revert, word(0), addressWord(empty))}, true},
		{"an empty account is touched, and so deleted", []call{{to: &empty}}, false},
		{"a contract reads a slot and is destroyed, twice", []call{{to: &hatchery, data: mayfly}, {to: &hatchery, data: mayfly}}, true},
		{"a destroyed contract comes back to read another slot", []call{{to: &hatchery, data: mayfly}, {to: &hatchery, data: mayfly, value: 1}}, false},
		{"a contract is made where a touch has just deleted nothing", []call{{to: &toucher}, {to: &hatchery, data: settler}}, false},
		{"an older account's code is deployed, and then run", []call{newPuppet, oldPuppet}, true},
		{"it is run, deployed, and run in another account", []call{oldPuppet, newPuppet, order(puppet(1), load, word(0), word(0))}, true},
		{"it is deployed, and run in the new account", []call{newPuppet, order(puppet(puppets), load, word(1), word(0))}, true},
		{"it is run, and then deployed in vain", []call{oldPuppet, {to: &regretter}}, true},
		{"one transaction deploys it in vain, and then reads it", []call{{to: &both}}, true},
		{"it is deployed in vain, and then run", []call{{to: &regretter}, oldPuppet}, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			n := newNetworkWith(t, "Amsterdam", accounts)
			parent, block := n.startDefault(n.genesis), n.build(n.genesis, c.calls...)
			_, result, sideBySide, err := bothWays(t, parent, block, n.fullState(parent))
			testkit.Check(t, err)
			testkit.Check(t, oracle.Compare(t.Context(), n.geth.Config(), parent, block, n.fullState(parent), result))
			if sideBySide != c.sideBySide {
				t.Errorf("side by side: %t", sideBySide)
			}
			if forged := n.vouchFor(parent, block, block.AccessList()); forged.Root() != block.Root() {
				if _, _, _, err := bothWays(t, parent, forged, n.fullState(parent)); !isInvalid(err) {
					t.Errorf("with the root of the list alone: %v", err)
				}
			}
		})
	}
}

// An account with storage and no code is destroyed, and a later transaction pays it.
// The list shows two balances, and no loss of storage. go-ethereum cannot store such a
// block, so it is built here.
func TestAWipeIsNotInTheList(t *testing.T) {
	init, accounts := program.New().Selfdestruct(sender).Bytes(), alloc()
	doomed := crypto.CreateAddress(sender, 0)
	accounts[doomed] = types.Account{Balance: big.NewInt(1), Storage: map[common.Hash]common.Hash{word(1): word(1)}}
	n := newNetworkWith(t, "Amsterdam", accounts)
	parent, config := n.startDefault(n.genesis), n.geth.Config()
	src := n.fullState(parent)
	ancestors := execution.NewState(parent.Cache().Begin(src)).Ancestors(config, func(hash common.Hash, _ uint64) (*types.Header, error) { return src.Header(hash) })
	running := testkit.Must(execution.Begin(t.Context(), ancestors, n.build(n.genesis).Header(), vm.Config{}))(t)
	defer running.Close()
	for nonce, c := range []call{{data: init}, {to: &doomed, value: 2}} {
		testkit.Must(running.Apply(c.sign(types.LatestSigner(config), uint64(nonce), callGas)))(t)
	}
	testkit.Check(t, running.Finish(types.Withdrawals{}, nil))
	block := testkit.Must(running.Assemble())(t)

	if _, _, sideBySide, err := bothWays(t, parent, block, src); err != nil || sideBySide {
		t.Errorf("side by side: %t (error: %v)", sideBySide, err)
	}
	if _, _, _, err := bothWays(t, parent, n.vouchFor(parent, block, block.AccessList()), src); !isInvalid(err) {
		t.Errorf("with the root of the list alone: %v", err)
	}
}

// Each transaction fits the block alone, and all together use less than its limit.
// But the last asks for more than is left.
func TestGasAddsUpInOrder(t *testing.T) {
	n := newNetwork(t, "Amsterdam")
	parent := n.startDefault(n.genesis)
	payment := call{to: &common.Address{0xbb}, value: 1}
	block := n.build(n.genesis, payment, payment)
	greedy := payment.sign(types.LatestSigner(n.geth.Config()), 1, block.GasLimit())
	body, header := block.Body(), block.Header()
	body.Transactions = types.Transactions{body.Transactions[0], greedy}
	header.DeriveBodyFields(body, n.geth.GetReceiptsByHash(block.Hash()), trie.NewStackTrie(nil))
	forged := types.NewBlockWithHeader(header).WithBody(*body).WithAccessListUnsafe(block.AccessList())
	if _, _, _, err := bothWays(t, parent, forged, n.fullState(parent)); !errors.Is(err, core.ErrGasLimitReached) {
		t.Error(err)
	}
}

// A caller's own recorder gets what the block needs, and nothing that its list makes up.
func TestARecorderSeesNoGuess(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	n := newNetwork(t, "Amsterdam")
	parent, block := n.start(n.genesis, statecache.Stateless(), ""), n.build(n.genesis, order(puppet(0), load, word(0), word(0)))
	forged := n.vouchFor(parent, block, withAccount(block.AccessList().Copy(), puppet(1)))
	want, _, _ := parent.Prove(t.Context(), forged.WithAccessListUnsafe(nil), n.fullState(parent))
	recorder := proof.NewRecorder(n.fullState(parent))
	if _, err := parent.Validate(t.Context(), forged, recorder); !isInvalid(err) {
		t.Fatal(err)
	}
	if got := recorder.Witness(); len(got.Nodes) != len(want.Nodes) {
		t.Errorf("%d nodes were read, and in turn %d", len(got.Nodes), len(want.Nodes))
	}
}
