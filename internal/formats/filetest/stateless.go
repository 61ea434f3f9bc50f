package filetest

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/beacon/engine"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/proof"
)

// Stateless is a stateless input. It is encoded by the letter of SSZ, and shares
// neither code nor library with the reader.
type Stateless struct {
	Block    *types.Block // with its access list
	Requests [][]byte     // as the Engine API has them
	Witness  *proof.Witness
	ChainID  uint64
}

// Layout is a form of the stateless input.
type Layout struct {
	Prefix       string
	RequestTypes int // 0 for one list, as the Engine API has it
	// After has the fields of variable size that follow the chain id.
	After [][]byte
	// Config, unless it is nil, is a field of variable size in place of the chain id.
	Config []byte
}

// The layouts that are read.
var (
	Earliest   = Layout{After: [][]byte{nil}}
	Unprefixed = Layout{RequestTypes: 3, After: [][]byte{make([]byte, 65)}}
	WithKeys   = Layout{Prefix: "\x15\x01", RequestTypes: 5, After: [][]byte{make([]byte, 65)}}
	Current    = Layout{Prefix: "\x15\x01", RequestTypes: 5}
)

type field struct {
	data     []byte
	variable bool
}

func fixed(parts ...[]byte) field { return field{data: slices.Concat(parts...)} }

func variable(items ...[]byte) (fields []field) {
	for _, item := range items {
		fields = append(fields, field{item, true})
	}
	return fields
}

func numbers(values ...uint64) (data []byte) {
	for _, value := range values {
		data = binary.LittleEndian.AppendUint64(data, value)
	}
	return data
}

// join encodes a container, or a list of items of variable size.
func join(fields ...field) (head []byte) {
	var tail []byte
	size := 0
	for _, f := range fields {
		if f.variable {
			size += 4
		} else {
			size += len(f.data)
		}
	}
	for _, f := range fields {
		if f.variable {
			head, tail = binary.LittleEndian.AppendUint32(head, uint32(size+len(tail))), append(tail, f.data...)
		} else {
			head = append(head, f.data...)
		}
	}
	return append(head, tail...)
}

func list(items ...[]byte) []byte { return join(variable(items...)...) }

// Encode returns the input's bytes.
func (s Stateless) Encode(l Layout) string {
	var blobHashes []byte
	for _, tx := range s.Block.Transactions() {
		for _, hash := range tx.BlobHashes() {
			blobHashes = append(blobHashes, hash[:]...)
		}
	}
	requests := s.Requests
	if l.RequestTypes > 0 {
		requests = make([][]byte, l.RequestTypes)
		for _, request := range s.Requests {
			requests[request[0]] = request[1:]
		}
	}
	request := join(field{s.payload(), true}, field{blobHashes, true}, fixed(s.Block.BeaconRoot()[:]), field{list(requests...), true})

	var headers [][]byte
	for _, header := range slices.Backward(s.Witness.Headers) {
		encoded, _ := rlp.EncodeToBytes(header) // every header has an encoding
		headers = append(headers, encoded)
	}
	witness := list(list(s.Witness.Nodes...), list(s.Witness.Codes...), list(headers...))

	chain := fixed(numbers(s.ChainID))
	if l.Config != nil {
		chain = field{l.Config, true}
	}
	return l.Prefix + string(join(slices.Concat(variable(request, witness), []field{chain}, variable(l.After...))...))
}

func (s Stateless) payload() []byte {
	p := engine.BlockToExecutableData(s.Block, nil, nil, nil).ExecutionPayload
	baseFee := common.BigToHash(p.BaseFeePerGas)
	slices.Reverse(baseFee[:])
	var withdrawals []byte
	for _, w := range p.Withdrawals {
		withdrawals = slices.Concat(withdrawals, numbers(w.Index, w.Validator), w.Address[:], numbers(w.Amount))
	}
	return join(
		fixed(p.ParentHash[:], p.FeeRecipient[:], p.StateRoot[:], p.ReceiptsRoot[:], p.LogsBloom, p.Random[:], numbers(p.Number, p.GasLimit, p.GasUsed, p.Timestamp)),
		field{p.ExtraData, true}, fixed(baseFee[:], p.BlockHash[:]), field{list(p.Transactions...), true}, field{withdrawals, true},
		fixed(numbers(*p.BlobGasUsed, *p.ExcessBlobGas)), field{p.BlockAccessList, true}, fixed(numbers(*p.SlotNumber)),
	)
}

// Test returns the input as a member of one of eth-act's archives.
func (s Stateless) Test() string {
	return fmt.Sprintf(`{"block_%d":{"network":"Amsterdam","config":{"chainid":"%#x"},"blocks":[{"statelessInputBytes":"%#x",`+
		`"statelessOutputBytes":"0x01","blockHeader":{"number":"%#[1]x","gasUsed":"%#[4]x"}}]}}`, s.Block.Number(), s.ChainID, s.Encode(Current), s.Block.GasUsed())
}
