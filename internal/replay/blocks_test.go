package replay

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/consensus/beacon"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/stateless"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/forkchoice"
	"github.com/shallownode/shallownode/internal/formats/blockfile"
	"github.com/shallownode/shallownode/internal/formats/blockjson"
	"github.com/shallownode/shallownode/internal/testkit/rig"
	"github.com/shallownode/shallownode/proof"
)

// testNetwork is this fork, with go-ethereum's own witnesses:
//
//	genesis - a1 - a2 - a3 - a4 - a5
//	                \
//	                 b3 - b4 - b5 - b6
type testNetwork struct {
	genesis *core.Genesis
	pairs   map[string]*blockjson.Pair
}

func newNetwork(t *testing.T) testNetwork {
	key := must(crypto.ToECDSA(common.Hash{31: 1}.Bytes()))
	config := *params.MergedTestChainConfig
	config.ChainID = big.NewInt(1337)
	n := testNetwork{core.DeveloperGenesisBlock(30_000_000, new(crypto.PubkeyToAddress(key.PublicKey))), map[string]*blockjson.Pair{}}
	n.genesis.Config = &config
	engine := beacon.New(ethash.NewFaker())
	geth := must(core.NewBlockChain(rawdb.NewMemoryDatabase(), n.genesis, engine, nil))
	defer geth.Stop()

	for branch, length := range map[byte]int{'a': 5, 'b': 6} {
		name := func(i int) string {
			if i < 2 {
				return fmt.Sprint("a", i+1)
			}
			return fmt.Sprintf("%c%d", branch, i+1)
		}
		_, blocks, _ := core.GenerateChainWithGenesis(n.genesis, engine, length, func(i int, b *core.BlockGen) {
			b.SetPoS()
			b.SetParentBeaconRoot(common.Hash{1})
			b.AddTx(types.MustSignNewTx(key, b.Signer(), &types.LegacyTx{
				Nonce: uint64(i), To: new(common.BytesToAddress([]byte(name(i)))), Value: big.NewInt(1), Gas: 21_000, GasPrice: b.BaseFee(),
			}))
		})
		for i, block := range blocks {
			if n.pairs[name(i)] != nil {
				continue
			}
			witness := gethWitness(t, geth, block)
			n.pairs[name(i)] = &blockjson.Pair{Block: block, Parent: geth.GetHeaderByHash(block.ParentHash()), Witness: witness}
		}
	}
	return n
}

// gethWitness inserts a block, and returns go-ethereum's witness for it.
func gethWitness(t *testing.T, geth *core.BlockChain, block *types.Block) *proof.Witness {
	made := must(geth.InsertBlockWithoutSetHead(t.Context(), block, true)).ToExtWitness()
	witness := &proof.Witness{Headers: made.Headers}
	for _, node := range made.State {
		witness.Nodes = append(witness.Nodes, node)
	}
	for _, code := range made.Codes {
		witness.Codes = append(witness.Codes, code)
	}
	return witness
}

func (n testNetwork) replay(t *testing.T, settings Settings, names string) (*Summary, error) {
	dir := t.TempDir()
	for name := range strings.FieldsSeq(names) {
		if err := blockfile.Save(dir, n.pairs[name]); err != nil {
			t.Fatal(err)
		}
	}
	return newRun(settings).Files(t.Context(), []string{dir}, nil, n.genesis)
}

func TestForksAndGaps(t *testing.T) {
	n := newNetwork(t)
	hits := func(names string) int64 { return must(n.replay(t, lru(100), names)).Hits }
	if hits("a1 a2") == 0 {
		t.Fatal("the second block has no hits")
	}
	tie := "b5"
	if forkchoice.Better(5, n.pairs["a5"].Block.Hash(), 5, n.pairs["b5"].Block.Hash()) {
		tie = "a5"
	}
	for _, c := range []struct {
		names, head string
		coldStarts  int
		hits        int64
	}{
		{"a1 a2 a3 a4 a5 b3 b4 b5 b6", "b6", 0, hits("a1 a2 a3 a4 a5") + hits("a1 a2 b3 b4 b5 b6") - hits("a1 a2")},
		{"a1 a2 a4 a5", "a5", 1, hits("a1 a2") + hits("a4 a5")},
		{"a3 a4 a5 b5", tie, 1, hits("a3 a4 a5")},
	} {
		s := must(n.replay(t, lru(100), c.names))
		head := n.pairs[c.head].Block
		if s.HeadHash != head.Hash() || s.StateRoot != head.Root() || s.Blocks != int64(len(strings.Fields(c.names))) {
			t.Errorf("%s: %d blocks up to %s, want the head %s", c.names, s.Blocks, s.HeadHash, c.head)
		}
		if noted := strings.Count(strings.Join(s.Notes, " "), "starts cold"); s.ColdStarts != c.coldStarts || noted != c.coldStarts || s.Hits != c.hits {
			t.Errorf("%s: %d hits and %d cold starts, %d of them noted; want %d and %d", c.names, s.Hits, s.ColdStarts, noted, c.hits, c.coldStarts)
		}
	}
}

func TestBadWitnessAndBadBlockAreToldApart(t *testing.T) {
	n := newNetwork(t)
	pair := n.pairs["a2"]
	header := pair.Block.Header()
	header.Root[0]++
	n.pairs["invalid"] = &blockjson.Pair{Block: pair.Block.WithSeal(header), Witness: pair.Witness}
	if _, err := n.replay(t, lru(100), "a1 invalid"); !errors.As(err, new(*chain.InvalidBlockError)) {
		t.Errorf("a wrong state root gives %v", err)
	}

	pair.Witness.Nodes = slices.DeleteFunc(pair.Witness.Nodes, func(node []byte) bool { return crypto.Keccak256Hash(node) == pair.Parent.Root })
	if _, err := n.replay(t, lru(100), "a1 a2"); !errors.As(err, new(*proof.WitnessError)) || !strings.Contains(err.Error(), "block 2") {
		t.Errorf("a missing node gives %v", err)
	}
}

