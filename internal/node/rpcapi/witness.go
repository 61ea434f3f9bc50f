package rpcapi

import (
	"context"
	"errors"

	"github.com/ethereum/go-ethereum/core/stateless"
	"github.com/ethereum/go-ethereum/rpc"
)

// A WitnessMaker is go-ethereum's debug_executionWitness.
type WitnessMaker interface {
	ExecutionWitness(rpc.BlockNumberOrHash) (*stateless.ExtWitness, error)
}

type witnessAPI struct {
	eth   *ethAPI
	maker WitnessMaker
}

// ExecutionWitness runs the block twice. go-ethereum's run can be neither measured
// nor stopped, so one on a view comes first, to find the size of the witness.
func (api witnessAPI) ExecutionWitness(ctx context.Context, name rpc.BlockNumberOrHash) (*stateless.ExtWitness, error) {
	return metered(ctx, api.eth, readTimeout, func(m *meter) (*stateless.ExtWitness, error) {
		if _, err := api.eth.header(&name); errors.Is(err, ErrOldHead) {
			return nil, err
		}
		// Any other error but the meter's is left for go-ethereum to word.
		size := blockFields
		if block, _ := api.eth.named(&name)(m); block != nil && block.NumberU64() > 0 {
			if parent := api.eth.backend.Header(block.ParentHash()); parent != nil {
				all := task{Trace: &trace{Block: block.Hash(), Skip: uint(len(block.Transactions()))}}
				if witness, err := all.record(m, api.eth, parent); err == nil {
					size += sum(witness.Nodes, hexSize) + sum(witness.Codes, hexSize)
				}
			}
		}
		// go-ethereum's run needs about what the first did, which the answer's count may cover.
		m.free(min(m.working, answerCopies*size))
		if err := m.write(size); err != nil {
			return nil, err
		}
		m.claim.pause()
		m.claim.isHeavy = true
		if err := m.take(0); err != nil {
			return nil, err
		}
		return api.maker.ExecutionWitness(name)
	})
}
