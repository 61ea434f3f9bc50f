// Package rig puts together the parts of a node that answer for state, on a chain
// that go-ethereum makes, and connects such nodes by pipes. It is for the tests
// of those parts.
package rig

import (
	"maps"
	"math/big"
	"sync"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm/program"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/ethdb"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/tests"
	"github.com/ethereum/go-ethereum/triedb"

	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/proof"
)

// RedeployingBlock deploys VeteranCode anew, and then calls the Veteran.
const RedeployingBlock = 3

// The contracts of the genesis.
var (
	// Counter is called in every block, and adds one to its slot 0.
	Counter     = common.Address{0xc1}
	CounterCode = common.FromHex("600054600101600055")
	// Veteran is called in RedeployingBlock only.
	Veteran     = common.Address{0xc2}
	VeteranCode = program.New().Sstore(0, 42).Bytes()
	// Sleeper is never called. Its slot 1 holds 7.
	Sleeper     = common.Address{0xc3}
	SleeperCode = []byte{0xfe, 0xfe}
)

// Payee returns the account to which block n pays n wei.
func Payee(n int) common.Address { return common.Address{0xaa, byte(n)} }

// Listed reports whether a block carries the access list that its header names.
func Listed(block *types.Block) bool {
	return block != nil && block.AccessList() != nil && block.AccessList().Hash() == *block.BlockAccessListHash()
}

// Chain is a chain with the full state of every block.
type Chain struct {
	Rules  *params.ChainConfig
	Blocks []*types.Block // by number, from the genesis
	disk   ethdb.Database
	tries  *triedb.Database
	forks  sync.Map // the headers of their blocks, by hash
}

// NewChain returns a chain up to a height.
func NewChain(height int) *Chain {
	return newChain(tests.Forks["Shanghai"], nil, 100_000, height)
}

// Amsterdam returns a chain up to RedeployingBlock, whose blocks carry their access lists.
var Amsterdam = sync.OnceValue(func() *Chain {
	return newChain(tests.Forks["Amsterdam"], core.SystemContractAllocs(), 1_000_000, RedeployingBlock)
})

func newChain(rules *params.ChainConfig, system types.GenesisAlloc, txGas uint64, height int) *Chain {
	key, none := crypto.ToECDSAUnsafe(crypto.Keccak256([]byte("sender"))), new(big.Int)
	sender := crypto.PubkeyToAddress(key.PublicKey)
	genesis := &core.Genesis{Config: rules, GasLimit: 30_000_000, Difficulty: none, Alloc: types.GenesisAlloc{
		sender:  {Balance: big.NewInt(params.Ether)},
		Counter: {Balance: none, Code: CounterCode},
		Veteran: {Balance: none, Code: VeteranCode},
		Sleeper: {Balance: none, Code: SleeperCode, Storage: map[common.Hash]common.Hash{{31: 1}: {31: 7}}},
	}}
	maps.Copy(genesis.Alloc, system)
	disk, blocks, _ := core.GenerateChainWithGenesis(genesis, execution.Engine, height, func(i int, block *core.BlockGen) {
		if rules.CancunTime != nil {
			block.SetParentBeaconRoot(common.Hash{})
		}
		txs := []*types.LegacyTx{{To: new(Payee(i + 1)), Value: block.Number()}, {To: &Counter}}
		if i+1 == RedeployingBlock {
			txs = append(txs, &types.LegacyTx{Data: program.New().ReturnViaCodeCopy(VeteranCode).Bytes()}, &types.LegacyTx{To: &Veteran})
		}
		for _, tx := range txs {
			tx.Nonce, tx.Gas, tx.GasPrice = block.TxNonce(sender), txGas, big.NewInt(2*params.GWei)
			block.AddTx(types.MustSignNewTx(key, block.Signer(), tx))
		}
	})
	return &Chain{Rules: genesis.Config, Blocks: append([]*types.Block{genesis.ToBlock()}, blocks...), disk: disk, tries: triedb.NewDatabase(disk, triedb.HashDefaults)}
}

// Source returns the full state at a root.
func (c *Chain) Source(root common.Hash) (proof.Source, error) {
	return proof.FromDatabase(c.tries, c.disk, root)
}

// Fork returns empty blocks that descend from one of the chain's.
func (c *Chain) Fork(parent *types.Block, length int) []*types.Block {
	blocks, _ := core.GenerateChain(c.Rules, parent, execution.Engine, c.disk, length, nil)
	for _, block := range blocks {
		c.forks.Store(block.Hash(), block.Header())
	}
	return blocks
}

// Witness returns the full witness of a block of the chain, or of a fork.
func (c *Chain) Witness(tb testing.TB, block *types.Block) *proof.Witness {
	parent := c.Blocks[block.NumberU64()-1].Header()
	if other, forked := c.forks.Load(block.ParentHash()); forked {
		parent = other.(*types.Header)
	}
	return testkit.Must(ledger.FullWitness(tb.Context(), c.Rules, block, testkit.Must(c.Source(parent.Root))(tb), parent))(tb).Witness.(*proof.Witness)
}
