// Package container decodes the formats in which the specifications hand over a
// block for execution:
//
//	an engine_newPayload request   a block, whose witness lies elsewhere
//	the stateless input            such a request, a witness and a chain id, in SSZ
//	a blockchain test              blocks, each with its witness or as a stateless input
//
// Package record tells them from other records.
package container

import (
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/formats/blockjson"
	"github.com/shallownode/shallownode/internal/formats/record"
	"github.com/shallownode/shallownode/internal/formats/stream"
	"github.com/shallownode/shallownode/proof"
)

// Input is a block with the witness that came with it.
type Input struct {
	*blockjson.Pair
	ChainID *uint64 // nil if it is not stated
}

// Decode reads a stateless input or a test's block. Of a block that has both
// forms it reads the RLP, which is the same in every release of the tests.
func Decode(r *record.Record) (*Input, error) {
	if r.SSZ != nil {
		return DecodeStateless(r.SSZ)
	}
	block, witness, input := r.Get(record.TestRLP), r.Get(record.TestWitness), r.Get(record.StatelessInput)
	switch {
	case !block.Empty() && witness.IsObject():
		return decodeTestBlock(block, witness)
	case input.Empty():
		return nil, errors.New("a block needs rlp and executionWitness, or statelessInputBytes")
	}
	encoded, err := input.Bytes()
	if err != nil {
		return nil, err
	}
	return DecodeStateless(encoded)
}

func decodeTestBlock(blockHex, witnessJSON record.Value) (*Input, error) {
	encoded, err := blockHex.Bytes()
	if err == nil {
		err = checkLimits(encoded)
	}
	if err != nil {
		return nil, blockHex.Errorf("damaged block: %w", err)
	}
	block, err := blockjson.DecodeBlockRLP(encoded)
	if err != nil {
		return nil, blockHex.Errorf("%w", err)
	}
	object, err := witnessJSON.Object()
	if err != nil {
		return nil, err
	}
	witness, err := blockjson.DecodeWitness(object)
	if err != nil {
		return nil, fmt.Errorf("block %d: %w", block.Number(), err)
	}
	return newInput(block, witness, nil)
}

func newInput(block *types.Block, witness *proof.Witness, chainID *uint64) (*Input, error) {
	pair, err := blockjson.NewPair(block, witness)
	if err != nil {
		return nil, err
	}
	return &Input{pair, chainID}, nil
}

// checkLimits holds RLP inside a container to the limits that it would have alone.
func checkLimits(encoded []byte) error {
	if len(encoded) > stream.MaxRecord {
		return stream.TooLarge(stream.MaxRecord)
	}
	return record.VisitRLP(&record.Record{RLP: encoded}, func(*record.Record) error { return nil })
}

// IsExpectedInvalid reports whether a test says that its block must be rejected.
func IsExpectedInvalid(block *record.Record) bool {
	return !block.Get(record.Field{"expectexception"}).Empty()
}

// TestRules returns what a test says of its rules. A test with a genesis is a chain
// of its own, which has a fork from the start. One without is a piece of a real
// network, for which the fork is only a label, and is not returned.
func TestRules(test *record.Wrapper) (chainID *uint64, fork string, err error) {
	if test.Has(record.TestGenesis) {
		fork = string(test.Get(record.Network).Text())
	}
	config, err := test.Get(record.TestConfig).Object()
	stated := config.Get(record.Field{"chainid"})
	if err != nil || stated.Empty() {
		return nil, fork, err
	}
	id, err := stated.Number()
	return &id, fork, err
}
