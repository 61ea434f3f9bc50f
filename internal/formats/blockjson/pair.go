package blockjson

import (
	"fmt"

	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/proof"
)

// Pair is a block and its full witness.
type Pair struct {
	Block   *types.Block
	Parent  *types.Header
	Witness *proof.Witness // its headers come newest first, starting with Parent
}

// NewPair joins a block and a witness from DecodeWitness, if the witness is for
// a child of the block's parent.
func NewPair(block *types.Block, witness *proof.Witness) (*Pair, error) {
	parent := witness.Headers[0]
	if parent.Hash() != block.ParentHash() {
		return nil, fmt.Errorf("the witness's newest header is not that of the parent of block %d", block.Number())
	}
	return &Pair{Block: block, Parent: parent, Witness: witness}, nil
}
