package blocktest

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/common/math"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/formats/accesslist"
	"github.com/shallownode/shallownode/internal/formats/stream"
)

// fixture is one case in the blockchain_test format.
type fixture struct {
	Network       string             `json:"network"`
	GenesisRLP    hexutil.Bytes      `json:"genesisRLP"`
	GenesisHeader json.RawMessage    `json:"genesisBlockHeader,omitempty"`
	Pre           types.GenesisAlloc `json:"pre"`
	Blocks        []fixtureBlock     `json:"blocks"`
	LastBlock     string             `json:"lastblockhash"`
}

type fixtureBlock struct {
	// RLP stays text: that of an invalid block need not even be hex.
	RLP string `json:"rlp"`
	// Header is there for valid blocks only.
	Header    *struct{} `json:"blockHeader"`
	Exception string    `json:"expectException"`

	// An invalid block has its access list in Decoded.
	AccessList json.RawMessage `json:"blockAccessList,omitempty"`
	Decoded    struct {
		AccessList json.RawMessage `json:"blockAccessList,omitempty"`
	} `json:"rlp_decoded"`
}

func (b fixtureBlock) valid() bool { return b.Header != nil && b.Exception == "" }

// decode leaves off a list that is not the header's. The fixture expects a verdict on the
// block, and execution gives that without one.
func (b fixtureBlock) decode() (*types.Block, error) {
	enc, err := hexutil.Decode(b.RLP)
	if err != nil {
		return nil, err
	}
	block := new(types.Block)
	if err := rlp.DecodeBytes(enc, block); err != nil {
		return nil, err
	}
	text := b.AccessList
	if text == nil {
		text = b.Decoded.AccessList
	}
	list, _ := accesslist.FromFixture(text)
	return accesslist.Attach(block, list), nil
}

// fixtureHeader is a genesis header as fixtures spell it, less the fields that
// follow from the others.
type fixtureHeader struct {
	Hash, ParentHash, MixHash              common.Hash
	Coinbase                               common.Address
	ExtraData                              hexutil.Bytes
	Nonce                                  types.BlockNonce
	GasLimit, GasUsed, Timestamp           math.HexOrDecimal64
	Difficulty, BaseFeePerGas              *math.HexOrDecimal256
	BlobGasUsed, ExcessBlobGas, SlotNumber *math.HexOrDecimal64
}

// genesisHeader returns the header of genesisRLP, or where that is absent the
// same fields from genesisBlockHeader, and the hash that the genesis must have.
func (f *fixture) genesisHeader() (*types.Header, common.Hash, error) {
	if len(f.GenesisRLP) > 0 {
		block := new(types.Block)
		if err := rlp.DecodeBytes(f.GenesisRLP, block); err != nil {
			return nil, common.Hash{}, fmt.Errorf("genesisRLP: %w", err)
		}
		return block.Header(), block.Hash(), nil
	}
	if len(f.GenesisHeader) == 0 {
		return nil, common.Hash{}, errors.New("the case has neither genesisRLP nor genesisBlockHeader")
	}
	var h fixtureHeader
	if err := json.Unmarshal(f.GenesisHeader, &h); err != nil {
		return nil, common.Hash{}, fmt.Errorf("genesisBlockHeader: %w", err)
	}
	return &types.Header{
		ParentHash: h.ParentHash, Coinbase: h.Coinbase, Difficulty: (*big.Int)(h.Difficulty), GasLimit: uint64(h.GasLimit), GasUsed: uint64(h.GasUsed),
		Time: uint64(h.Timestamp), Extra: h.ExtraData, MixDigest: h.MixHash, Nonce: h.Nonce, BaseFee: (*big.Int)(h.BaseFeePerGas),
		BlobGasUsed: (*uint64)(h.BlobGasUsed), ExcessBlobGas: (*uint64)(h.ExcessBlobGas), SlotNumber: (*uint64)(h.SlotNumber),
	}, h.Hash, nil
}

func (f *fixture) genesis(config *params.ChainConfig) (*core.Genesis, common.Hash, error) {
	h, hash, err := f.genesisHeader()
	if err != nil {
		return nil, hash, err
	}
	return &core.Genesis{
		Config: config, Alloc: f.Pre,
		ParentHash: h.ParentHash, Coinbase: h.Coinbase, Difficulty: h.Difficulty, GasLimit: h.GasLimit, GasUsed: h.GasUsed,
		Timestamp: h.Time, ExtraData: h.Extra, Mixhash: h.MixDigest, Nonce: h.Nonce.Uint64(),
		BaseFee: h.BaseFee, BlobGasUsed: h.BlobGasUsed, ExcessBlobGas: h.ExcessBlobGas, SlotNumber: h.SlotNumber,
	}, hash, nil
}

// namedCase is a case of a file. Its fixture is nil if it has another format.
type namedCase struct {
	name    string
	line    int
	fixture *fixture
}

// readCases returns the test cases in a file: none, if it is another kind of JSON.
func readCases(path string) ([]namedCase, error) {
	text, err := stream.ReadFile(path)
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
	decoder := json.NewDecoder(bytes.NewReader(text))
	if first, _ := decoder.Token(); first != json.Delim('{') {
		return nil, nil
	}
	for decoder.More() {
		name, _ := decoder.Token() // the text is valid
		c := namedCase{name: fmt.Sprint(name), line: lineAt(decoder.InputOffset())}
		var raw json.RawMessage
		_ = decoder.Decode(&raw)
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
