package upstream

import (
	"bytes"
	"errors"
	"math/big"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus/beacon"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/stateless"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/eth"
	"github.com/ethereum/go-ethereum/eth/ethconfig"
	"github.com/ethereum/go-ethereum/node"
	"github.com/ethereum/go-ethereum/p2p"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/proof"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// startGoEthereum starts a stock go-ethereum, and returns its chain and its URL.
func startGoEthereum(t *testing.T, genesis *core.Genesis) (*core.BlockChain, string) {
	stack := must(node.New(&node.Config{P2P: p2p.Config{NoDiscovery: true, NoDial: true}}))
	t.Cleanup(func() { stack.Close() })
	config := ethconfig.Defaults
	config.Genesis, config.SyncMode, config.TrieCleanCache, config.SnapshotCache = genesis, ethconfig.FullSync, 1, 1
	config.EthDiscoveryURLs, config.SnapDiscoveryURLs = []string{}, []string{}
	chain := must(eth.New(stack, &config)).BlockChain()
	if err := stack.Start(); err != nil {
		t.Fatal(err)
	}
	return chain, serve(t, must(stack.RPCHandler()))
}

// TestAgainstGoEthereum asks a stock go-ethereum about a side block, and about its state.
func TestAgainstGoEthereum(t *testing.T) {
	key := must(crypto.ToECDSA(common.Hash{31: 1}.Bytes()))
	contract, code, slot := common.Address{0xc0}, []byte{0x60, 1, 0x54, 0}, common.Hash{31: 1} // reads slot 1
	genesis := core.DeveloperGenesisBlock(30_000_000, new(crypto.PubkeyToAddress(key.PublicKey)))
	genesis.Config = params.MergedTestChainConfig
	genesis.Alloc[contract] = types.Account{Code: code, Balance: common.Big1, Storage: map[common.Hash]common.Hash{slot: {31: 7}}}
	call := func(nonce uint64) *types.Transaction {
		return types.MustSignNewTx(key, types.LatestSigner(genesis.Config), &types.LegacyTx{Nonce: nonce, To: &contract, Gas: 100_000, GasPrice: big.NewInt(2 * params.GWei)})
	}
	branch := func(name string) *types.Block {
		_, blocks, _ := core.GenerateChainWithGenesis(genesis, beacon.New(ethash.NewFaker()), 1, func(_ int, b *core.BlockGen) {
			b.SetExtra([]byte(name))
			b.SetParentBeaconRoot(common.Hash{})
			b.AddTx(call(0))
		})
		return blocks[0]
	}
	head, side := branch("head"), branch("side")

	chain, url := startGoEthereum(t, genesis)
	must(chain.InsertChain(types.Blocks{head}))
	must(chain.InsertBlockWithoutSetHead(t.Context(), side, false))
	c, ctx := dial(t, url), t.Context()
	c.RequireChain(genesis.Config.ChainID.Uint64())

	if got := must(c.Latest(ctx, nil)); got.Hash() != head.Hash() {
		t.Errorf("the head is %q", got.Extra)
	}
	if got := must(c.Block(ctx, side.Hash())); len(got.Transactions()) != 1 || must(c.Header(ctx, side.Hash())).Root != side.Root() {
		t.Errorf("the side block is %v", got)
	}
	if err := c.Witness(ctx, side.Header(), func(w *proof.Witness) error {
		_, err := w.Index().Code(crypto.Keccak256Hash(code))
		return err
	}); err != nil {
		t.Error(err)
	}
	if err := c.Proof(ctx, side.Hash(), contract, []common.Hash{slot}, func(nodes [][]byte) error {
		src := (&proof.Witness{Nodes: nodes}).Index()
		account := must(types.FullAccount(must(proof.NewTrie(common.Hash{}, side.Root()).Get(crypto.Keccak256Hash(contract[:]), src))))
		if value := must(proof.NewTrie(common.Hash{}, account.Root).Get(crypto.Keccak256Hash(slot[:]), src)); !bytes.Equal(value, []byte{7}) {
			t.Errorf("the slot is proven to be %x", value)
		}
		return nil
	}); err != nil {
		t.Error(err)
	}
	hash := crypto.Keccak256Hash(code)
	if !bytes.Equal(must(c.Code(ctx, hash)), code) || !bytes.Equal(must(c.CodeAt(ctx, side.Hash(), contract, hash)), code) {
		t.Error("got other code")
	}

	unknown := branch("unknown")
	_, noCode := c.Code(ctx, common.Hash{1})
	_, noBlock := c.Block(ctx, unknown.Hash())
	_, noFinality := c.HeaderByNumber(ctx, rpc.FinalizedBlockNumber)
	for i, err := range []error{noCode, noBlock, noFinality, c.Witness(ctx, unknown.Header(), acceptAny), c.Proof(ctx, unknown.Hash(), contract, nil, nil)} {
		if !errors.Is(err, ErrNotFound) {
			t.Errorf("absent thing %d: %v", i, err)
		}
	}

	if err := c.SendRawTransaction(ctx, must(call(1).MarshalBinary())); err != nil {
		t.Error(err)
	}
	err := c.SendRawTransaction(ctx, must(call(1).MarshalBinary()))
	if refusal, ok := errors.AsType[*Refusal](err); !ok || !strings.HasPrefix(refusal.Message, "already known") {
		t.Errorf("a repeated transaction gives %v", err)
	}
}

// reth takes a hash only in a method of its own.
type reth struct{ *mockNode }

func (r reth) ExecutionWitnessByBlockHash(hash common.Hash) *stateless.ExtWitness {
	if hash != r.chain[1].Hash() {
		return nil
	}
	return &stateless.ExtWitness{Headers: r.chain[:1]}
}

func TestRemembersRethsMethod(t *testing.T) {
	mock, server := reth{newMockNode(1)}, rpc.NewServer()
	defer server.Stop()
	if err := server.RegisterName("debug", mock); err != nil {
		t.Fatal(err)
	}
	var requests atomic.Int64
	c := dial(t, serve(t, counted(http.Handler(server), &requests)))
	for _, want := range []int64{2, 3} {
		if err := c.Witness(t.Context(), mock.chain[1], acceptAny); err != nil || requests.Load() != want {
			t.Errorf("%v after %d requests, want %d", err, requests.Load(), want)
		}
	}
}
