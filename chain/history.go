package chain

import (
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/proof"
)

// history finds a block's ancestors: in its parent's state, and those that the
// state lacks in the source.
type history struct {
	*execution.Ancestors
	parent *State
	src    proof.Source
	oldest int // the index of the oldest of parent.ancestors that was read
}

// depth returns how far before the parent a block number lies. Numbers after it
// include the one "before" genesis, which wraps around.
func (h *history) depth(number uint64) (uint64, bool) {
	parent := h.parent.Header().Number.Uint64()
	return parent - number, number <= parent
}

// header returns neither a header nor an error for a block that is no ancestor.
func (h *history) header(hash common.Hash, number uint64) (*types.Header, error) {
	depth, ok := h.depth(number)
	if !ok {
		return nil, nil
	}
	if depth >= uint64(len(h.parent.ancestors)) {
		return h.src.Header(hash)
	}
	if a := h.parent.ancestors[depth]; a.hash == hash {
		h.oldest = max(h.oldest, int(depth))
		return a.header, nil
	}
	return nil, nil
}

// GetBlock serves the check of uncles, and so leaves out the rest of the body.
func (h *history) GetBlock(hash common.Hash, number uint64) *types.Block {
	if depth, ok := h.depth(number); ok && depth < uint64(len(h.parent.ancestors)) {
		if a := h.parent.ancestors[depth]; a.hash == hash && len(a.uncles) > 0 {
			return types.NewBlockWithHeader(a.header).WithBody(types.Body{Uncles: a.uncles})
		}
	}
	h.Fail(&proof.WitnessError{Part: proof.PartUncles, Hash: hash})
	return nil
}
