package fetch

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"
)

const (
	// After maxRefusals blocks in a row that only proofs gave, those come first for proofsTime.
	maxRefusals = 3
	proofsTime  = 10 * time.Minute
)

// Ways chooses between the two ways to a block's witness: the upstream's own, which is one
// call, and proofs. An endpoint may refuse the first in any words, or never answer, so
// the order is learnt. The zero value is ready, and safe for concurrent use.
type Ways struct {
	mu          sync.Mutex
	refusals    int       // in a row
	stalled     error     // of the last attempt, if the witness took all of its time
	proofsUntil time.Time // zero while the witness comes first
	told        bool      // the user, about the cost
}

// Try takes one way, and if that fails the other.
func (w *Ways) Try(ctx context.Context, witness, proofs func() error) error {
	w.mu.Lock()
	refusal, witnessFirst := w.stalled, w.stalled == nil && time.Now().After(w.proofsUntil)
	w.stalled = nil
	w.mu.Unlock()
	if witnessFirst {
		if refusal = w.tryWitness(ctx, witness); refusal == nil || ctx.Err() != nil {
			return refusal
		}
	}
	err := proofs()
	if err == nil {
		w.noteProofs(refusal)
		return nil
	}
	if !witnessFirst {
		if ctx.Err() != nil {
			return err
		}
		if refusal = w.tryWitness(ctx, witness); refusal == nil {
			return nil
		}
	}
	return fmt.Errorf("%w; and from proofs: %w", refusal, err)
}

func (w *Ways) tryWitness(ctx context.Context, witness func() error) error {
	err := witness()
	w.mu.Lock()
	defer w.mu.Unlock()
	if err == nil {
		w.refusals, w.proofsUntil = 0, time.Time{}
	} else if errors.Is(context.Cause(ctx), context.DeadlineExceeded) {
		w.stalled = err
	}
	return err
}

// noteProofs takes why the witness did not come, or nil if it was not asked for.
func (w *Ways) noteProofs(refusal error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if refusal == nil {
		return
	}
	if w.refusals++; w.refusals >= maxRefusals {
		w.proofsUntil = time.Now().Add(proofsTime)
	}
	if !w.told {
		slog.Info("Making witnesses from eth_getProof, which takes hundreds of calls for a block of mainnet", "reason", refusal)
	}
	w.told = true
}
