package rpcapi

import (
	"context"
	"errors"
	"fmt"
	"math/big"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/eth/filters"
	"github.com/ethereum/go-ethereum/rpc"
)

// maxLogs keeps the answer to one query within the memory of a small node. One
// with a state database is not small, and has no such limit.
const maxLogs = 20_000

// GetLogs answers for the whole range, or not at all.
func (api *ethAPI) GetLogs(ctx context.Context, query filters.FilterCriteria) ([]*types.Log, error) {
	if err := checkQuery(query); err != nil {
		return nil, err
	}
	logs := []*types.Log{}
	if query.BlockHash != nil {
		header := api.backend.Header(*query.BlockHash)
		if header == nil {
			return nil, errors.New("unknown block")
		}
		return api.appendLogs(logs, header, query)
	}
	first, last, err := api.logRange(query)
	if err != nil {
		return nil, err
	}
	// Following parents keeps the answer on one branch during a reorganisation.
	header, err := headerByNumber(api.backend, rpc.BlockNumber(last))
	if err != nil {
		return nil, err
	}
	full, _ := api.backend.FullState(api.backend.Head())
	var perBlock [][]*types.Log
	for total := 0; ctx.Err() == nil; header = api.backend.Header(header.ParentHash) {
		if header == nil {
			return nil, pruned(api.backend)
		}
		found, err := api.appendLogs(nil, header, query)
		if err != nil {
			return nil, err
		}
		if total += len(found); total > maxLogs && full == nil {
			return nil, invalidParams("query returned more than %d results", maxLogs)
		}
		if len(found) > 0 {
			perBlock = append(perBlock, found)
		}
		if header.Number.Uint64() == first {
			break
		}
	}
	for _, found := range slices.Backward(perBlock) {
		logs = append(logs, found...)
	}
	return logs, ctx.Err()
}

func checkQuery(query filters.FilterCriteria) error {
	const maxTopics, maxChoices = 4, 1000
	if len(query.Topics) > maxTopics {
		return errors.New("exceed max topics")
	}
	if len(query.Addresses) > maxChoices || slices.ContainsFunc(query.Topics, func(t []common.Hash) bool { return len(t) > maxChoices }) {
		return errors.New("exceed max addresses or topics per search position")
	}
	return nil
}

func (api *ethAPI) logRange(query filters.FilterCriteria) (first, last uint64, err error) {
	head := api.backend.Head().Number.Uint64()
	resolve := func(bound *big.Int) (uint64, error) {
		switch number := boundOf(bound); number {
		case rpc.LatestBlockNumber:
			return head, nil
		case rpc.PendingBlockNumber:
			return 0, errPendingLogs
		case rpc.SafeBlockNumber, rpc.FinalizedBlockNumber:
			if header, _ := headerByNumber(api.backend, number); header != nil {
				return header.Number.Uint64(), nil
			}
			return 0, fmt.Errorf("%v header not found", number)
		default:
			return uint64(number), nil
		}
	}
	if first, err = resolve(query.FromBlock); err != nil {
		return 0, 0, err
	}
	switch last, err = resolve(query.ToBlock); {
	case err != nil:
	case first > last:
		err = errBlockRange
	case last > head:
		err = invalidParams("block range extends beyond current head block")
	case last > 0 && max(first, 1) < api.backend.Oldest():
		err = pruned(api.backend)
	}
	return first, last, err
}

// boundOf reads one end of a query's range. The earliest block is block 0,
// however little the node keeps.
func boundOf(bound *big.Int) rpc.BlockNumber {
	if bound == nil {
		return rpc.LatestBlockNumber
	}
	if number := rpc.BlockNumber(bound.Int64()); number != rpc.EarliestBlockNumber {
		return number
	}
	return 0
}

// appendLogs appends the logs of a block that match the query's addresses and topics.
func (api *ethAPI) appendLogs(logs []*types.Log, header *types.Header, query filters.FilterCriteria) ([]*types.Log, error) {
	if !mayMatch(header.Bloom, query) {
		return logs, nil
	}
	block, err := blockOf(api.backend, header)
	if err != nil {
		return nil, err
	}
	list, err := receipts(api.backend, block)
	if err != nil {
		return nil, err
	}
	for _, receipt := range list {
		for _, log := range receipt.Logs {
			if matches(log, query) {
				logs = append(logs, log)
			}
		}
	}
	return logs, nil
}

func mayMatch(bloom types.Bloom, query filters.FilterCriteria) bool {
	return bloom != types.Bloom{} && mayHaveOne(&bloom, query.Addresses) &&
		!slices.ContainsFunc(query.Topics, func(choices []common.Hash) bool { return !mayHaveOne(&bloom, choices) })
}

func mayHaveOne[T interface{ Bytes() []byte }](bloom *types.Bloom, choices []T) bool {
	return len(choices) == 0 || slices.ContainsFunc(choices, func(choice T) bool { return bloom.Test(choice.Bytes()) })
}

func matches(log *types.Log, query filters.FilterCriteria) bool {
	if len(log.Topics) < len(query.Topics) || !allows(query.Addresses, log.Address) {
		return false
	}
	for i, choices := range query.Topics {
		if !allows(choices, log.Topics[i]) {
			return false
		}
	}
	return true
}

// allows reads an empty list of choices as a wildcard.
func allows[T comparable](choices []T, value T) bool {
	return len(choices) == 0 || slices.Contains(choices, value)
}