func TestLanesHaveTheAccessList(t *testing.T) {
	listed := rig.Amsterdam()
	parent, bare := listed.Blocks[0].Header(), listed.Blocks[1].WithAccessListUnsafe(nil)
	prepared := must(newExecutor(newRun(lru(100)), listed.Rules, 0).prepare(t.Context(), Step{bare, parent, must(listed.Source(parent.Root))}))
	if !rig.Listed(prepared.work.(execution).block) {
		t.Error("a block that came without its list stays so")
	}
	if !rig.Listed(must(withoutSenders(listed.Blocks[1]))) {
		t.Error("the copy of a block has lost its list")
	}
}

// mockNode serves branch a, and changes to branch b while a5 is being fetched.
type mockNode struct {
	testNetwork
	canonical []string
}

func (m *mockNode) ChainId() hexutil.Uint64 { return 1337 }

func (m *mockNode) BlockNumber() hexutil.Uint64 { return 6 }

func (m *mockNode) GetBlockByNumber(number hexutil.Uint64, _ bool) json.RawMessage {
	block := m.pairs[m.canonical[number-1]].Block
	header := must(block.Header().MarshalJSON())
	return fmt.Appendf(header[:len(header)-1], `,"transactions":%s,"uncles":[],"withdrawals":[]}`, must(json.Marshal(block.Transactions())))
}

func (m *mockNode) ExecutionWitness(number hexutil.Uint64) *stateless.ExtWitness {
	name := m.canonical[number-1]
	if name == "a5" {
		m.canonical = strings.Fields("a1 a2 b3 b4 b5 b6")
	}
	witness := m.pairs[name].Witness
	served := &stateless.ExtWitness{Headers: witness.Headers}
	for _, node := range witness.Nodes {
		served.State = append(served.State, node)
	}
	for _, code := range witness.Codes {
		served.Codes = append(served.Codes, code)
	}
	return served
}

func (n testNetwork) serve(t *testing.T) string {
	server, node := rpc.NewServer(), &mockNode{n, strings.Fields("a1 a2 a3 a4 a5")}
	if err := errors.Join(server.RegisterName("eth", node), server.RegisterName("debug", node)); err != nil {
		t.Fatal(err)
	}
	listener := httptest.NewServer(server)
	t.Cleanup(listener.Close)
	return listener.URL
}

// interrupter cancels when what it is given reaches a text.
type interrupter struct {
	text   string
	cancel context.CancelFunc
}

func (i interrupter) Write(line []byte) (int, error) {
	if strings.Contains(string(line), i.text) {
		i.cancel()
	}
	return len(line), nil
}

func TestFollowsANodeThroughAReorganisation(t *testing.T) {
	n := newNetwork(t)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	node := Node{URL: n.serve(t), From: new(uint64(0)), Follow: true, Save: t.TempDir()}
	followed := must(must(New(lru(100), interrupter{"block=6", cancel}, nil)).Remote(ctx, node, n.genesis))
	if followed.HeadHash != n.pairs["b6"].Block.Hash() || followed.Blocks != 8 || followed.Reorganisations != 1 || followed.ColdStarts != 0 {
		t.Errorf("want 8 blocks up to b6, with one reorganisation and no cold start; got %+v", followed)
	}
	saved := must(newRun(lru(100)).Files(t.Context(), []string{node.Save}, nil, n.genesis))
	if saved.HeadHash != followed.HeadHash || saved.Hits != followed.Hits || saved.WitnessBytes != followed.WitnessBytes {
		t.Errorf("the saved blocks give %+v, and the node gave %+v", saved.Result, followed.Result)
	}
}

func TestNodeRefusals(t *testing.T) {
	n := newNetwork(t)
	url := n.serve(t)
	for _, c := range []struct {
		node    Node
		genesis *core.Genesis
		want    string
	}{
		{Node{URL: url}, nil, "chain 1337, which is no known network"},
		{Node{URL: url}, &core.Genesis{Config: params.MainnetChainConfig}, "the genesis is that of chain 1"},
		{Node{URL: url, To: new(uint64(7))}, n.genesis, "has no block 7"},
		{Node{URL: url, From: new(uint64(3)), To: new(uint64(2))}, n.genesis, "no blocks from 3 to 2"},
	} {
		if _, err := newRun(lru(100)).Remote(t.Context(), c.node, c.genesis); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func TestFollowingKeepsItsFiguresAfterAnError(t *testing.T) {
	n := newNetwork(t)
	want := must(n.replay(t, lru(100), "a1 a2"))
	n.pairs["a3"].Witness.Nodes = nil
	got, err := newRun(lru(100)).Remote(t.Context(), Node{URL: n.serve(t), From: new(uint64(1)), Follow: true}, n.genesis)
	if !errors.As(err, new(*proof.WitnessError)) || got == nil {
		t.Fatalf("got %+v, %v", got, err)
	}
	if got.Blocks != 2 || got.Hits != want.Hits || got.HeadHash != want.HeadHash || !strings.Contains(strings.Join(got.Notes, " "), "ended after block 2") {
		t.Errorf("got %+v, want %+v", got, want.Result)
	}
	if got, err := newRun(lru(100)).Remote(t.Context(), Node{URL: n.serve(t), From: new(uint64(3)), Follow: true}, n.genesis); err == nil || got != nil {
		t.Errorf("with no block validated, got %+v, %v", got, err)
	}
}
