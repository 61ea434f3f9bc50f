package rpcapi

import (
	"context"
	"errors"
	"math/big"
	"net/http/httptest"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus/beacon"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/core/vm/program"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/eth"
	"github.com/ethereum/go-ethereum/eth/ethconfig"
	"github.com/ethereum/go-ethereum/eth/filters"
	"github.com/ethereum/go-ethereum/node"
	"github.com/ethereum/go-ethereum/p2p"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"
	"github.com/ethereum/go-ethereum/trie/trienode"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/internal/lab/workload"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/statecache"
)

var (
	aliceKey, _ = crypto.ToECDSA(crypto.Keccak256([]byte("alice")))
	carolKey, _ = crypto.ToECDSA(crypto.Keccak256([]byte("carol")))

	alice  = crypto.PubkeyToAddress(aliceKey.PublicKey)
	carol  = crypto.PubkeyToAddress(carolKey.PublicKey)
	bob    = common.HexToAddress("0xb0b0")
	nobody = common.HexToAddress("0xdead")

	token     = common.HexToAddress("0xc001")
	refuser   = common.HexToAddress("0xc002") // reverts with Error("no")
	spinner   = common.HexToAddress("0xc003") // loops for ever
	inspector = common.HexToAddress("0xc004") // returns what it sees of its block
)

func inspectorCode() []byte {
	p := program.New().Push(1).Op(vm.BLOCKHASH).Push(0).Op(vm.MSTORE)
	seen := []vm.OpCode{vm.NUMBER, vm.TIMESTAMP, vm.COINBASE, vm.BASEFEE, vm.BLOBBASEFEE, vm.GASLIMIT, vm.PREVRANDAO, vm.GASPRICE, vm.CALLER, vm.GAS}
	for i, op := range seen {
		p.Op(op).Push(32 * (i + 1)).Op(vm.MSTORE)
	}
	return p.Push(bob).Op(vm.BALANCE, vm.POP).Return(0, 32*(len(seen)+1)).Bytes()
}

func refuserCode() []byte {
	reason := slices.Concat(crypto.Keccak256([]byte("Error(string)"))[:4],
		common.LeftPadBytes([]byte{32}, 32), common.LeftPadBytes([]byte{2}, 32), common.RightPadBytes([]byte("no"), 32))
	return program.New().Mstore(reason, 0).Push(len(reason)).Push(0).Op(vm.REVERT).Bytes()
}

// fixture is one chain behind two servers: go-ethereum's own and ours.
type fixture struct {
	blocks     []*types.Block // from block 1
	fork       []*types.Block // a longer branch off block 3, not yet inserted
	backend    *gethBackend
	geth, ours *rpc.Client
	url        string // of ours
}

func newFixture(t testing.TB) *fixture {
	t.Helper()
	rich := new(big.Int).Mul(big.NewInt(1000), big.NewInt(params.Ether))
	g, err := genesis.New([]common.Address{bob}, genesis.MinBlockTime, statecache.DefaultSettings(), types.GenesisAlloc{
		alice:     {Balance: rich},
		token:     workload.TokenAccount(map[common.Address]*big.Int{alice: rich, carol: big.NewInt(7)}),
		refuser:   {Code: refuserCode()},
		spinner:   {Code: program.New().Op(vm.JUMPDEST).Jump(0).Bytes()},
		inspector: {Code: inspectorCode()},
	})
	check(t, err)
	g.Ethereum.Timestamp = 1_700_000_000
	engine := beacon.New(ethash.NewFaker())
	db, blocks, _ := core.GenerateChainWithGenesis(g.Ethereum, engine, 6, fillBlock)
	fork, _ := core.GenerateChain(g.Ethereum.Config, blocks[2], engine, db, 4, func(i int, b *core.BlockGen) {
		b.AddTx(sign(&types.DynamicFeeTx{Nonce: b.TxNonce(alice), To: &token, Gas: 90_000, GasFeeCap: gwei(9), GasTipCap: gwei(8),
			Data: workload.TokenTransfer(nobody, big.NewInt(int64(i+1)))}))
	})

	stack, err := node.New(&node.Config{P2P: p2p.Config{NoDiscovery: true, NoDial: true}})
	check(t, err)
	t.Cleanup(func() { stack.Close() })
	config := ethconfig.Defaults
	config.Genesis, config.SyncMode, config.NetworkId = g.Ethereum, ethconfig.FullSync, genesis.ChainID
	config.EthDiscoveryURLs, config.SnapDiscoveryURLs = []string{}, []string{}
	config.TrieCleanCache, config.TrieDirtyCache, config.SnapshotCache = 1, 1, 1
	service, err := eth.New(stack, &config)
	check(t, err)
	system := filters.NewFilterSystem(service.APIBackend, filters.Config{LogQueryLimit: config.LogQueryLimit})
	stack.RegisterAPIs([]rpc.API{{Namespace: "eth", Service: filters.NewFilterAPI(system)}})
	check(t, stack.Start())
	_, err = service.BlockChain().InsertChain(blocks)
	check(t, err)
	eventually(t, "go-ethereum indexes the transactions", service.APIBackend.TxIndexDone)
	check(t, service.TxPool().Sync())

	f := &fixture{blocks: blocks, fork: fork, backend: &gethBackend{Ethereum: service}, geth: stack.Attach()}
	t.Cleanup(f.geth.Close)
	server, err := NewServer(f.backend, "test")
	check(t, err)
	web := httptest.NewServer(server)
	t.Cleanup(web.Close)
	f.url = web.URL
	f.ours, err = rpc.Dial(web.URL)
	check(t, err)
	t.Cleanup(f.ours.Close)
	return f
}

