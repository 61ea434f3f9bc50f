package engine

import (
	"context"
	"fmt"
	"math"

	spec "github.com/ethereum/go-ethereum/beacon/engine"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/params/forks"
)

// payload is the arguments of any version of newPayload.
type payload struct {
	spec.ExecutableData
	blobHashes []common.Hash
	beaconRoot *common.Hash
	requests   []hexutil.Bytes
}

// NewPayloadV1 validates a block of Paris.
func (api *API) NewPayloadV1(ctx context.Context, data spec.ExecutableData) (spec.PayloadStatusV1, error) {
	return api.newPayload(ctx, 1, payload{ExecutableData: data})
}

// NewPayloadV2 validates a block of Paris or Shanghai.
func (api *API) NewPayloadV2(ctx context.Context, data spec.ExecutableData) (spec.PayloadStatusV1, error) {
	return api.newPayload(ctx, 2, payload{ExecutableData: data})
}

// NewPayloadV3 validates a block of Cancun.
func (api *API) NewPayloadV3(ctx context.Context, data spec.ExecutableData, blobHashes []common.Hash, beaconRoot *common.Hash) (spec.PayloadStatusV1, error) {
	return api.newPayload(ctx, 3, payload{data, blobHashes, beaconRoot, nil})
}

// NewPayloadV4 validates a block of Prague or Osaka.
func (api *API) NewPayloadV4(ctx context.Context, data spec.ExecutableData, blobHashes []common.Hash, beaconRoot *common.Hash, requests []hexutil.Bytes) (spec.PayloadStatusV1, error) {
	return api.newPayload(ctx, 4, payload{data, blobHashes, beaconRoot, requests})
}

// NewPayloadV5 validates a block of Amsterdam.
func (api *API) NewPayloadV5(ctx context.Context, data spec.ExecutableData, blobHashes []common.Hash, beaconRoot *common.Hash, requests []hexutil.Bytes) (spec.PayloadStatusV1, error) {
	return api.newPayload(ctx, 5, payload{data, blobHashes, beaconRoot, requests})
}

func (api *API) newPayload(ctx context.Context, version int, p payload) (spec.PayloadStatusV1, error) {
	ctx, cancel := context.WithTimeout(ctx, api.config.Wait)
	defer cancel()
	due := api.versionAt(p.Timestamp)
	// Of a fork that is not scheduled at all the node cannot tell the time. It takes
	// the consensus client's word, and the follower then gives no verdict.
	if version > api.versionAt(math.MaxUint64) && (version != 2 || p.Withdrawals != nil) {
		due = version
	}
	if err := p.checkShape(version, due); err != nil {
		return spec.PayloadStatusV1{Status: spec.INVALID}, err
	}
	var requests [][]byte
	if p.requests != nil {
		requests = make([][]byte, len(p.requests))
		for i, request := range p.requests {
			requests[i] = request
		}
	}
	block, err := spec.ExecutableDataToBlock(p.ExecutableData, p.blobHashes, p.beaconRoot, requests)
	if err != nil {
		return invalid(err, nil), nil
	}
	return api.status(block.Hash(), api.config.Chain.Validate(ctx, block)), nil
}

// versionAt returns the version of newPayload that came with the fork of a block.
func (api *API) versionAt(timestamp uint64) int {
	rules := api.config.Rules
	switch fork := rules.LatestFork(timestamp); {
	case rules.IsAmsterdam(rules.LondonBlock, timestamp):
		return 5
	case fork >= forks.Prague:
		return 4
	case fork >= forks.Cancun:
		return 3
	case fork >= forks.Shanghai:
		return 2
	}
	return 1
}

// checkShape refuses a payload that lacks a field of its version, has one of a
// later version, or belongs to another version's fork.
func (p *payload) checkShape(version, due int) error {
	if version == 2 && due > 2 {
		return spec.InvalidParams.With(fmt.Errorf("a block of this time needs newPayloadV%d", due))
	}
	if version == 2 {
		version = due // it alone takes the payloads of the version before
	}
	for _, field := range []struct {
		name    string
		since   int
		present bool
	}{
		{"withdrawals", 2, p.Withdrawals != nil},
		{"blobGasUsed", 3, p.BlobGasUsed != nil},
		{"excessBlobGas", 3, p.ExcessBlobGas != nil},
		{"expectedBlobVersionedHashes", 3, p.blobHashes != nil},
		{"parentBeaconBlockRoot", 3, p.beaconRoot != nil},
		{"executionRequests", 4, p.requests != nil},
		{"slotNumber", 5, p.SlotNumber != nil},
		{"blockAccessList", 5, p.BlockAccessList != nil},
	} {
		switch wanted := version >= field.since; {
		case wanted && !field.present:
			return spec.InvalidParams.With(fmt.Errorf("%s is missing", field.name))
		case field.present && !wanted:
			return spec.InvalidParams.With(fmt.Errorf("%s belongs to a later fork", field.name))
		}
	}
	if version > 2 && version != due {
		return spec.UnsupportedFork.With(fmt.Errorf("a block of this time needs newPayloadV%d", due))
	}
	for i, request := range p.requests {
		if len(request) < 2 || i > 0 && request[0] <= p.requests[i-1][0] {
			return spec.InvalidParams.With(fmt.Errorf("executionRequests[%d] is empty, or out of order", i))
		}
	}
	return nil
}
