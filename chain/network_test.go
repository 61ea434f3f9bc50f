package chain_test

import (
	"math/big"
	"math/rand/v2"
	"slices"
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
	"github.com/ethereum/go-ethereum/ethdb"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/tests"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/persistent"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

var (
	senderKey, _ = crypto.ToECDSA(common.Hash{31: 1}.Bytes())
	sender       = crypto.PubkeyToAddress(senderKey.PublicKey)
)

// Verbs are contracts that do one thing with two arguments, a and b. A puppet
// is a contract that runs any verb as its own code.
var (
	store     = common.Address{0xe1} // slot a = b
	load      = common.Address{0xe2} // reads slot a
	revert    = common.Address{0xe3} // reads slot a and the code size of b, and fails
	destroy   = common.Address{0xe4} // self-destructs in favour of b
	blockHash = common.Address{0xe5} // slot a = the hash of the block b before this one
	factory   = common.Address{0xe6} // called directly: makes puppet a, again if it was destroyed

	puppetCode = program.New().Push(96).Push(0).Push(0).Op(vm.CALLDATACOPY).
			Push(0).Push(0).Push(96).Push(0).Push(0).Push(64).Op(vm.CALLDATALOAD).Push(100_000).Op(vm.CALLCODE).Bytes()
	puppetInit = program.New().Sstore(1, 9).ReturnViaCodeCopy(puppetCode).Bytes()
)

func puppet(n int) common.Address {
	return crypto.CreateAddress2(factory, word(n), crypto.Keccak256(puppetInit))
}

func word(n int) common.Hash { return common.BigToHash(big.NewInt(int64(n))) }

func addressWord(addr common.Address) common.Hash { return common.BytesToHash(addr[:]) }

const puppets = 4

func alloc() types.GenesisAlloc {
	args := func() *program.Program {
		return program.New().Push(32).Op(vm.CALLDATALOAD).Push(0).Op(vm.CALLDATALOAD)
	}
	accounts := types.GenesisAlloc{sender: {Balance: big.NewInt(params.Ether)}}
	for addr, code := range map[common.Address]*program.Program{
		store:     args().Op(vm.SSTORE),
		load:      args().Op(vm.SLOAD),
		revert:    args().Op(vm.SLOAD, vm.POP, vm.EXTCODESIZE, vm.INVALID),
		destroy:   args().Op(vm.POP, vm.SELFDESTRUCT),
		blockHash: args().Op(vm.SWAP1, vm.NUMBER, vm.SUB, vm.BLOCKHASH, vm.SWAP1, vm.SSTORE),
		factory:   args().Mstore(puppetInit, 0).Push(len(puppetInit)).Push(0).Push(0).Op(vm.CREATE2),
	} {
		accounts[addr] = types.Account{Balance: new(big.Int), Code: code.Bytes()}
	}
	for n := range puppets {
		storage := map[common.Hash]common.Hash{word(0): word(n + 1), word(2): word(n + 2), word(3): word(n + 3)}
		accounts[puppet(n)] = types.Account{Balance: big.NewInt(1), Code: puppetCode, Storage: storage}
	}
	for n := range 6 { // empty accounts, which a touch deletes from EIP-158 on
		accounts[common.Address{0xaa, byte(n)}] = types.Account{Balance: new(big.Int)}
	}
	// Of the system contracts only those are deployed whose absence makes a block invalid.
	for _, addr := range []common.Address{params.WithdrawalQueueAddress, params.ConsolidationQueueAddress, params.BuilderDepositAddress, params.BuilderExitAddress} {
		accounts[addr] = core.SystemContractAllocs()[addr]
	}
	return accounts
}

// call is a transaction to be.
type call struct {
	to    *common.Address
	value int64
	data  []byte
}

const callGas = 1_000_000

func (c call) sign(signer types.Signer, nonce, gas uint64) *types.Transaction {
	return types.MustSignNewTx(senderKey, signer, &types.LegacyTx{
		Nonce: nonce, GasPrice: big.NewInt(2 * params.GWei), Gas: gas, To: c.to, Value: big.NewInt(c.value), Data: c.data,
	})
}

func order(to, verb common.Address, a, b common.Hash) call {
	return call{to: &to, data: slices.Concat(a[:], b[:], addressWord(verb).Bytes())}
}

func randomCalls(rng *rand.Rand) (calls []call) {
	for range rng.IntN(9) {
		n, slot, someone := rng.IntN(puppets), word(rng.IntN(6)), common.Address{0xaa, byte(rng.IntN(20))}
		switch kind := rng.IntN(16); {
		case kind < 5:
			calls = append(calls, order(puppet(n), store, slot, word(rng.IntN(3))))
		case kind < 7:
			calls = append(calls, order(puppet(n), load, slot, word(0)))
		case kind == 7:
			calls = append(calls, order(puppet(n), revert, slot, addressWord(puppet(rng.IntN(puppets)))))
		case kind == 8:
			calls = append(calls, order(puppet(n), blockHash, slot, word(1+rng.IntN(6))))
		case kind == 9:
			calls = append(calls, order(puppet(n), destroy, slot, addressWord(someone)))
			fallthrough
		case kind == 10:
			calls = append(calls, order(factory, factory, word([]int{n, n, rng.IntN(puppets)}[rng.IntN(3)]), word(0)))
		case kind == 11:
			calls = append(calls, call{data: program.New().Sstore(0, 1).ReturnViaCodeCopy([]byte{byte(n), 0}).Bytes()})
		default:
			calls = append(calls, call{to: &someone, value: rng.Int64N(2)})
		}
	}
	return calls
}

// network is a go-ethereum archive node that makes blocks on any parent.
type network struct {
	t       *testing.T
	db      ethdb.Database
	geth    *core.BlockChain
	genesis *types.Block
	made    int
}

func newNetwork(t *testing.T, fork string) *network { return newNetworkWith(t, fork, alloc()) }

func newNetworkWith(t *testing.T, fork string, accounts types.GenesisAlloc) *network {
	n := &network{t: t, db: rawdb.NewMemoryDatabase()}
	genesis := &core.Genesis{Config: tests.Forks[fork], GasLimit: 30_000_000, Difficulty: params.GenesisDifficulty, Alloc: accounts}
	if genesis.Config.ShanghaiTime != nil {
		genesis.Difficulty = new(big.Int)
	}
	// go-ethereum's parallel execution takes its writes from the access list, which
	// cannot show that a touch deleted an empty account.
	inOrder := vm.Config{DisableParallelExecution: true}
	var err error
	n.geth, err = core.NewBlockChain(n.db, genesis, beacon.New(ethash.NewFaker()),
		&core.BlockChainConfig{ArchiveMode: true, StateScheme: rawdb.HashScheme, TxLookupLimit: -1, NoPrefetch: true, VmConfig: inOrder})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(n.geth.Stop)
	n.genesis = n.geth.Genesis()
	return n
}

// build returns a new block, which go-ethereum has accepted.
func (n *network) build(parent *types.Block, calls ...call) *types.Block {
	n.t.Helper()
	return n.buildWith(parent, func(b *core.BlockGen) {
		for _, c := range calls {
			b.AddTxWithChain(n.geth, c.sign(b.Signer(), b.TxNonce(sender), callGas))
		}
	})
}

func (n *network) buildWith(parent *types.Block, fill func(*core.BlockGen)) *types.Block {
	n.t.Helper()
	n.made++
	blocks, _ := core.GenerateChain(n.geth.Config(), parent, n.geth.Engine(), n.db, 1, func(_ int, b *core.BlockGen) {
		b.SetExtra(word(n.made).Bytes()) // no two blocks are the same
		fill(b)
	})
	if _, err := n.geth.InsertChain(blocks); err != nil {
		n.t.Fatal(err)
	}
	return blocks[0]
}

// start returns the state of a node that knows one header and has an empty cache.
func (n *network) start(block *types.Block, settings statecache.Settings, structure persistent.Structure) *chain.State {
	n.t.Helper()
	cache, err := statecache.New(settings, structure, block.Root())
	if err != nil {
		n.t.Fatal(err)
	}
	s, err := chain.NewState(n.geth.Config(), cache, block.Header())
	if err != nil {
		n.t.Fatal(err)
	}
	return s
}

func (n *network) startDefault(block *types.Block) *chain.State {
	return n.start(block, statecache.DefaultSettings(), "")
}

func (n *network) fullState(s *chain.State) proof.Source {
	n.t.Helper()
	src, err := proof.FromDatabase(n.geth.TrieDB(), n.db, s.Header().Root)
	if err != nil {
		n.t.Fatal(err)
	}
	return src
}

func (n *network) prove(parent *chain.State, block *types.Block) (*proof.Witness, *chain.Result) {
	n.t.Helper()
	witness, result, err := parent.Prove(n.t.Context(), block, n.fullState(parent))
	if err != nil {
		n.t.Fatal(err)
	}
	return witness, result
}
