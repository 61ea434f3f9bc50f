package status

import "github.com/shallownode/shallownode/internal/breakdown"

// WitnessCost is the figures of an answer to shallow_witness.
type WitnessCost struct {
	breakdown.Figures
	Contracts []breakdown.Contract `json:"contracts"` // the dearest first
}
