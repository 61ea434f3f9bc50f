package chain

import (
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/forkchoice"
)

// ErrNoParent is returned for a block whose parent's state is not at hand: it
// was never known, or is no longer retained.
var ErrNoParent = forkchoice.ErrNoParent

// InvalidBlockError reports a block that breaks a rule. Its body matches its
// header and nothing was missing, so every block with this hash is invalid.
type InvalidBlockError struct {
	Number uint64
	Hash   common.Hash
	Err    error
	Parent common.Hash // the block on whose state it was validated
}

func (e *InvalidBlockError) Error() string {
	return fmt.Sprintf("block %d (%s) is invalid: %v", e.Number, e.Hash, e.Err)
}

func (e *InvalidBlockError) Unwrap() error { return e.Err }

// BodyError reports a block that is not the one its hash commits to: the body
// does not match the header, or the header has lost a field. The block is
// refused, but another with the same hash may be valid.
type BodyError struct {
	Number uint64
	Hash   common.Hash
	Err    error
}

func (e *BodyError) Error() string {
	return fmt.Sprintf("block %d (%s): %v", e.Number, e.Hash, e.Err)
}

func (e *BodyError) Unwrap() error { return e.Err }

// undecided names the block in an error that is no verdict on it.
func undecided(block *types.Block, err error) error {
	return fmt.Errorf("block %d (%s): %w", block.NumberU64(), block.Hash(), err)
}
