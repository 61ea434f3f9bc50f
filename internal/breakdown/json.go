package breakdown

import "github.com/ethereum/go-ethereum/common"

// Figures are a Cost in JSON. Those that depend on a cache are nil where that is not known.
type Figures struct {
	Accesses           int    `json:"accesses"`
	Hits               *int   `json:"hits"`
	WitnessBytes       *int   `json:"witness_bytes"`
	StatelessBytes     int    `json:"stateless_witness_bytes"`
	Breakdown          *Bytes `json:"breakdown"`
	StatelessBreakdown Bytes  `json:"stateless_breakdown"`
}

// Contract is an Account in JSON.
type Contract struct {
	Address common.Address `json:"address"`
	Figures
}

// Figures returns all the figures of a cost.
func (c Cost) Figures() Figures {
	return Figures{c.Accesses, &c.Hits, new(c.Stripped.Total()), c.Full.Total(), &c.Stripped, c.Full}
}
