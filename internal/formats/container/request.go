package container

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/beacon/engine"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/formats/record"
)

// ErrBarePayload is the error for a payload outside its request.
var ErrBarePayload = errors.New("an Engine API payload alone, which lacks parts of its block: " +
	"give the whole engine_newPayload request with the block's witness, or the block from eth_getBlockByNumber")

// request is the parameters of engine_newPayload. Those that a version lacks are nil.
type request struct {
	payload    engine.ExecutableData
	blobHashes []common.Hash
	beaconRoot *common.Hash
	requests   [][]byte
}

// DecodeRequest reads the block of a JSON-RPC request, for any version of
// engine_newPayload or engine_newPayloadWithWitness.
func DecodeRequest(object *record.Object) (*types.Block, error) {
	params, err := object.Get(record.Field{"params"}).Elements()
	if err != nil {
		return nil, err
	}
	var (
		r        request
		requests []hexutil.Bytes
	)
	targets := []any{&r.payload, &r.blobHashes, &r.beaconRoot, &requests}
	if len(params) == 0 || len(params) > len(targets) {
		return nil, fmt.Errorf("engine_newPayload takes 1 to %d params, and the request has %d", len(targets), len(params))
	}
	for i, param := range params {
		if err = checkLists(param); err == nil {
			err = json.Unmarshal(param.Raw(), targets[i])
		}
		if err != nil {
			return nil, param.Errorf("engine_newPayload's param %d: %w", i+1, err)
		}
	}
	if requests != nil {
		r.requests = make([][]byte, len(requests))
	}
	for i := range requests {
		r.requests[i] = requests[i]
	}
	return r.block()
}

// checkLists holds a list, or those in an object, to the limit on their values.
func checkLists(value record.Value) (err error) {
	if value.IsObject() {
		return value.EachMember(func(_, member record.Value) (err error) {
			if member.IsList() {
				_, err = member.Elements()
			}
			return err
		})
	}
	if value.IsList() {
		_, err = value.Elements()
	}
	return err
}

// block returns the request's block, which has the payload's blockHash. That hash
// covers every field, so it also shows that they were read rightly.
func (r *request) block() (block *types.Block, err error) {
	err = cmp.Or(checkLimits(bytes.Join(r.payload.Transactions, nil)), checkLimits(r.payload.BlockAccessList))
	if slices.Contains(r.payload.Withdrawals, nil) {
		err = errors.New("a withdrawal is null")
	}
	if err == nil {
		block, err = engine.ExecutableDataToBlock(r.payload, r.blobHashes, r.beaconRoot, r.requests)
	}
	if err != nil {
		return nil, fmt.Errorf("the payload of block %d: %.300w", r.payload.Number, err) // it may list every blob's hash
	}
	return block, nil
}
