package chain

import (
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus"
	"github.com/ethereum/go-ethereum/consensus/beacon"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/proof"
)

// engine checks all of a header but its proof-of-work seal. It has no state.
var engine = beacon.New(ethash.NewFaker())

// history shows go-ethereum a block's ancestors as its chain. go-ethereum takes
// an ancestor that it cannot get for one that does not exist, and would carry
// on with a zero BLOCKHASH or half-checked uncles, so each gap is noted.
type history struct {
	parent *State
	src    proof.Source
	gaps   *gaps
	oldest int // the index of the oldest of parent.ancestors that was read
}

func (h *history) Config() *params.ChainConfig  { return h.parent.config }
func (h *history) Engine() consensus.Engine     { return engine }
func (h *history) CurrentHeader() *types.Header { return h.parent.Header() }

// depth returns how far before the parent a block number lies. Numbers after it
// include the one "before" genesis, which wraps around.
func (h *history) depth(number uint64) (uint64, bool) {
	parent := h.parent.Header().Number.Uint64()
	return parent - number, number <= parent
}

func (h *history) GetHeader(hash common.Hash, number uint64) *types.Header {
	depth, ok := h.depth(number)
	if !ok {
		return nil
	}
	if depth < uint64(len(h.parent.ancestors)) {
		if a := h.parent.ancestors[depth]; a.hash == hash {
			h.oldest = max(h.oldest, int(depth))
			return a.header
		}
		return nil
	}
	header, err := h.src.Header(hash)
	_ = h.gaps.note(err)
	return header
}

// GetBlock serves the check of uncles, and so leaves out the rest of the body.
func (h *history) GetBlock(hash common.Hash, number uint64) *types.Block {
	if depth, ok := h.depth(number); ok && depth < uint64(len(h.parent.ancestors)) {
		if a := h.parent.ancestors[depth]; a.hash == hash && len(a.uncles) > 0 {
			return types.NewBlockWithHeader(a.header).WithBody(types.Body{Uncles: a.uncles})
		}
	}
	_ = h.gaps.note(&proof.WitnessError{Part: proof.PartUncles, Hash: hash})
	return nil
}

func (h *history) GetHeaderByNumber(uint64) *types.Header {
	_ = h.gaps.note(unsupported("GetHeaderByNumber"))
	return nil
}

func (h *history) GetHeaderByHash(common.Hash) *types.Header {
	_ = h.gaps.note(unsupported("GetHeaderByHash"))
	return nil
}
