package blockfile

import (
	"fmt"
	"strings"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/formats/blockjson"
	"github.com/shallownode/shallownode/internal/formats/record"
	"github.com/shallownode/shallownode/proof"
)

// decodeBlock reads a block in RLP or JSON.
func decodeBlock(r *record.Record) (*types.Block, error) {
	if r.RLP == nil {
		block, uncles, err := blockjson.DecodeBlock(&r.Object)
		if err == nil && len(uncles) > 0 {
			err = fmt.Errorf("block %d has uncles, of which JSON holds only the hashes: save it as RLP (debug_getRawBlock)", block.Number())
		}
		return block, err
	}
	block := new(types.Block)
	if err := rlp.DecodeBytes(r.RLP, block); err != nil {
		return nil, fmt.Errorf("damaged block: %w", err)
	}
	return block, blockjson.CheckHeader(block.Header())
}

// decodeWitness reads a witness in RLP or JSON.
func decodeWitness(r *record.Record) (*proof.Witness, error) {
	if r.RLP != nil {
		return blockjson.DecodeWitnessRLP(r.RLP)
	}
	return blockjson.DecodeWitness(&r.Object)
}

// decodeWitnessHeaders is quicker than decodeWitness for JSON.
func decodeWitnessHeaders(r *record.Record) ([]*types.Header, error) {
	if r.RLP == nil {
		return blockjson.DecodeWitnessHeaders(&r.Object)
	}
	witness, err := decodeWitness(r)
	if err != nil {
		return nil, err
	}
	return witness.Headers, nil
}

var networkField = record.Field{"network"}

// networkIn returns the network that a wrapper of blocks and witnesses names, if
// any. ethrex writes {"PublicNetwork": "Hoodi"}.
func networkIn(w *record.Wrapper) string {
	name := w.Find(networkField)
	if choice, err := name.Object(); err == nil && len(choice.Members) == 1 {
		name = choice.Members[0].Value
	}
	if name.IsObject() || name.IsList() {
		return ""
	}
	return strings.ToLower(string(name.Text()))
}
