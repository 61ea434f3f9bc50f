package follow

import (
	"errors"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/core/types"
)

// ErrUnknownFork means that the network has rules which this program lacks. By
// those that it has, a valid block may well be invalid, so it gives no verdict.
var ErrUnknownFork = errors.New("the network has a fork that this node does not know: update shallownode, or its genesis file")

// checkFork refuses to judge a header that has a field of a fork which is not
// scheduled at all. If the fork is, the header is too early, and invalid.
func (r *Real) checkFork(header *types.Header) error {
	for _, fork := range []struct {
		name      string
		time      *uint64
		hasFields bool
	}{
		{"Shanghai", r.Rules.ShanghaiTime, header.WithdrawalsHash != nil},
		{"Cancun", r.Rules.CancunTime, header.BlobGasUsed != nil || header.ExcessBlobGas != nil || header.ParentBeaconRoot != nil},
		{"Prague", r.Rules.PragueTime, header.RequestsHash != nil},
		{"Amsterdam", r.Rules.AmsterdamTime, header.BlockAccessListHash != nil || header.SlotNumber != nil},
	} {
		if fork.hasFields && fork.time == nil {
			err := fmt.Errorf("block %d has the fields of %s: %w", header.Number, fork.name, ErrUnknownFork)
			if !r.told.UnknownFork {
				r.Log.Error("Cannot validate the network's blocks", "err", err)
			}
			r.told.UnknownFork = true
			return err
		}
	}
	return nil
}

// ExpectUnknownFork tells the follower when a fork begins that the node lacks; 0
// stands for none. Not every fork adds a field to the header, so from then on no
// block is called invalid.
func (r *Real) ExpectUnknownFork(timestamp uint64) { r.unknownFork.Store(timestamp) }

// PastUnknownFork reports whether that time has come.
func (r *Real) PastUnknownFork() bool {
	at := r.unknownFork.Load()
	return at != 0 && uint64(time.Now().Unix()) >= at
}

// distrust returns an outcome, unless it is a verdict by rules that no longer hold.
func (r *Real) distrust(outcome error) error {
	if isInvalid(outcome) && r.PastUnknownFork() {
		return fmt.Errorf("%w (by the rules that it knows, %s)", ErrUnknownFork, outcome.Error())
	}
	return outcome
}
