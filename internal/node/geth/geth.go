// Package geth is the go-ethereum that a producer embeds: its full state and
// its miner. Our fork choice drives it, and it has no network of its own.
package geth

import (
	"context"
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/eth"
	"github.com/ethereum/go-ethereum/eth/ethconfig"
	"github.com/ethereum/go-ethereum/node"
	"github.com/ethereum/go-ethereum/p2p"
	"github.com/ethereum/go-ethereum/triedb"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/proof"
)

const (
	folderName   = "geth"
	databaseName = "chaindata"
)

// Geth is a running go-ethereum. It is safe for concurrent use.
type Geth struct {
	*Miner
	stack *node.Node
	eth   *eth.Ethereum
	chain *core.BlockChain

	damaged chan error // see Watch
}

func start(dir string, g *genesis.Genesis, genesisHash common.Hash) (*Geth, error) {
	// With no network, it needs no files for a key or for a list of nodes.
	key, err := crypto.GenerateKey()
	if err != nil {
		return nil, err
	}
	stack, err := node.New(&node.Config{
		Name:     folderName,
		DataDir:  dir,
		DBEngine: "leveldb",
		// No listener, discovery, boot nodes or NAT; and no HTTP or IPC endpoint.
		P2P: p2p.Config{PrivateKey: key, NoDiscovery: true, NoDial: true},
	})
	if err != nil {
		return nil, err
	}
	stack.Server().NodeDatabase = ""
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
	miner, err := NewMiner(backend.BlockChain(), g.BlockTime)
	if err != nil {
		return nil, errors.Join(err, stack.Close())
	}
	return &Geth{miner, stack, backend, backend.BlockChain(), make(chan error, 1)}, nil
}

// prepare is `geth init`. Given a genesis, eth.New would build its whole state
// in memory at every start.
func prepare(stack *node.Node, g *genesis.Genesis, genesisHash common.Hash) (err error) {
	db, err := stack.OpenDatabaseWithOptions(databaseName, node.DatabaseOptions{})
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
	if err := errors.Join(err, tries.Close()); err != nil {
		return err
	}
	// Commit also stores all the accounts as one JSON value, which only go-ethereum's own
	// commands read. LevelDB would unpack that, of whatever size, for keys near it.
	rawdb.WriteGenesisStateSpec(db, genesisHash, nil)
	return db.Compact(nil, nil)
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
	return &config
}

// Close stops go-ethereum.
func (g *Geth) Close() error { return errors.Join(g.Miner.Close(), g.stack.Close()) }

// Has reports whether a block and the state after it are held.
func (g *Geth) Has(ref blockid.Ref) bool { return g.chain.HasBlockAndState(ref.Hash, ref.Number) }

// Source returns the full state at a root.
func (g *Geth) Source(root common.Hash) (proof.Source, error) {
	source, err := proof.FromDatabase(g.chain.TrieDB(), g.eth.ChainDb(), root)
	if err != nil {
		g.probe(root[:])
		return nil, err
	}
	return probingSource{source, g}, nil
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
func (g *Geth) SetHead(ref blockid.Ref) error {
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

// Offer adds a transaction to go-ethereum's own pool, from which no block is
// built. Its answers are the ones that the node's pool is compared with.
func (g *Geth) Offer(tx *types.Transaction) error {
	if err := g.eth.TxPool().Sync(); err != nil {
		return err
	}
	return g.eth.TxPool().Add([]*types.Transaction{tx}, true)[0]
}
