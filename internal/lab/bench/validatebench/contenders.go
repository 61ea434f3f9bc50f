package validatebench

import (
	"context"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/lab/bench"
	"github.com/shallownode/shallownode/proof"
)

// The validators, in the order of the results.
const (
	gethName      = "geth_stateless"
	statelessName = "stateless"
	shallowName   = "shallow"
	floorName     = "evm"
)

// entrant is a validator, and for the shallow one the index of its kind of cache.
type entrant struct {
	name  string
	cache int
}

func (w *Workload) entrants() []entrant {
	entrants := []entrant{{name: gethName}, {name: statelessName}}
	for i := range w.caches {
		entrants = append(entrants, entrant{shallowName, i})
	}
	return append(entrants, entrant{name: floorName})
}

// contender validates every block. Each checks its results against the blocks'
// own headers, so all that finish have given the same answers.
func (w *Workload) contender(e entrant, recovery bool) bench.Contender {
	blocks := make([]*types.Block, len(w.jobs))
	var node *chain.Chain
	validate := func(ctx context.Context, j *job, block *types.Block) error {
		given := j.stateless
		switch e.name {
		case gethName:
			if recovery { // in the background, as go-ethereum does when it imports
				core.SenderCacher().Recover(types.MakeSigner(w.config, block.Number(), block.Time()), block.Transactions())
			}
			return w.executeStateless(ctx, j, block)
		case floorName:
			return j.flat.execute(ctx, block)
		case shallowName:
			given = j.cached[e.cache]
		}
		if given.start != nil {
			node = chain.New(given.start, chain.DefaultRetain)
		}
		witness, err := proof.DecodeWitness(given.witness)
		if err == nil {
			_, err = node.Insert(ctx, block, witness.Index())
		}
		return err
	}
	return bench.Contender{
		Name: e.name,
		// Blocks remember hashes and senders, so each run gets new ones.
		Setup: func() error {
			for i, j := range w.jobs {
				blocks[i] = new(types.Block)
				if err := rlp.DecodeBytes(j.block, blocks[i]); err != nil {
					return err
				}
				if !recovery {
					remember(w.config, blocks[i], j.senders)
				}
			}
			return nil
		},
		Run: func(ctx context.Context) (int, error) {
			for i, j := range w.jobs {
				if err := validate(ctx, j, blocks[i]); err != nil {
					return 0, err
				}
			}
			return len(w.jobs), nil
		},
		Finish: func() (string, error) {
			node = nil
			clear(blocks)
			return "", nil
		},
	}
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