// fillBlock leaves one block empty, and gives the others a transaction of every kind.
func fillBlock(i int, b *core.BlockGen) {
	b.SetCoinbase(common.HexToAddress("0xfee"))
	if i == 1 {
		return
	}
	tip, transfer := gwei(int64(i+1)), workload.TokenTransfer(bob, big.NewInt(int64(100+i)))
	b.AddTx(sign(&types.LegacyTx{Nonce: b.TxNonce(alice), To: &bob, Value: big.NewInt(5), Gas: 21_000, GasPrice: gwei(3)}))
	b.AddTx(sign(&types.AccessListTx{Nonce: b.TxNonce(alice), To: &token, Gas: 90_000, GasPrice: gwei(2), Data: transfer,
		AccessList: types.AccessList{{Address: token, StorageKeys: []common.Hash{workload.TokenSlot(bob)}}}}))
	b.AddTx(sign(&types.DynamicFeeTx{Nonce: b.TxNonce(alice), To: &token, Gas: 90_000, GasFeeCap: gwei(9), GasTipCap: tip,
		Data: workload.TokenTransfer(carol, big.NewInt(1))}))
	b.AddTx(sign(&types.DynamicFeeTx{Nonce: b.TxNonce(alice), To: &refuser, Gas: 90_000, GasFeeCap: tip, GasTipCap: tip}))
	b.AddTx(sign(&types.DynamicFeeTx{Nonce: b.TxNonce(alice), Gas: 900_000, GasFeeCap: gwei(9), GasTipCap: tip,
		Data: workload.TokenDeployment(big.NewInt(1000))}))
	chainID := uint256.NewInt(genesis.ChainID)
	auth, _ := types.SignSetCode(carolKey, types.SetCodeAuthorization{ChainID: *chainID, Address: inspector})
	b.AddTx(sign(&types.SetCodeTx{ChainID: chainID, Nonce: b.TxNonce(alice), To: bob, Gas: 90_000,
		GasFeeCap: uint256.MustFromBig(gwei(9)), AuthList: []types.SetCodeAuthorization{auth}}))
	b.AddTx(sign(&types.BlobTx{ChainID: chainID, Nonce: b.TxNonce(alice), To: bob, Gas: 21_000,
		GasFeeCap: uint256.MustFromBig(gwei(9)), BlobFeeCap: uint256.NewInt(99), BlobHashes: []common.Hash{{1}}}))
	b.AddWithdrawal(&types.Withdrawal{Address: bob, Amount: 1})
}

func sign(data types.TxData) *types.Transaction {
	return types.MustSignNewTx(aliceKey, types.LatestSignerForChainID(big.NewInt(genesis.ChainID)), data)
}

func gwei(n int64) *big.Int { return big.NewInt(n * params.GWei) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// gethBackend is a node whose blocks, pool and only peer are go-ethereum.
type gethBackend struct {
	*eth.Ethereum
	fetches atomic.Int64

	mu    sync.Mutex
	quirk quirks
}

// quirks are the ways in which a gethBackend can differ from a stateless node
// that keeps every block and has an honest peer.
type quirks struct {
	cached bool // the caches hold everything
	oldest uint64
	// forgeNodes and forgeCode stand between the node and its peer.
	forgeNodes func([][]byte) [][]byte
	forgeCode  func([]byte) []byte
	stall      bool
}

func (b *gethBackend) set(q quirks) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.quirk = q
}

func (b *gethBackend) quirks() quirks {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.quirk
}

