package engine

import (
	"errors"
	"fmt"
	"reflect"
	"runtime/debug"
	"strings"

	spec "github.com/ethereum/go-ethereum/beacon/engine"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/blockid"
)

const (
	clientCode = "SN" // no other client's
	maxBodies  = 1024
	maxBlobs   = 128
)

// ExchangeCapabilities lists the other methods.
func (api *API) ExchangeCapabilities([]string) (names []string) {
	for method := range reflect.TypeOf(api).Methods() {
		if method.Name != "ExchangeCapabilities" {
			names = append(names, "engine_"+strings.ToLower(method.Name[:1])+method.Name[1:])
		}
	}
	return names
}

// GetClientVersionV1 names this program.
func (api *API) GetClientVersionV1(spec.ClientVersionV1) []spec.ClientVersionV1 {
	commit := "00000000"
	if build, ok := debug.ReadBuildInfo(); ok {
		for _, setting := range build.Settings {
			if setting.Key == "vcs.revision" && len(setting.Value) >= len(commit) {
				commit = setting.Value[:len(commit)]
			}
		}
	}
	name, version, _ := strings.Cut(api.config.Version, "/")
	return []spec.ClientVersionV1{{Code: clientCode, Name: name, Version: version, Commit: "0x" + commit}}
}

// ExchangeTransitionConfigurationV1 lets an older client compare the terms of the merge.
func (api *API) ExchangeTransitionConfigurationV1(theirs spec.TransitionConfigurationV1) (*spec.TransitionConfigurationV1, error) {
	ours := api.config.Rules.TerminalTotalDifficulty
	if theirs.TerminalTotalDifficulty == nil || ours.Cmp(theirs.TerminalTotalDifficulty.ToInt()) != 0 {
		return nil, fmt.Errorf("the consensus client's terminal total difficulty is %v, and this node's %v", theirs.TerminalTotalDifficulty.ToInt(), ours)
	}
	if theirs.TerminalBlockHash == (common.Hash{}) {
		return &spec.TransitionConfigurationV1{TerminalTotalDifficulty: theirs.TerminalTotalDifficulty}, nil
	}
	if ref, kept := api.config.Store.Canonical(uint64(theirs.TerminalBlockNumber)); kept && ref.Hash != theirs.TerminalBlockHash {
		return nil, errors.New("the terminal block is not on this node's chain")
	}
	return &theirs, nil
}

// GetPayloadBodiesByHashV1 returns null for each block that the node does not keep.
func (api *API) GetPayloadBodiesByHashV1(hashes []common.Hash) ([]*spec.ExecutionPayloadBody, error) {
	if len(hashes) > maxBodies {
		return nil, tooMany(uint64(len(hashes)), maxBodies)
	}
	bodies := make([]*spec.ExecutionPayloadBody, len(hashes))
	for i, hash := range hashes {
		bodies[i] = api.body(api.config.Store.Find(hash))
	}
	return bodies, nil
}

// GetPayloadBodiesByRangeV1 ends at the head, and has null for blocks that are not kept.
func (api *API) GetPayloadBodiesByRangeV1(start, count hexutil.Uint64) ([]*spec.ExecutionPayloadBody, error) {
	switch {
	case start == 0 || count == 0:
		return nil, spec.InvalidParams.With(errors.New("start and count must be at least 1"))
	case count > maxBodies:
		return nil, tooMany(uint64(count), maxBodies)
	}
	bodies := []*spec.ExecutionPayloadBody{}
	for number, head := uint64(start), api.config.Store.Head().Number; number <= head && len(bodies) < int(count); number++ {
		bodies = append(bodies, api.body(api.config.Store.Canonical(number)))
	}
	return bodies, nil
}

// GetPayloadBodiesByHashV2 has null for access lists, which the node does not keep.
func (api *API) GetPayloadBodiesByHashV2(hashes []common.Hash) ([]*spec.ExecutionPayloadBodyV2, error) {
	return withoutAccessLists(api.GetPayloadBodiesByHashV1(hashes))
}

// GetPayloadBodiesByRangeV2 has null for access lists, which the node does not keep.
func (api *API) GetPayloadBodiesByRangeV2(start, count hexutil.Uint64) ([]*spec.ExecutionPayloadBodyV2, error) {
	return withoutAccessLists(api.GetPayloadBodiesByRangeV1(start, count))
}

func withoutAccessLists(bodies []*spec.ExecutionPayloadBody, err error) ([]*spec.ExecutionPayloadBodyV2, error) {
	converted := make([]*spec.ExecutionPayloadBodyV2, len(bodies))
	for i, body := range bodies {
		if body != nil {
			converted[i] = &spec.ExecutionPayloadBodyV2{ExecutionPayloadBody: *body}
		}
	}
	return converted, err
}

func (api *API) body(ref blockid.Ref, found bool) *spec.ExecutionPayloadBody {
	block := api.config.Store.Block(ref)
	if !found || block == nil {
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

// GetBlobsV1 has null for every blob. The consensus client gets them from its own peers.
func (api *API) GetBlobsV1(hashes []common.Hash) ([]*spec.BlobAndProofV1, error) {
	return noBlobs[spec.BlobAndProofV1](hashes)
}

// GetBlobsV2 is all or nothing, and so null.
func (api *API) GetBlobsV2(hashes []common.Hash) ([]*spec.BlobAndProofV2, error) {
	_, err := api.GetBlobsV3(hashes)
	return nil, err
}

// GetBlobsV3 has null for every blob.
func (api *API) GetBlobsV3(hashes []common.Hash) ([]*spec.BlobAndProofV2, error) {
	return noBlobs[spec.BlobAndProofV2](hashes)
}

// GetBlobsV4 has null for every blob.
func (api *API) GetBlobsV4(hashes []common.Hash, _ types.CustodyBitmap) ([]*spec.BlobCellsAndProofsV1, error) {
	return noBlobs[spec.BlobCellsAndProofsV1](hashes)
}

// HasBlobs is false for every blob.
func (api *API) HasBlobs(hashes []common.Hash) []bool { return make([]bool, len(hashes)) }

func noBlobs[T any](hashes []common.Hash) ([]*T, error) {
	if len(hashes) > maxBlobs {
		return nil, tooMany(uint64(len(hashes)), maxBlobs)
	}
	return make([]*T, len(hashes)), nil
}

func tooMany(count, limit uint64) error {
	return spec.TooLargeRequest.With(fmt.Errorf("%d were asked for: the limit is %d", count, limit))
}
