package rpcapi

import (
	"cmp"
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

// GetLogs answers for the whole range, or not at all.
func (api *ethAPI) GetLogs(ctx context.Context, query filters.FilterCriteria) ([]*types.Log, error) {
	return metered(ctx, api, readTimeout, func(m *meter) ([]*types.Log, error) { return api.findLogs(m, query) })
}

func (api *ethAPI) findLogs(m *meter, query filters.FilterCriteria) ([]*types.Log, error) {
	if err := checkQuery(query); err != nil {
		return nil, err
	}
	logs := []*types.Log{}
	if query.BlockHash != nil {
		header := api.backend.Header(*query.BlockHash)
		if header == nil {
			return nil, errors.New("unknown block")
		}
		return api.appendLogs(m, logs, header, query)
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
	var perBlock [][]*types.Log
	for ; ; header = api.backend.Header(header.ParentHash) {
		if header == nil {
			return nil, pruned(api.backend)
		}
		found, err := api.appendLogs(m, nil, header, query)
		if err != nil {
			return nil, err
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
	return logs, nil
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
	latest, tooOld := api.latest()
	genesis := api.backend.First()
	resolve := func(bound *big.Int) (uint64, error) {
		switch number := boundOf(bound, genesis); number {
		case rpc.LatestBlockNumber:
			if tooOld != nil {
				return 0, tooOld
			}
			return latest.Number.Uint64(), nil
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
	case last > api.backend.Head().Number.Uint64():
		err = invalidParams("block range extends beyond current head block")
	case first < genesis || last > genesis && max(first, genesis+1) < api.backend.Oldest():
		err = pruned(api.backend)
	}
	return first, last, err
}

// boundOf reads one end of a query's range. The earliest block is the genesis block,
// however little the node keeps.
func boundOf(bound *big.Int, genesis uint64) rpc.BlockNumber {
	if bound == nil {
		return rpc.LatestBlockNumber
	}
	if number := rpc.BlockNumber(bound.Int64()); number != rpc.EarliestBlockNumber {
		return number
	}
	return rpc.BlockNumber(genesis)
}

// appendLogs appends the logs of a block that match the query's addresses and topics.
func (api *ethAPI) appendLogs(m *meter, logs []*types.Log, header *types.Header, query filters.FilterCriteria) ([]*types.Log, error) {
	if !mayMatch(header.Bloom, query) {
		return logs, m.take(0)
	}
	err := api.history.eachLog(m, header.Hash(), 0, func(log *types.Log) bool {
		if !matches(log, query) {
			return true
		}
		logs = append(logs, log)
		return m.write(logSize(log)) == nil
	})
	return logs, cmp.Or(err, m.err)
}

// places is how many of a node's filters or subscriptions one with a query counts as.
func places(query *filters.FilterCriteria) int {
	const choicesPerPlace = 500
	if query == nil {
		return 1
	}
	return 1 + (len(query.Addresses)+sum(query.Topics, func(choices []common.Hash) int { return len(choices) }))/choicesPerPlace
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
