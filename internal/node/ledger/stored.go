package ledger

import (
	"errors"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/proof"
)

// storedKey names a stored witness, which fits the caches of one origin.
type storedKey struct{ block, origin blockid.Ref }

// StoredWitness returns the witness that a block was validated with: in a spool if it
// is large. The errors are those of proof.DecodeWitness and spool.Open.
func (l *Ledger) StoredWitness(ref blockid.Ref) (spool.Witness, error) {
	s := l.config.Store
	if s.WitnessFileBytes(ref) <= spool.FileInMemory {
		return proof.DecodeWitness(s.Witness(ref))
	}
	// Opening its file takes seconds, and peers ask for a block as soon as it is imported.
	if recent := l.imported.Get(storedKey{ref, l.storedOrigin()}); recent != nil {
		return recent, nil
	}
	file := s.LargeWitness(ref)
	if file == nil {
		return nil, &proof.WitnessError{Damage: errors.New("its file is missing, or is not as it was written")}
	}
	return spool.Open(file)
}
