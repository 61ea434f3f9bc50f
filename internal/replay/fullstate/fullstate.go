// Package fullstate keeps a chain's whole state in memory, on go-ethereum's own
// tries. It is what proves blocks where no producer does, and it shares no state
// code with the validator, so its roots are an independent check.
package fullstate

import (
	"context"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/ethdb"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/triedb"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/proof"
)

// DB holds the state of every block applied to it, on any branch, until that
// is released. It is not safe for concurrent use.
type DB struct {
	genesis  *types.Block
	disk     ethdb.Database
	tries    *triedb.Database
	states   state.Database
	chain    *Headers
	released []common.Hash // oldest first
}

// New returns a database with the state of a genesis.
func New(genesis *core.Genesis) (*DB, error) {
	disk := rawdb.NewMemoryDatabase()
	tries := triedb.NewDatabase(disk, triedb.HashDefaults)
	block, err := genesis.Commit(disk, tries, nil)
	if err != nil {
		return nil, fmt.Errorf("genesis: %w", err)
	}
	return &DB{
		genesis: block,
		disk:    disk,
		tries:   tries,
		states:  state.NewDatabase(tries, state.NewCodeDB(disk)),
		chain:   NewHeaders(genesis.Config, block.Header()),
	}, nil
}

// Genesis returns the genesis block.
func (db *DB) Genesis() *types.Block { return db.genesis }

// Config returns the chain's rules.
func (db *DB) Config() *params.ChainConfig { return db.chain.config }

// Source returns the state with a root, to prove the next block from. It has no
// headers but that of the genesis: a validator that started there has its own.
func (db *DB) Source(root common.Hash) (proof.Source, error) {
	return proof.FromDatabase(db.tries, db.disk, root)
}

// State opens the state with a root for reading.
func (db *DB) State(root common.Hash) (*state.StateDB, error) { return state.New(root, db.states) }

// Apply executes a block on its parent's state, checks the outcome against its
// header, and keeps the new state. The header and body must have been validated.
func (db *DB) Apply(ctx context.Context, block *types.Block) error {
	if err := db.apply(ctx, block); err != nil {
		return fmt.Errorf("block %d (%s) on the full state: %w", block.NumberU64(), block.Hash(), err)
	}
	return nil
}

// Trace executes and checks a block as Apply does, under a tracer, and keeps nothing.
func (db *DB) Trace(ctx context.Context, block *types.Block, tracer *tracing.Hooks) error {
	_, err := db.execute(ctx, block, tracer)
	return err
}

// Before opens the state of a block's parent for reading.
func (db *DB) Before(block *types.Block) (*state.StateDB, error) {
	parent := db.chain.byHash[block.ParentHash()]
	if parent == nil {
		return nil, consensus.ErrUnknownAncestor
	}
	return db.State(parent.Root)
}

func (db *DB) execute(ctx context.Context, block *types.Block, tracer *tracing.Hooks) (*state.StateDB, error) {
	statedb, err := db.Before(block)
	if err != nil {
		return nil, err
	}
	outcome, err := core.NewStateProcessor(db.chain).Process(ctx, block, statedb, nil, nil, vm.Config{Tracer: tracer, DisableParallelExecution: true}, nil, nil)
	if err != nil {
		return nil, err
	}
	return statedb, core.NewBlockValidator(db.Config(), nil).ValidateState(block, statedb, outcome, false, nil)
}

func (db *DB) apply(ctx context.Context, block *types.Block) error {
	statedb, err := db.execute(ctx, block, nil)
	if err != nil {
		return err
	}
	root, err := statedb.Commit(db.Config().Rules(block.Number(), block.Difficulty().Sign() == 0, block.Time()), block.NumberU64())
	if err != nil {
		return err
	}
	db.chain.byHash[block.Hash()] = block.Header()
	return db.tries.Reference(root, common.Hash{})
}

// Release frees the state of a block that will get no more children, and the
// header that its children's BLOCKHASH can no longer reach. A caller who follows
// one branch and releases each parent keeps memory to that of one state.
func (db *DB) Release(header *types.Header) {
	if header.Number.Sign() == 0 {
		return // committed, and so not counted
	}
	_ = db.tries.Dereference(header.Root) // fails only under the path scheme
	db.released = append(db.released, header.Hash())
	if len(db.released) > chain.BlockHashReach {
		delete(db.chain.byHash, db.released[0])
		db.released = db.released[1:]
	}
}
