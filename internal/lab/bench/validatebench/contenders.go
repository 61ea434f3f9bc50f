package validatebench

import (
	"context"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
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

var validators = []string{gethName, statelessName, shallowName, floorName}

// contender validates every block. Each checks its results against the blocks'
// own headers, so all that finish have given the same answers.
func (w *Workload) contender(name string, recovery bool) bench.Contender {
	blocks := make([]*types.Block, len(w.jobs))
	var node *chain.Chain
	validate := func(ctx context.Context, j *job, block *types.Block) error {
		switch name {
		case gethName:
			return w.executeStateless(ctx, j, block)
		case floorName:
			if recovery {
				chain.RecoverSenders(w.config, block)
			}
			return j.flat.execute(ctx, block)
		}
		start, enc := j.start, j.stripped
		if name == statelessName {
			if enc = j.full; start != nil {
				start = start.Stateless()
			}
		}
		if start != nil {
			node = chain.New(start, chain.DefaultRetain)
		}
		witness, err := proof.DecodeWitness(enc)
		if err == nil {
			_, err = node.Insert(ctx, block, witness.Index())
		}
		return err
	}
	return bench.Contender{
		Name: name,
		// Blocks remember hashes and senders, so each run gets new ones.
		Setup: func() error {
			for i, j := range w.jobs {
				blocks[i] = new(types.Block)
				if err := rlp.DecodeBytes(j.block, blocks[i]); err != nil {
					return err
				}
				if !recovery {
					chain.RecoverSenders(w.config, blocks[i])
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
