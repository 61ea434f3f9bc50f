package validatebench

import (
	"context"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/stateless"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/proof"
)

// Workload is blocks, with what each contender needs to validate them.
type Workload struct {
	name   string
	notes  []string
	config *params.ChainConfig
	jobs   []*job
	prover *chain.Chain // while jobs are added

	transactions, accesses, hits int
	strippedBytes, fullBytes     int
}

type job struct {
	block []byte
	// start is the parent's state, if no job before this one leads to it.
	start          *chain.State
	stripped, full []byte
	geth           *stateless.Witness
	flat           *flatState
}

// holds reports whether a job leads to a block, which can then be extended.
func (w *Workload) holds(hash common.Hash) bool {
	if w.prover == nil {
		return false
	}
	_, ok := w.prover.State(hash)
	return ok
}

// add proves a block on a new start, or if that is nil on a block that w holds.
func (w *Workload) add(ctx context.Context, start *chain.State, block *types.Block, src proof.Source) error {
	if start != nil {
		w.prover = chain.New(start, chain.DefaultRetain)
	}
	parent, ok := w.prover.State(block.ParentHash())
	if !ok {
		return fmt.Errorf("block %d: %w", block.Number(), chain.ErrNoParent)
	}
	full, _, err := parent.Stateless().Prove(ctx, block, src)
	if err != nil {
		return err
	}
	stripped, result, err := parent.Prove(ctx, block, full.Index())
	if err != nil {
		return err
	}
	j := &job{start: start, stripped: stripped.Encode(), full: full.Encode(), geth: gethWitness(full)}
	if j.block, err = rlp.EncodeToBytes(block); err != nil {
		return err
	}
	if j.flat, err = newFlatState(w.config, parent, result.Keys, full); err != nil {
		return err
	}
	w.jobs = append(w.jobs, j)
	w.transactions += len(block.Transactions())
	w.accesses, w.hits = w.accesses+result.Accesses, w.hits+result.Hits
	w.strippedBytes, w.fullBytes = w.strippedBytes+stripped.Size(), w.fullBytes+full.Size()
	return w.prover.Add(result.State)
}

func gethWitness(full *proof.Witness) *stateless.Witness {
	set := func(parts [][]byte) map[string]struct{} {
		members := make(map[string]struct{}, len(parts))
		for _, part := range parts {
			members[string(part)] = struct{}{}
		}
		return members
	}
	return &stateless.Witness{Headers: full.Headers, Codes: set(full.Codes), State: set(full.Nodes)}
}
