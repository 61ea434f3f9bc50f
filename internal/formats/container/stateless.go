package container

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/beacon/engine"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/holiman/uint256"
	dynssz "github.com/pk910/dynamic-ssz"

	"github.com/shallownode/shallownode/internal/formats/blockjson"
	"github.com/shallownode/shallownode/internal/formats/record"
)

// amsterdam is the prefix of the stateless input: a fork's index, and a revision.
var amsterdam = []byte{0x15, 0x01}

// layout is one form of the stateless input. execution-specs has changed the input's
// end without changing its prefix, so the size of its fixed part is needed too.
type layout struct {
	prefix       []byte
	fixedBytes   int
	requestTypes int
	decode       func(body []byte) (*sszInput, error)
}

var layouts = []layout{
	{nil, 20, 3, decodeWithKeys},
	{amsterdam, 20, 5, decodeWithKeys},
	{amsterdam, 16, 5, decodeWithoutKeys},
}

// The containers of execution-specs. The limits on their lists are those on every
// input: record.MaxValues, and 1,024 headers. They do not change the encoding.
type (
	sszInput struct {
		Request sszRequest
		Witness sszWitness
		ChainID uint64
	}
	sszInputWithKeys struct {
		Request sszRequest
		Witness sszWitness
		ChainID uint64
		// PublicKeys spare a prover the recovery of senders. Validation recovers them.
		PublicKeys [][65]byte `ssz-max:"2097152"`
	}
	sszRequest struct {
		Payload    sszPayload
		BlobHashes []common.Hash `ssz-max:"2097152"`
		BeaconRoot common.Hash
		// Requests is a container with a list for each type, which SSZ encodes as it does
		// a list of lists. Items have a fixed size, so a list's bytes are the Engine API's.
		Requests [][]byte `ssz-max:"256"`
	}
	sszPayload struct {
		ParentHash                      common.Hash
		FeeRecipient                    common.Address
		StateRoot, ReceiptsRoot         common.Hash
		Bloom                           [types.BloomByteLength]byte
		Random                          common.Hash
		Number, GasLimit, GasUsed, Time uint64
		Extra                           []byte
		BaseFee                         uint256.Int
		BlockHash                       common.Hash
		Transactions                    [][]byte            `ssz-max:"2097152"`
		Withdrawals                     []*types.Withdrawal `ssz-max:"2097152"`
		BlobGasUsed, ExcessBlobGas      uint64
		AccessList                      []byte
		Slot                            uint64
	}
	sszWitness struct {
		Nodes, Codes [][]byte `ssz-max:"2097152"`
		Headers      [][]byte `ssz-max:"1024"`
	}
)

// DecodeStateless reads a stateless input.
func DecodeStateless(encoded []byte) (*Input, error) {
	l, err := layoutOf(encoded)
	if err != nil {
		return nil, err
	}
	body := encoded[len(l.prefix):]
	input, err := l.read(body)
	if err != nil && hasChainConfig(body) {
		return nil, errors.New("a stateless input with a chain config in place of the chain id, as in tests-zkevm v0.6: that layout is not read")
	}
	return input, err
}

func layoutOf(encoded []byte) (layout, error) {
	prefix, fixedBytes, ok := record.StatelessStart(encoded)
	i := slices.IndexFunc(layouts, func(l layout) bool { return bytes.Equal(l.prefix, prefix) && l.fixedBytes == fixedBytes })
	switch {
	case !ok:
		return layout{}, fmt.Errorf("the stateless input starts with 0x%.6x, as no known prefix and layout do", encoded)
	case len(prefix) > 0 && !bytes.Equal(prefix, amsterdam):
		return layout{}, fmt.Errorf("the stateless input has the prefix %#x, which is not known: Amsterdam's is %#x", prefix, amsterdam)
	case i < 0:
		return layout{}, fmt.Errorf("the stateless input's layout is not known: its fixed part has %d bytes", fixedBytes)
	}
	return layouts[i], nil
}

// hasChainConfig reports whether an input's fixed part is four offsets. It is then as
// long as one of two offsets and a chain id.
func hasChainConfig(body []byte) bool {
	offset := func(i int) uint64 { return uint64(binary.LittleEndian.Uint32(body[4*i:])) }
	return offset(0) == 16 && slices.IsSorted([]uint64{offset(1), offset(2), offset(3), uint64(len(body))})
}

func decodeWithoutKeys(body []byte) (*sszInput, error) {
	in := new(sszInput)
	return in, dynssz.GetGlobalDynSsz().UnmarshalSSZ(in, body)
}

func decodeWithKeys(body []byte) (*sszInput, error) {
	var in sszInputWithKeys
	err := dynssz.GetGlobalDynSsz().UnmarshalSSZ(&in, body)
	return &sszInput{in.Request, in.Witness, in.ChainID}, err
}

func (l layout) read(body []byte) (*Input, error) {
	in, err := l.decode(body)
	if err != nil {
		return nil, fmt.Errorf("the stateless input is damaged, or its layout is not known: %w", err)
	}
	requests, err := l.typed(in.Request.Requests)
	if err != nil {
		return nil, err
	}
	block, err := in.Request.request(requests).block()
	if err != nil {
		return nil, err
	}
	witness, err := blockjson.NewWitness(in.Witness.Headers, in.Witness.Codes, in.Witness.Nodes)
	if err != nil {
		return nil, fmt.Errorf("block %d: %w", block.Number(), err)
	}
	return newInput(block, witness, new(in.ChainID))
}

// typed returns requests as the Engine API has them: for each type that has any, its
// byte and then its items. The first inputs without a prefix had them so already. Every
// item's size is even, so an odd length shows the type's byte.
func (l layout) typed(lists [][]byte) ([][]byte, error) {
	requests := [][]byte{} // nil would mean a block from before Prague
	if l.prefix == nil && !slices.ContainsFunc(lists, func(list []byte) bool { return len(list)%2 == 0 }) {
		return append(requests, lists...), nil
	}
	if len(lists) != l.requestTypes {
		return nil, fmt.Errorf("the stateless input's layout is not known: it has %d lists of requests, and not %d", len(lists), l.requestTypes)
	}
	for kind, items := range lists {
		if len(items) > 0 {
			requests = append(requests, append([]byte{byte(kind)}, items...))
		}
	}
	return requests, nil
}

func (s *sszRequest) request(requests [][]byte) *request {
	p := &s.Payload
	return &request{blobHashes: s.BlobHashes, beaconRoot: new(s.BeaconRoot), requests: requests, payload: engine.ExecutableData{
		ParentHash: p.ParentHash, FeeRecipient: p.FeeRecipient, StateRoot: p.StateRoot, ReceiptsRoot: p.ReceiptsRoot,
		LogsBloom: p.Bloom[:], Random: p.Random, Number: p.Number, GasLimit: p.GasLimit, GasUsed: p.GasUsed, Timestamp: p.Time,
		ExtraData: p.Extra, BaseFeePerGas: p.BaseFee.ToBig(), BlockHash: p.BlockHash, Transactions: p.Transactions,
		Withdrawals: append(types.Withdrawals{}, p.Withdrawals...), // nil would mean a block from before Shanghai
		BlobGasUsed: new(p.BlobGasUsed), ExcessBlobGas: new(p.ExcessBlobGas), BlockAccessList: p.AccessList, SlotNumber: new(p.Slot),
	}}
}
