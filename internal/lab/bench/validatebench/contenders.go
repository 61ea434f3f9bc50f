package validatebench

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/lab/bench"
	"github.com/shallownode/shallownode/proof"
)

// The validators, in the order of the results.
const (
	gethName      = "geth_stateless"
	statelessName = "stateless"
	shallowName   = "shallow"
	inTurnName    = "in_turn" // the shallow one, given each block without its access list
	floorName     = "evm"
)

// entrant is a validator, and for one with a cache the index of its kind of cache.
type entrant struct {
	name  string
	cache int
}

func (e entrant) hasCache() bool { return e.name == shallowName || e.name == inTurnName }

func (w *Workload) entrants() []entrant {
	entrants := []entrant{{name: gethName}, {name: statelessName}}
	for i := range w.caches {
		entrants = append(entrants, entrant{shallowName, i})
	}
	if w.hasLists() {
		entrants = append(entrants, entrant{name: inTurnName})
	}
	return append(entrants, entrant{name: floorName})
}

// trial is an entrant's runs over a workload. Each entrant checks its results
// against the blocks' own headers, so all that finish have given the same answers.
type trial struct {
	entrant
	workload *Workload
	recovery bool // whether it has to recover the senders

	// These last for one run.
	blocks []*types.Block
	node   *chain.Chain

	// critical has the shortest critical path of each block that ran side by side. A
	// stage that loses its core for a while only seems longer.
	critical map[common.Hash]time.Duration
}

func (w *Workload) trial(e entrant, recovery bool) *trial {
	return &trial{entrant: e, workload: w, recovery: recovery, critical: make(map[common.Hash]time.Duration)}
}

func (t *trial) contender() bench.Contender {
	return bench.Contender{Name: t.name, Setup: t.setup, Run: t.run, Finish: t.finish}
}

func (t *trial) setup() error {
	for _, j := range t.workload.jobs {
		block, err := j.decode(t.name != inTurnName)
		if err != nil {
			return err
		}
		if !t.recovery {
			remember(t.workload.config, block, j.senders)
		}
		t.blocks = append(t.blocks, block)
	}
	return nil
}

func (t *trial) run(ctx context.Context) (blocks int, err error) {
	for i, j := range t.workload.jobs {
		if err := t.validate(ctx, j, t.blocks[i]); err != nil {
			return 0, err
		}
	}
	return len(t.blocks), nil
}

func (t *trial) finish() (answer string, err error) {
	t.blocks, t.node = nil, nil
	return "", nil
}

func (t *trial) validate(ctx context.Context, j *job, block *types.Block) error {
	switch t.name {
	case gethName:
		if t.recovery { // in the background, as go-ethereum does when it imports
			core.SenderCacher().Recover(types.MakeSigner(t.workload.config, block.Number(), block.Time()), block.Transactions())
		}
		return t.workload.executeStateless(ctx, j, block)
	case floorName:
		return j.flat.execute(ctx, block)
	case statelessName:
		return t.insert(ctx, block, j.stateless)
	}
	return t.insert(ctx, block, j.cached[t.cache])
}

// insert gives a block to our validator.
func (t *trial) insert(ctx context.Context, block *types.Block, given input) error {
	if given.start != nil {
		t.node = chain.New(given.start, chain.DefaultRetain)
	}
	started := time.Now()
	witness, err := proof.DecodeWitness(given.witness)
	if err != nil {
		return err
	}
	decoding := time.Since(started)
	result, err := t.node.Insert(ctx, block, witness.Index())
	if err != nil {
		return err
	}
	if path := decoding + result.Times.Critical; result.Times.Critical > 0 {
		t.critical[block.Hash()] = min(path, cmp.Or(t.critical[block.Hash()], path))
	}
	return nil
}

// criticalMs returns the mean of the critical paths, or 0 unless all blocks have one.
func (t *trial) criticalMs() (ms float64) {
	if blocks := len(t.workload.jobs); len(t.critical) == blocks {
		for _, path := range t.critical {
			ms += 1000 * path.Seconds() / float64(blocks)
		}
	}
	return ms
}

// remember leaves a block's transactions as recovering their senders would, in a
// fraction of the time.
func remember(config *params.ChainConfig, block *types.Block, senders []common.Address) {
	signer := types.MakeSigner(config, block.Number(), block.Time())
	for i, tx := range block.Transactions() {
		_, _ = types.Sender(knownSender{signer, senders[i]}, tx) // it cannot fail
	}
}

// knownSender equals the signer in it, so a transaction keeps its answer for that one.
type knownSender struct {
	types.Signer
	sender common.Address
}

func (k knownSender) Sender(*types.Transaction) (common.Address, error) { return k.sender, nil }

// executeStateless is given its witness decoded, and checks neither header nor body.
// It runs the transactions in parallel if the block has its access list.
func (w *Workload) executeStateless(ctx context.Context, j *job, block *types.Block) error {
	blank := block.Header()
	blank.Root, blank.ReceiptHash = common.Hash{}, common.Hash{}
	root, receipts, err := core.ExecuteStateless(ctx, w.config, vm.Config{}, block.WithSeal(blank), j.geth)
	if err != nil {
		return fmt.Errorf("block %d: %w", block.Number(), err)
	}
	if root != block.Root() || receipts != block.ReceiptHash() {
		return fmt.Errorf("block %d: ExecuteStateless gives the roots %s and %s, which are not the header's", block.Number(), root, receipts)
	}
	return nil
}
