package follow

import (
	"errors"
	"fmt"
	"sync"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/proof"
)

// trial imports one block with one witness after another, until one is enough.
// It is safe for concurrent use.
type trial struct {
	block *ledger.Block
	load  func(*ledger.Block) error

	mu           sync.Mutex
	witnessBytes int // of the last witness; load may read it
	ended        bool
	outcome      error
}

// accept is an Accept.
func (t *trial) accept(witness ledger.Witness) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.ended {
		t.block.UseWitness(witness)
		t.witnessBytes = witness.Bytes
		err := t.load(t.block)
		if lacksWitness(err) {
			return err
		}
		t.ended, t.outcome = true, err
	}
	return nil
}

// result is the import's outcome, or else why no witness was enough.
func (t *trial) result(failure error) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ended {
		return t.outcome
	}
	return fmt.Errorf("no witness for block %d: %w", t.block.NumberU64(), failure)
}

func isInvalid(err error) bool {
	_, invalid := errors.AsType[*chain.InvalidBlockError](err)
	return invalid
}

func hasWrongBody(err error) bool {
	_, wrong := errors.AsType[*chain.BodyError](err)
	return wrong
}

func lacksWitness(err error) bool {
	_, lacks := errors.AsType[*proof.WitnessError](err)
	return lacks
}
