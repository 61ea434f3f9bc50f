package build_test

import (
	"context"
	"crypto/ecdsa"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/txpool"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/ethdb"
	"github.com/ethereum/go-ethereum/params"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/lab/workload"
	"github.com/shallownode/shallownode/internal/node/build"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/geth"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

var (
	producer = common.Address{0xc0}
	token    = common.Address{0x70}
	// setter stores the second word of its input in the slot that the first names.
	setter     = common.Address{0x5e}
	setterCode = common.FromHex("6020356000355500")
	// pointer, given a word, stores it in slot 0. Given nothing, it reads the slot that slot 0 names.
	pointer     = common.Address{0x90}
	pointerCode = common.FromHex("366009576000545400" + "5b60003560005500")
	// scanner reads its slots from 200 down to 1.
	scanner     = common.Address{0x5c}
	scannerCode = common.FromHex("60c8" + "5b805450600190038060025700")
)

func word(n int) common.Hash { return common.BigToHash(big.NewInt(int64(n))) }

// world is a shallow producer beside go-ethereum, which is its provider and must
// accept each of its blocks.
type world struct {
	t       testing.TB
	rules   *params.ChainConfig
	keys    []*ecdsa.PrivateKey
	disk    ethdb.Database
	full    *core.BlockChain
	miner   *geth.Miner
	head    *chain.State
	supply  *supply
	builder build.Builder
	slot    uint64
}

func newWorld(t testing.TB, accounts, capacity int) *world {
	w := &world{t: t, disk: rawdb.NewMemoryDatabase()}
	many := map[common.Hash]common.Hash{}
	for i := range 200 {
		many[word(i)] = word(1)
	}
	alloc := types.GenesisAlloc{
		setter:  {Code: setterCode, Balance: new(big.Int), Storage: map[common.Hash]common.Hash{word(1): word(1), word(2): word(2)}},
		pointer: {Code: pointerCode, Balance: new(big.Int), Storage: many},
		scanner: {Code: scannerCode, Balance: new(big.Int), Storage: many},
	}
	tokens := map[common.Address]*big.Int{}
	for i := range accounts {
		w.keys = append(w.keys, crypto.ToECDSAUnsafe(crypto.Keccak256(fmt.Append(nil, i))))
		alloc[w.address(i)], tokens[w.address(i)] = types.Account{Balance: big.NewInt(params.Ether)}, big.NewInt(1e9)
	}
	alloc[token] = workload.TokenAccount(tokens)
	settings := statecache.Settings{Policy: statecache.LRU, Capacity: capacity, CodeBytes: 1 << 20}
	g := testkit.Must(genesis.New([]common.Address{producer}, time.Second, settings, alloc))(t)
	w.rules = g.Ethereum.Config
	w.full = testkit.Must(core.NewBlockChain(w.disk, g.Ethereum, execution.Engine, core.DefaultConfig().WithArchive(true)))(t)
	t.Cleanup(w.full.Stop)
	w.miner = testkit.Must(geth.NewMiner(w.full, time.Hour))(t)
	t.Cleanup(func() { _ = w.miner.Close() })
	first := w.full.Genesis().Header()
	w.head = testkit.Must(chain.NewState(w.rules, testkit.Must(statecache.New(settings, "", first.Root))(t), first))(t)
	w.supply = &supply{world: w, parts: map[common.Hash][]byte{}}
	w.builder = build.Builder{Supply: w.supply, StateTime: time.Hour, FillTime: time.Hour, SiblingTime: time.Hour}
	return w
}

func (w *world) address(account int) common.Address {
	return crypto.PubkeyToAddress(w.keys[account].PublicKey)
}

// call returns a transaction whose tip is its sender's own, so that fees decide the order.
func (w *world) call(account int, nonce uint64, to common.Address, data []byte) *types.Transaction {
	tx := &types.DynamicFeeTx{Nonce: nonce, To: &to, Data: data, Gas: 100_000, GasTipCap: big.NewInt(int64(1e6 - account)), GasFeeCap: big.NewInt(10 * params.GWei)}
	if data == nil && to != pointer {
		tx.Value, tx.Gas = big.NewInt(1), params.TxGas
	}
	return types.MustSignNewTx(w.keys[account], types.LatestSigner(w.rules), tx)
}

const heavyGas = 15_000_000

// scan returns a transaction that reads hundreds of trie nodes, and outbids those of call.
func (w *world) scan(account int) *types.Transaction {
	tx := &types.DynamicFeeTx{To: &scanner, Gas: heavyGas, GasTipCap: big.NewInt(int64(2e6 - account)), GasFeeCap: big.NewInt(10 * params.GWei)}
	return types.MustSignNewTx(w.keys[account], types.LatestSigner(w.rules), tx)
}

func (w *world) pending(txs []*types.Transaction) build.Pending {
	pending := build.Pending{}
	for _, tx := range txs {
		from := testkit.Must(types.Sender(types.LatestSigner(w.rules), tx))(w.t)
		pending[from] = append(pending[from], &txpool.LazyTransaction{
			Hash: tx.Hash(), Tx: tx, Gas: tx.Gas(), GasFeeCap: uint256.MustFromBig(tx.GasFeeCap()), GasTipCap: uint256.MustFromBig(tx.GasTipCap()),
		})
	}
	return pending
}

func (w *world) source(state *chain.State) proof.Source {
	return testkit.Must(proof.FromDatabase(w.full.TrieDB(), w.disk, state.Header().Root))(w.t)
}

// draft returns the next slot's, as go-ethereum's miner would fill it in.
func (w *world) draft() build.Draft {
	parent := w.head.Header()
	return build.Draft{
		Rules: w.rules, Parent: w.head, Time: w.full.Genesis().Time() + w.slot + 1,
		Coinbase: producer, Random: crypto.Keccak256Hash(parent.MixDigest[:], producer[:]),
	}
}

// relay gives the supply what a wallet's node at the head would send along, and returns its size.
func (w *world) relay(txs ...*types.Transaction) (bytes int) {
	for _, tx := range txs {
		bytes += w.supply.add(w.draft().Try(w.t.Context(), w.source(w.head), tx))
	}
	return bytes
}

// produce builds a block, validates it as the ledger does, and has go-ethereum import it.
func (w *world) produce(txs ...*types.Transaction) *build.Built {
	w.t.Helper()
	ctx := w.t.Context()
	built := testkit.Must(w.builder.Build(ctx, w.draft(), w.pending(txs)))(w.t)
	witness, err := built.FullWitness(ctx)
	if err != nil {
		w.t.Fatal(err)
	}
	if want, _, err := w.head.Stateless().Prove(ctx, built.Block, w.source(w.head)); err != nil || string(want.Encode()) != string(witness.Witness.(*proof.Witness).Encode()) {
		w.t.Fatalf("the full witness is not the one that the full state gives: %v", err)
	}
	w.head, w.slot = testkit.Must(w.head.Validate(ctx, built.Block, witness.Index()))(w.t).State, w.slot+1
	testkit.Must(w.full.InsertChain(types.Blocks{built.Block}))(w.t)
	return built
}

// mine returns the block that go-ethereum's miner makes for the next slot.
func (w *world) mine(pending build.Pending) *types.Block {
	w.miner.Pending = func() build.Pending { return pending }
	return testkit.Must(w.miner.Build(w.head.Header(), w.draft().Time, producer))(w.t)
}

// supply forgets nothing.
type supply struct {
	*world
	parts          map[common.Hash][]byte
	down           bool
	slow           bool // a provider does not answer in time for heavy transactions
	short          bool // a provider's runs of heavy transactions are cut short
	witnesses, one int  // requests for transactions' state, and for single parts
}

var errDown = errors.New("no provider")

func (s *supply) add(reads build.Reads) int {
	if reads.Err != nil {
		s.t.Fatal(reads.Err)
	}
	for _, part := range slices.Concat(reads.Nodes, reads.Codes) {
		s.parts[crypto.Keccak256Hash(part)] = part
	}
	return reads.Size()
}

func (s *supply) FetchBlock(ctx context.Context, draft build.Draft, txs []*types.Transaction) error {
	if s.down {
		return errDown
	}
	if len(txs) > 0 {
		s.witnesses++
	}
	isHeavy := func(tx *types.Transaction) bool { return tx.Gas() == heavyGas }
	if s.slow && slices.ContainsFunc(txs, isHeavy) {
		return protocol.ErrTimeout
	}
	if s.short {
		txs = slices.DeleteFunc(slices.Clone(txs), isHeavy)
	}
	s.add(draft.TryBlock(ctx, s.source(draft.Parent), txs))
	return nil
}

func (s *supply) FetchPart(ctx context.Context, draft build.Draft, missing *proof.WitnessError, _ *types.Transaction) (_ int, err error) {
	if s.down || ctx.Err() != nil {
		return 0, errDown
	}
	s.one++
	if missing.Part == proof.PartCode {
		s.parts[missing.Hash], err = s.source(draft.Parent).Code(missing.Hash)
	} else {
		s.parts[missing.Hash], err = s.source(draft.Parent).Node(missing.Owner, missing.Path, missing.Hash)
	}
	return 1, err
}

func (*supply) Age() {}

func (s *supply) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	if part, ok := s.parts[hash]; ok {
		return part, nil
	}
	return new(proof.Witness).Index().Node(owner, path, hash)
}

func (s *supply) Code(hash common.Hash) ([]byte, error) {
	if part, ok := s.parts[hash]; ok {
		return part, nil
	}
	return new(proof.Witness).Index().Code(hash)
}

func (s *supply) Header(hash common.Hash) (*types.Header, error) {
	return new(proof.Witness).Index().Header(hash)
}
