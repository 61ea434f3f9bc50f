// Package livechain is a chain to fork: a stock go-ethereum with some history, random
// transactions for it and for its forks, and go-ethereum's own verdict on a fork's blocks.
package livechain

import (
	"math/big"
	"net/http"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus/beacon"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/eth"
	"github.com/ethereum/go-ethereum/eth/ethconfig"
	"github.com/ethereum/go-ethereum/ethdb"
	"github.com/ethereum/go-ethereum/node"
	"github.com/ethereum/go-ethereum/p2p"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/triedb"

	"github.com/shallownode/shallownode/internal/replay/fullstate"
	"github.com/shallownode/shallownode/internal/testkit"
)

// Chain is an archive node with no peers and no ports.
type Chain struct {
	Genesis *core.Genesis
	Handler http.Handler   // of its JSON-RPC
	Blocks  []*types.Block // by number

	tb   testing.TB
	geth *core.BlockChain
	disk ethdb.Database // a second copy of the states, apart from the node's
}

// New returns a chain that has only its genesis block.
func New(tb testing.TB, genesis *core.Genesis) *Chain {
	stack := testkit.Must(node.New(&node.Config{P2P: p2p.Config{NoDiscovery: true, NoDial: true}}))(tb)
	tb.Cleanup(func() { stack.Close() })
	config := ethconfig.Defaults
	config.Genesis, config.SyncMode, config.StateScheme, config.NoPruning = genesis, ethconfig.FullSync, rawdb.HashScheme, true
	config.TrieCleanCache, config.SnapshotCache, config.LogNoHistory = 1, 0, true
	config.EthDiscoveryURLs, config.SnapDiscoveryURLs = []string{}, []string{}
	c := &Chain{Genesis: genesis, tb: tb, geth: testkit.Must(eth.New(stack, &config))(tb).BlockChain(), disk: rawdb.NewMemoryDatabase()}
	testkit.Check(tb, stack.Start())
	c.Handler = testkit.Must(stack.RPCHandler())(tb)
	c.Blocks = append(c.Blocks, testkit.Must(genesis.Commit(c.disk, triedb.NewDatabase(c.disk, triedb.HashDefaults), nil))(tb))
	return c
}

// Head returns the last block.
func (c *Chain) Head() *types.Block { return c.Blocks[len(c.Blocks)-1] }

// Grow adds some blocks, each with so many transactions of the traffic.
func (c *Chain) Grow(blocks, transactions int, traffic *Traffic) {
	for range blocks {
		txs := make(types.Transactions, transactions)
		for i := range txs {
			txs[i] = traffic.Next(c.Genesis.Config)
		}
		c.Add(txs)
	}
}

// Add adds a block of some transactions.
func (c *Chain) Add(txs types.Transactions) {
	made, _ := core.GenerateChain(c.Genesis.Config, c.Head(), beacon.New(ethash.NewFaker()), c.disk, 1, func(_ int, b *core.BlockGen) {
		if b.SetPoS(); c.Genesis.Config.IsCancun(b.Number(), b.Timestamp()) {
			b.SetParentBeaconRoot(common.BigToHash(b.Number()))
		}
		for _, tx := range txs {
			b.AddTxWithChain(c.geth, tx)
		}
	})
	// By its list, go-ethereum would miss the deletion of an empty account.
	testkit.Must(c.geth.InsertChain(types.Blocks{made[0].WithAccessListUnsafe(nil)}))(c.tb)
	c.Blocks = append(c.Blocks, made[0])
}

// Judge runs a fork's blocks on go-ethereum's StateDB and the chain's whole state.
type Judge struct {
	tb      testing.TB
	rules   *params.ChainConfig
	tries   *triedb.Database
	states  state.Database
	headers []*types.Header
	roots   map[common.Hash]common.Hash // by block
}

// Fork returns the judge of a fork, whose first block must have the root that edit leads to.
func (c *Chain) Fork(rules *params.ChainConfig, first *types.Header, edit func(*state.StateDB)) *Judge {
	j := &Judge{tb: c.tb, rules: rules, tries: triedb.NewDatabase(c.disk, triedb.HashDefaults), roots: make(map[common.Hash]common.Hash)}
	j.states = state.NewDatabase(j.tries, state.NewCodeDB(c.disk))
	for _, block := range c.Blocks[:first.Number.Uint64()] {
		j.headers, j.roots[block.Hash()] = append(j.headers, block.Header()), block.Root()
	}
	statedb := j.before(first)
	edit(statedb)
	j.commit(statedb, first)
	return j
}

// Check fails the test unless go-ethereum finds all that a block's header says.
func (j *Judge) Check(block *types.Block) {
	j.tb.Helper()
	if _, judged := j.roots[block.Hash()]; judged {
		return
	}
	statedb, headers := j.before(block.Header()), fullstate.NewHeaders(j.rules, j.headers[max(0, len(j.headers)-1000):]...)
	testkit.Check(j.tb, headers.Engine().VerifyHeader(headers, block.Header()))
	outcome := testkit.Must(core.NewStateProcessor(headers).Process(j.tb.Context(), block, statedb, nil, nil, vm.Config{DisableParallelExecution: true}, nil, nil))(j.tb)
	if err := core.NewBlockValidator(j.rules, nil).ValidateState(block, statedb, outcome, false, nil); err != nil {
		j.tb.Fatalf("go-ethereum refuses block %d: %v", block.Number(), err)
	}
	j.commit(statedb, block.Header())
}

// State returns the state after a block that has been judged.
func (j *Judge) State(block common.Hash) *state.StateDB {
	j.tb.Helper()
	root, judged := j.roots[block]
	if !judged {
		j.tb.Fatalf("block %s has not been judged", block)
	}
	return testkit.Must(state.New(root, j.states))(j.tb)
}

func (j *Judge) before(header *types.Header) *state.StateDB { return j.State(header.ParentHash) }

func (j *Judge) commit(statedb *state.StateDB, header *types.Header) {
	j.tb.Helper()
	root := testkit.Must(statedb.Commit(j.rules.Rules(header.Number, true, header.Time), header.Number.Uint64()))(j.tb)
	if root != header.Root {
		j.tb.Fatalf("block %d has the root %s, and go-ethereum gives %s", header.Number, header.Root, root)
	}
	j.headers, j.roots[header.Hash()] = append(j.headers, header), root
}

// Word returns a number as a slot or a value.
func Word(n int) common.Hash { return common.BigToHash(big.NewInt(int64(n))) }
