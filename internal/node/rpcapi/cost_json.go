package rpcapi

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/breakdown"
)

// A subject is what shallow_witness is asked about: a call, or else a block.
type subject struct {
	call  *callArgs
	block rpc.BlockNumberOrHash
	hash  *common.Hash // set if the block is named by a bare hash, which may be a transaction's
}

var errSubject = errors.New("want a block's or a transaction's hash, a block's number or tag, or a call")

func (s *subject) UnmarshalJSON(input []byte) error {
	var named struct{ BlockHash, BlockNumber json.RawMessage }
	var number int64
	switch {
	case string(input) == "null":
		return errSubject
	case json.Unmarshal(input, &named) == nil && named.BlockHash == nil && named.BlockNumber == nil:
		return json.Unmarshal(input, &s.call)
	case json.Unmarshal(input, &number) == nil && number >= 0: // as the answer has it
		s.block = rpc.BlockNumberOrHashWithNumber(rpc.BlockNumber(number))
		return nil
	}
	if err := json.Unmarshal(input, &s.block); err != nil {
		return fmt.Errorf("%w: %w", errSubject, err)
	}
	if s.block.BlockHash == nil && s.block.BlockNumber == nil {
		return errSubject
	}
	if named.BlockHash == nil {
		s.hash = s.block.BlockHash
	}
	return nil
}

type costJSON struct {
	BlockHash   common.Hash `json:"block_hash"`
	BlockNumber uint64      `json:"block_number"`
	figuresJSON
	Contracts []contractJSON `json:"contracts"`
}

type contractJSON struct {
	Address common.Address `json:"address"`
	figuresJSON
}

// figuresJSON has null for what cannot be known any more.
type figuresJSON struct {
	Accesses           int              `json:"accesses"`
	Hits               *int             `json:"hits"`
	WitnessBytes       *int             `json:"witness_bytes"`
	StatelessBytes     int              `json:"stateless_witness_bytes"`
	Breakdown          *breakdown.Bytes `json:"breakdown"`
	StatelessBreakdown breakdown.Bytes  `json:"stateless_breakdown"`
}

// contractSize is the JSON of a contractJSON, rounded up.
const contractSize = 400

func showCost(m *meter, header *types.Header, reads breakdown.Reads) (*costJSON, error) {
	total, accounts, err := breakdown.Split(reads)
	if err != nil {
		return nil, err
	}
	if err := m.write(contractSize * (len(accounts) + 2)); err != nil {
		return nil, err
	}
	show := func(cost breakdown.Cost) figuresJSON {
		figures := figuresJSON{Accesses: cost.Accesses, StatelessBytes: cost.Full.Total(), StatelessBreakdown: cost.Full}
		if reads.Cache != nil {
			figures.Hits = &cost.Hits
		}
		if reads.Stripped != nil {
			figures.WitnessBytes, figures.Breakdown = new(cost.Stripped.Total()), &cost.Stripped
		}
		return figures
	}
	answer := &costJSON{header.Hash(), header.Number.Uint64(), show(total), make([]contractJSON, len(accounts))}
	for i, account := range accounts {
		answer.Contracts[i] = contractJSON{account.Address, show(account.Cost)}
	}
	return answer, nil
}
