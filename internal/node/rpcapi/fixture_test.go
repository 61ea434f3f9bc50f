package rpcapi

import (
	"math/big"
	"net/http/httptest"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus/beacon"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/core/vm/program"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/eth"
	"github.com/ethereum/go-ethereum/eth/ethconfig"
	"github.com/ethereum/go-ethereum/eth/filters"
	"github.com/ethereum/go-ethereum/eth/tracers"
	"github.com/ethereum/go-ethereum/ethdb"
	"github.com/ethereum/go-ethereum/node"
	"github.com/ethereum/go-ethereum/p2p"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"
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
	wrecker   = common.HexToAddress("0xc005") // clears the first of its two slots, and pays bob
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
	generated  ethdb.Database // has the state of those blocks
	backend    *gethBackend
	geth, ours *rpc.Client
	server     *Server // ours
	url        string  // of ours
}

func newFixture(t testing.TB, schedule ...func(*params.ChainConfig)) *fixture {
	t.Helper()
	rich := new(big.Int).Mul(big.NewInt(1000), big.NewInt(params.Ether))
	g, err := genesis.New([]common.Address{bob}, genesis.MinBlockTime, statecache.DefaultSettings(), types.GenesisAlloc{
		alice:     {Balance: rich},
		token:     workload.TokenAccount(map[common.Address]*big.Int{alice: rich, carol: big.NewInt(7)}),
		refuser:   {Code: refuserCode()},
		spinner:   {Code: program.New().Op(vm.JUMPDEST).Jump(0).Bytes()},
		inspector: {Code: inspectorCode()},
		wrecker: {Balance: rich, Code: program.New().Sstore(0, 0).Call(nil, bob, 3, 0, 0, 0, 0).Bytes(),
			Storage: map[common.Hash]common.Hash{{}: {1}, {31: 1}: {2}}},
	})
	check(t, err)
	g.Ethereum.Timestamp = 1_700_000_000
	for _, f := range schedule {
		f(g.Ethereum.Config)
	}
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
	stack.RegisterAPIs(append(tracers.APIs(service.APIBackend), rpc.API{Namespace: "eth", Service: filters.NewFilterAPI(system)}))
	check(t, stack.Start())
	_, err = service.BlockChain().InsertChain(blocks)
	check(t, err)
	eventually(t, "go-ethereum indexes the transactions", service.APIBackend.TxIndexDone)
	check(t, service.TxPool().Sync())

	f := &fixture{blocks: blocks, fork: fork, generated: db, backend: &gethBackend{Ethereum: service}, geth: stack.Attach()}
	t.Cleanup(f.geth.Close)
	f.backend.peer, err = NewServer(Config{Backend: &gethBackend{Ethereum: service, quirk: quirks{full: true, cached: true}}})
	check(t, err)
	t.Cleanup(f.backend.peer.Stop)
	f.serve(t, Wallet{})
	return f
}

// serve starts our server, or another in its place.
func (f *fixture) serve(t testing.TB, wallet Wallet) {
	server, err := NewServer(Config{Backend: f.backend, Version: "test", Wallet: wallet, Arrivals: &f.backend.arrivals})
	check(t, err)
	web := httptest.NewServer(server)
	t.Cleanup(web.Close)
	t.Cleanup(server.Stop)
	f.server, f.url = server, web.URL
	f.ours, err = rpc.Dial(web.URL)
	check(t, err)
	t.Cleanup(f.ours.Close)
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
