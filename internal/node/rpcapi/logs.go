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

// maxLogs keeps the answer to one query within the memory of a small node.
const maxLogs = 20_000

func (api *ethAPI) GetLogs(ctx context.Context, query filters.FilterCriteria) ([]*types.Log, error) {
	if err := checkQuery(query); err != nil {
		return nil, err
	}
	logs := []*types.Log{}
	if query.BlockHash != nil {
		block := api.backend.Block(*query.BlockHash)
		if block == nil {
			return nil, errors.New("unknown block")
		}
		return api.appendLogs(logs, block, query)
	}
	first, last, err := api.logRange(query)
	if err != nil {
		return nil, err
	}
	// Following parents keeps the answer on one branch during a reorganisation.
	block, err := blockByNumber(api.backend, rpc.BlockNumber(last))
	if err != nil {
		return nil, err
	}
	var perBlock [][]*types.Log
	for total := 0; ctx.Err() == nil; block = api.backend.Block(block.ParentHash()) {
		if block == nil {
			return nil, errPruned
		}
		found, err := api.appendLogs(nil, block, query)
		if err != nil {
			return nil, err
		}
		if total += len(found); total > maxLogs {
			return nil, invalidParams("query returned more than %d results", maxLogs)
		}
		perBlock = append(perBlock, found)
		if block.NumberU64() == first {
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
		if bound == nil {
			return head, nil
		}
		switch number := rpc.BlockNumber(bound.Int64()); number {
		case rpc.LatestBlockNumber:
			return head, nil
		case rpc.EarliestBlockNumber:
			return api.backend.Oldest(), nil
		case rpc.PendingBlockNumber:
			return 0, errPendingLogs
		case rpc.SafeBlockNumber, rpc.FinalizedBlockNumber:
			return 0, fmt.Errorf("%v header not found", number)
		}
		return bound.Uint64(), nil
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
	case last > 0 && first < api.backend.Oldest():
		err = errPruned
	}
	return first, last, err
}

// appendLogs appends the logs of a block that match the query's addresses and topics.
func (api *ethAPI) appendLogs(logs []*types.Log, block *types.Block, query filters.FilterCriteria) ([]*types.Log, error) {
	bloom := block.Bloom()
	if len(query.Addresses) > 0 && !slices.ContainsFunc(query.Addresses, func(a common.Address) bool { return bloom.Test(a[:]) }) {
		return logs, nil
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
