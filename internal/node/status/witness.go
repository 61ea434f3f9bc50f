package status

import (
	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/breakdown"
)

// WitnessCost is the figures of an answer to shallow_witness.
type WitnessCost struct {
	Cost
	Contracts []ContractCost `json:"contracts"` // the dearest first
}

// ContractCost is the share of one account and its slots in a witness.
type ContractCost struct {
	Address common.Address `json:"address"`
	Cost
}

// Cost is what some accesses take, with the cache and without. Figures that
// depend on a cache are nil if the node no longer knows them.
type Cost struct {
	Accesses           int              `json:"accesses"`
	Hits               *int             `json:"hits"`
	WitnessBytes       *int             `json:"witness_bytes"`
	StatelessBytes     int              `json:"stateless_witness_bytes"`
	Breakdown          *breakdown.Bytes `json:"breakdown"`
	StatelessBreakdown breakdown.Bytes  `json:"stateless_breakdown"`
}
