package blocktest

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rlp"

	input "github.com/shallownode/shallownode/internal/formats/fileset"
)

// fixture is one case in the blockchain_test format.
type fixture struct {
	Network    string             `json:"network"`
	GenesisRLP hexutil.Bytes      `json:"genesisRLP"`
	Pre        types.GenesisAlloc `json:"pre"`
	Blocks     []fixtureBlock     `json:"blocks"`
	LastBlock  string             `json:"lastblockhash"`
}

type fixtureBlock struct {
	// RLP stays text: that of an invalid block need not even be hex.
	RLP string `json:"rlp"`
	// Header is there for valid blocks only.
	Header    *struct{} `json:"blockHeader"`
	Exception string    `json:"expectException"`
}

func (b fixtureBlock) valid() bool { return b.Header != nil && b.Exception == "" }

func (b fixtureBlock) decode() (*types.Block, error) {
	enc, err := hexutil.Decode(b.RLP)
	if err != nil {
		return nil, err
	}
	block := new(types.Block)
	return block, rlp.DecodeBytes(enc, block)
}

func (f *fixture) genesis(config *params.ChainConfig) (*core.Genesis, common.Hash, error) {
	block := new(types.Block)
	if err := rlp.DecodeBytes(f.GenesisRLP, block); err != nil {
		return nil, common.Hash{}, fmt.Errorf("genesisRLP: %w", err)
	}
	h := block.Header()
	return &core.Genesis{
		Config: config, Alloc: f.Pre,
		ParentHash: h.ParentHash, Coinbase: h.Coinbase, Difficulty: h.Difficulty, GasLimit: h.GasLimit, GasUsed: h.GasUsed,
		Timestamp: h.Time, ExtraData: h.Extra, Mixhash: h.MixDigest, Nonce: h.Nonce.Uint64(),
		BaseFee: h.BaseFee, BlobGasUsed: h.BlobGasUsed, ExcessBlobGas: h.ExcessBlobGas, SlotNumber: h.SlotNumber,
	}, block.Hash(), nil
}

// namedCase is a case of a file. Its fixture is nil if it has another format.
type namedCase struct {
	name    string
	line    int
	fixture *fixture
}

// readCases returns the test cases in a file: none, if it is another kind of JSON.
func readCases(path string) ([]namedCase, error) {
	text, err := input.ReadFile(path)
	if err != nil {
		return nil, err
	}
	lineAt := func(offset int64) int { return 1 + bytes.Count(text[:min(offset, int64(len(text)))], []byte("\n")) }
	if !json.Valid(text) {
		err := json.Unmarshal(text, new(struct{}))
		line := 1
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			line = lineAt(syntax.Offset)
		}
		return nil, fmt.Errorf("%s:%d: %w", path, line, err)
	}
	var cases []namedCase
	stream := json.NewDecoder(bytes.NewReader(text))
	if first, _ := stream.Token(); first != json.Delim('{') {
		return nil, nil
	}
	for stream.More() {
		name, _ := stream.Token() // the text is valid
		c := namedCase{name: fmt.Sprint(name), line: lineAt(stream.InputOffset())}
		var raw json.RawMessage
		_ = stream.Decode(&raw)
		var shape struct{ Pre, Blocks, Lastblockhash json.RawMessage }
		if json.Unmarshal(raw, &shape) != nil || shape.Pre == nil && shape.Lastblockhash == nil {
			continue
		}
		if shape.Blocks != nil {
			if err := json.Unmarshal(raw, &c.fixture); err != nil {
				return nil, fmt.Errorf("%s:%d: case %q: %w", path, c.line, c.name, err)
			}
		}
		cases = append(cases, c)
	}
	return cases, nil
}
