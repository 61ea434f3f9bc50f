package blockfile

import (
	"fmt"

	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/formats/accesslist"
	"github.com/shallownode/shallownode/internal/formats/blockjson"
	"github.com/shallownode/shallownode/internal/formats/container"
	"github.com/shallownode/shallownode/internal/formats/record"
)

// decodeBlock reads a block in RLP, in JSON or in a request.
func decodeBlock(r *record.Record) (*types.Block, error) {
	switch {
	case r.Content() == record.PayloadRequests:
		return container.DecodeRequest(&r.Object)
	case r.IsPayload():
		return nil, container.ErrBarePayload
	case r.RLP == nil:
		block, uncles, err := blockjson.DecodeBlock(&r.Object)
		if err != nil {
			return nil, err
		}
		if len(uncles) > 0 {
			return nil, fmt.Errorf("block %d has uncles, of which JSON holds only the hashes: save it as RLP (debug_getRawBlock)", block.Number())
		}
		return withList(block, &r.Object)
	}
	return blockjson.DecodeBlockRLP(r.RLP)
}

var listField = record.Field{"blockaccesslist"}

// withList gives a block the access list that its JSON has, if any.
func withList(block *types.Block, object *record.Object) (*types.Block, error) {
	_, body, _ := object.HeaderAndBody() // the block was decoded from these
	value := body.Get(listField)
	if value.Empty() {
		return block, nil
	}
	encoded, err := value.Bytes()
	if value.IsList() {
		encoded, err = accesslist.FromRPC(value.Raw())
	}
	if err != nil {
		return nil, fmt.Errorf("block %d: damaged blockAccessList: %w", block.Number(), err)
	}
	if block = accesslist.Attach(block, encoded); block.AccessList() == nil {
		return nil, fmt.Errorf("block %d: blockAccessList is not the list that the header's blockAccessListHash names: correct it, or leave it out", block.Number())
	}
	return block, nil
}

// decodeWitnessHeaders is quicker than blockjson.DecodeWitnessRecord for JSON.
func decodeWitnessHeaders(r *record.Record) ([]*types.Header, error) {
	if r.RLP == nil {
		return blockjson.DecodeWitnessHeaders(&r.Object)
	}
	witness, err := blockjson.DecodeWitnessRLP(r.RLP)
	if err != nil {
		return nil, err
	}
	return witness.Headers, nil
}
