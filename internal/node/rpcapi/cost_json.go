package rpcapi

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/breakdown"
	"github.com/shallownode/shallownode/internal/node/status"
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
	status.WitnessCost
}

// contractSize is the JSON of a breakdown.Contract, rounded up.
const contractSize = 400

func showCost(m *meter, header *types.Header, reads breakdown.Reads) (*costJSON, error) {
	shares, err := breakdown.Split(reads)
	if err != nil {
		return nil, err
	}
	if err := m.write(contractSize * (len(shares.Accounts) + 2)); err != nil {
		return nil, err
	}
	show := func(cost breakdown.Cost) breakdown.Figures {
		figures := cost.Figures()
		if reads.Cache == nil {
			figures.Hits = nil
		}
		if reads.Stripped == nil {
			figures.WitnessBytes, figures.Breakdown = nil, nil
		}
		return figures
	}
	answer := &costJSON{header.Hash(), header.Number.Uint64(), status.WitnessCost{Figures: show(shares.Total), Contracts: make([]breakdown.Contract, len(shares.Accounts))}}
	for i, account := range shares.Accounts {
		answer.Contracts[i] = breakdown.Contract{Address: account.Address, Figures: show(account.Cost)}
	}
	return answer, nil
}
