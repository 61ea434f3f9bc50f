package engine

import (
	"errors"
	"fmt"

	spec "github.com/ethereum/go-ethereum/beacon/engine"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/store"
)

const maxBodies = 1024

// GetPayloadBodiesByHashV1 returns null for each block that the node does not keep.
func (api *API) GetPayloadBodiesByHashV1(hashes []common.Hash) ([]*spec.ExecutionPayloadBody, error) {
	return bodiesByHash(api.config.Store, hashes, bodyV1)
}

// GetPayloadBodiesByRangeV1 ends at the head, and has null for blocks that are not kept.
func (api *API) GetPayloadBodiesByRangeV1(start, count hexutil.Uint64) ([]*spec.ExecutionPayloadBody, error) {
	return bodiesByRange(api.config.Store, uint64(start), uint64(count), bodyV1)
}

// GetPayloadBodiesByHashV2 adds each block's access list, or null if none is kept.
func (api *API) GetPayloadBodiesByHashV2(hashes []common.Hash) ([]*spec.ExecutionPayloadBodyV2, error) {
	return bodiesByHash(api.config.Store, hashes, bodyV2)
}

// GetPayloadBodiesByRangeV2 adds each block's access list, or null if none is kept.
func (api *API) GetPayloadBodiesByRangeV2(start, count hexutil.Uint64) ([]*spec.ExecutionPayloadBodyV2, error) {
	return bodiesByRange(api.config.Store, uint64(start), uint64(count), bodyV2)
}

// bodyFunc returns a block's body in one version's form, or nil if it is not kept.
type bodyFunc[B any] func(*store.Store, blockid.Ref) *B

func bodiesByHash[B any](blocks *store.Store, hashes []common.Hash, body bodyFunc[B]) ([]*B, error) {
	if len(hashes) > maxBodies {
		return nil, tooMany(uint64(len(hashes)), maxBodies)
	}
	bodies := make([]*B, len(hashes))
	for i, hash := range hashes {
		if ref, found := blocks.Find(hash); found {
			bodies[i] = body(blocks, ref)
		}
	}
	return bodies, nil
}

func bodiesByRange[B any](blocks *store.Store, start, count uint64, body bodyFunc[B]) ([]*B, error) {
	switch {
	case start == 0 || count == 0:
		return nil, spec.InvalidParams.With(errors.New("start and count must be at least 1"))
	case count > maxBodies:
		return nil, tooMany(count, maxBodies)
	}
	head := blocks.Head().Number
	if start > head {
		return []*B{}, nil
	}
	bodies := make([]*B, min(count, head-start+1))
	for i := range bodies {
		if ref, found := blocks.Canonical(start + uint64(i)); found {
			bodies[i] = body(blocks, ref)
		}
	}
	return bodies, nil
}

func bodyV1(blocks *store.Store, ref blockid.Ref) *spec.ExecutionPayloadBody {
	block := blocks.BlockWithoutList(ref)
	if block == nil {
		return nil
	}
	body := &spec.ExecutionPayloadBody{TransactionData: make([]hexutil.Bytes, len(block.Transactions()))}
	for i, tx := range block.Transactions() {
		body.TransactionData[i], _ = tx.MarshalBinary() // it was decoded
	}
	if block.Header().WithdrawalsHash != nil {
		body.Withdrawals = append([]*types.Withdrawal{}, block.Withdrawals()...)
	}
	return body
}

func bodyV2(blocks *store.Store, ref blockid.Ref) *spec.ExecutionPayloadBodyV2 {
	earlier := bodyV1(blocks, ref)
	if earlier == nil {
		return nil
	}
	body := &spec.ExecutionPayloadBodyV2{ExecutionPayloadBody: *earlier}
	if list := blocks.AccessList(ref); list != nil {
		body.BlockAccessList = new(hexutil.Bytes(list))
	}
	return body
}

func tooMany(count, limit uint64) error {
	return spec.TooLargeRequest.With(fmt.Errorf("%d were asked for: the limit is %d", count, limit))
}