func (b *gethBackend) Config() *params.ChainConfig { return b.BlockChain().Config() }
func (b *gethBackend) Head() *types.Header         { return b.BlockChain().CurrentBlock() }
func (b *gethBackend) Oldest() uint64              { return b.quirks().oldest }
func (b *gethBackend) Peers() int                  { return 0 }
func (b *gethBackend) Syncing() (uint64, bool)     { return 0, false }

func (b *gethBackend) CanonicalHash(number uint64) (common.Hash, bool) {
	hash := b.BlockChain().GetCanonicalHash(number)
	return hash, b.Block(hash) != nil
}

func (b *gethBackend) Block(hash common.Hash) *types.Block {
	block := b.BlockChain().GetBlockByHash(hash)
	if block == nil || block.NumberU64() > 0 && block.NumberU64() < b.Oldest() {
		return nil
	}
	return block
}

func (b *gethBackend) Header(hash common.Hash) *types.Header {
	if block := b.Block(hash); block != nil {
		return block.Header()
	}
	return nil
}

func (b *gethBackend) Receipts(hash common.Hash) types.Receipts {
	return rawdb.ReadRawReceipts(b.ChainDb(), hash, b.Block(hash).NumberU64())
}

func (b *gethBackend) TransactionBlock(tx common.Hash) (common.Hash, bool) {
	found, _, block, _, _ := b.APIBackend.GetCanonicalTransaction(tx)
	return block, found
}

func (b *gethBackend) SendTransaction(_ context.Context, tx *types.Transaction) error {
	return b.TxPool().Add([]*types.Transaction{tx}, true)[0]
}

func (b *gethBackend) PendingTransaction(hash common.Hash) *types.Transaction {
	return b.TxPool().Get(hash)
}

func (b *gethBackend) PendingNonce(addr common.Address, next uint64) uint64 {
	pending, _ := b.TxPool().ContentFrom(addr)
	return next + uint64(len(pending))
}

func (b *gethBackend) Cache(hash common.Hash) (Cache, bool) {
	return fullCache{b, b.Header(hash)}, b.quirks().cached
}

func (b *gethBackend) FetchProof(ctx context.Context, header *types.Header, addr common.Address, slots []common.Hash, accept func([][]byte) error) error {
	b.fetches.Add(1)
	q := b.quirks()
	if q.stall {
		<-ctx.Done()
		return ctx.Err()
	}
	nodes, ok := fullCache{b, header}.Proof(addr, slots...)
	if !ok {
		return errors.New("the peer has no such state")
	}
	slices.Reverse(nodes)
	if q.forgeNodes != nil {
		nodes = q.forgeNodes(nodes)
	}
	return accept(nodes)
}

func (b *gethBackend) FetchCode(_ context.Context, hash common.Hash, accept func([]byte) error) error {
	b.fetches.Add(1)
	code := rawdb.ReadCode(b.ChainDb(), hash)
	if forge := b.quirks().forgeCode; forge != nil {
		code = forge(code)
	}
	return accept(code)
}

// fullCache holds all of a block's state.
type fullCache struct {
	*gethBackend
	header *types.Header
}

func (c fullCache) Code(hash common.Hash) ([]byte, bool) {
	return rawdb.ReadCode(c.ChainDb(), hash), true
}

func (c fullCache) Account(addr common.Address) (*types.StateAccount, bool) {
	db, err := c.BlockChain().StateAt(c.header.Root, c.header.Number, c.header.Time)
	if err != nil {
		return nil, false
	}
	account, err := db.Reader().Account(addr)
	return account, err == nil
}

func (c fullCache) Storage(addr common.Address, slot common.Hash) (common.Hash, bool) {
	db, err := c.BlockChain().StateAt(c.header.Root, c.header.Number, c.header.Time)
	if err != nil {
		return common.Hash{}, false
	}
	return db.GetState(addr, slot), true
}

func (c fullCache) Proof(addr common.Address, slots ...common.Hash) ([][]byte, bool) {
	db, err := c.BlockChain().StateAt(c.header.Root, c.header.Number, c.header.Time)
	if err != nil {
		return nil, false
	}
	accounts, err := db.Database().OpenTrie(c.header.Root)
	if err != nil {
		return nil, false
	}
	storage, err := db.Database().OpenStorageTrie(c.header.Root, addr, db.GetStorageRoot(addr), nil)
	if err != nil {
		return nil, false
	}
	set := trienode.NewProofSet()
	err = accounts.Prove(crypto.Keccak256(addr[:]), set)
	for _, slot := range slots {
		err = errors.Join(err, storage.Prove(crypto.Keccak256(slot[:]), set))
	}
	return set.List(), err == nil
}
