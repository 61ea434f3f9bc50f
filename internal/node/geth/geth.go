// Package geth is the go-ethereum that a producer embeds: its full state, its
// transaction pool and block builder, and its JSON-RPC. Our fork choice drives
// it, and it has no network of its own.
package geth

import (
	"context"
	"errors"
	"fmt"
	"math/big"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/eth"
	"github.com/ethereum/go-ethereum/eth/ethconfig"
	"github.com/ethereum/go-ethereum/miner"
	"github.com/ethereum/go-ethereum/node"
	"github.com/ethereum/go-ethereum/p2p"
	"github.com/ethereum/go-ethereum/triedb"

	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/rpcapi"
	consensus "github.com/shallownode/shallownode/internal/node/slots"
	"github.com/shallownode/shallownode/proof"
)

// minBuildTime keeps very short slots from yielding only empty blocks.
const minBuildTime = 200 * time.Millisecond

// Geth is a running go-ethereum. It is safe for concurrent use.
type Geth struct {
	stack *node.Node
	eth   *eth.Ethereum
	chain *core.BlockChain
}

// Start starts go-ethereum, with its files in dir/geth.
func Start(dir string, g *genesis.Genesis, genesisHash common.Hash) (*Geth, error) {
	stack, err := node.New(&node.Config{
		Name:     "geth",
		DataDir:  dir,
		DBEngine: "leveldb",
		// No listener, discovery, boot nodes or NAT; and no HTTP or IPC endpoint.
		P2P: p2p.Config{NoDiscovery: true, NoDial: true},
	})
	if err != nil {
		return nil, err
	}
	if err := prepare(stack, g, genesisHash); err != nil {
		return nil, errors.Join(err, stack.Close())
	}
	backend, err := eth.New(stack, configure(g))
	if err == nil {
		err = stack.Start()
	}
	if err != nil {
		return nil, errors.Join(err, stack.Close())
	}
	backend.SetSynced()
	return &Geth{stack, backend, backend.BlockChain()}, nil
}

// prepare is `geth init`. Given a genesis, eth.New would build its whole state
// in memory at every start.
func prepare(stack *node.Node, g *genesis.Genesis, genesisHash common.Hash) (err error) {
	db, err := stack.OpenDatabaseWithOptions("chaindata", node.DatabaseOptions{})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	stored := rawdb.ReadCanonicalHash(db, 0)
	if stored == genesisHash {
		return nil
	}
	if stored != (common.Hash{}) {
		return &core.GenesisMismatchError{Stored: stored, New: genesisHash}
	}
	// Each block is indexed as it joins the chain. Unless told so, go-ethereum
	// answers "transaction indexing is in progress" until after block 1, and a
	// wallet that waits for its first receipt gives up.
	rawdb.WriteTxIndexTail(db, 0)
	tries := triedb.NewDatabase(db, triedb.HashDefaults)
	_, err = g.Ethereum.Commit(db, tries, nil)
	return errors.Join(err, tries.Close())
}

func configure(g *genesis.Genesis) *ethconfig.Config {
	config := ethconfig.Defaults
	config.SyncMode = ethconfig.FullSync
	config.EthDiscoveryURLs, config.SnapDiscoveryURLs = nil, nil

	// Every block's state goes to the disk at once and stays. So kill -9 loses
	// none, a reorganisation may be of any depth, and any block can be proved.
	config.StateScheme, config.NoPruning = rawdb.HashScheme, true
	config.DatabaseCache, config.DatabaseHandles = 16, 64
	config.TrieCleanCache, config.TrieDirtyCache, config.SnapshotCache = 32, 0, 0
	config.NoPrefetch = true
	config.TransactionHistory = 0
	// The log index pays off only on chains far longer than a devnet's.
	config.LogNoHistory = true

	// The node's own store keeps transactions, and refuses those with blobs.
	config.TxPool.NoLocals, config.TxPool.Journal, config.BlobPool.Datadir = true, "", ""

	config.Miner.GasCeil = g.Ethereum.GasLimit
	config.Miner.GasPrice = big.NewInt(int64(config.TxPool.PriceLimit))
	config.Miner.Recommit = max(g.BlockTime/2, minBuildTime)
	config.RPCGasCap, config.RPCEVMTimeout = rpcapi.CallGas, rpcapi.CallTimeout
	return &config
}

// Close stops go-ethereum.
func (g *Geth) Close() error { return g.stack.Close() }

// Has reports whether a block and the state after it are held.
func (g *Geth) Has(ref consensus.Ref) bool { return g.chain.HasBlockAndState(ref.Hash, ref.Number) }

// Source returns the full state at a root.
func (g *Geth) Source(root common.Hash) (proof.Source, error) {
	return proof.FromDatabase(g.chain.TrieDB(), g.eth.ChainDb(), root)
}

// Insert executes a block, unless it is held, and leaves the head where it is.
func (g *Geth) Insert(ctx context.Context, block *types.Block) error {
	// Given a block that it knows, go-ethereum would make it the head.
	if g.chain.HasBlockAndState(block.Hash(), block.NumberU64()) {
		return nil
	}
	if _, err := g.chain.InsertBlockWithoutSetHead(ctx, block, false); err != nil {
		return fmt.Errorf("go-ethereum refuses block %d: %w", block.NumberU64(), err)
	}
	return nil
}

// SetHead makes an inserted block the head.
func (g *Geth) SetHead(ref consensus.Ref) error {
	if g.chain.CurrentBlock().Hash() == ref.Hash {
		return nil
	}
	block := g.chain.GetBlock(ref.Hash, ref.Number)
	if block == nil {
		return fmt.Errorf("go-ethereum lacks block %d", ref.Number)
	}
	_, err := g.chain.SetCanonical(block)
	return err
}

// Offer adds transactions to the pool that blocks are built from. With wait, it
// returns once they count towards their senders' pending nonces.
func (g *Geth) Offer(txs []*types.Transaction, wait bool) []error {
	return g.eth.TxPool().Add(txs, wait)
}

// Build returns a block of the pool's best transactions.
func (g *Geth) Build(parent *types.Header, timestamp uint64, producer common.Address) (*types.Block, error) {
	// BuildPayload would also build an empty block, and go on in the background.
	// Given no transactions, this one takes the pool's, once.
	block, _, err := g.eth.Miner().BuildTestingPayload(&miner.BuildPayloadArgs{
		Parent:       parent.Hash(),
		Timestamp:    timestamp,
		FeeRecipient: producer,
		Random:       crypto.Keccak256Hash(parent.MixDigest[:], producer[:]),
		Withdrawals:  types.Withdrawals{},
		BeaconRoot:   new(common.Hash),
	}, nil, false, nil)
	return block, err
}
