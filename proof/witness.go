package proof

import (
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/hardware/prefetch"
)

// Witness is what travels beside a block. Nothing in it is trusted: its parts
// are only ever found by their hashes, so order and surplus do not matter.
type Witness struct {
	Headers []*types.Header // ancestors, for BLOCKHASH
	Codes   [][]byte
	Nodes   [][]byte // RLP trie nodes, of all tries together
}

// NodeBytes returns the summed length of the trie nodes.
func (w *Witness) NodeBytes() int { return totalLength(w.Nodes) }

// CodeBytes returns the summed length of the code.
func (w *Witness) CodeBytes() int { return totalLength(w.Codes) }

// Size returns the summed length of the trie nodes and the code.
func (w *Witness) Size() int { return w.NodeBytes() + w.CodeBytes() }

func totalLength(parts [][]byte) (total int) {
	for _, part := range parts {
		total += len(part)
	}
	return total
}

// Encode returns the RLP list [headers, codes, nodes].
func (w *Witness) Encode() []byte {
	headers, err := rlp.EncodeToBytes(w.Headers)
	if err != nil {
		// Only a negative number in a header, which no decoder produces.
		panic(fmt.Sprintf("proof: encoding a witness: %v", err))
	}
	// The rest is megabytes, and is written straight into a slice of its size.
	codes, nodes := encodedLength(w.Codes), encodedLength(w.Nodes)
	enc := append(newList(len(headers)+int(rlp.ListSize(codes)+rlp.ListSize(nodes))), headers...)
	return appendParts(appendParts(enc, w.Codes, codes), w.Nodes, nodes)
}

func encodedLength(parts [][]byte) (total uint64) {
	for _, part := range parts {
		total += rlp.BytesSize(part)
	}
	return total
}

func appendParts(enc []byte, parts [][]byte, length uint64) []byte {
	enc = appendHead(enc, listPrefix, int(length))
	for _, part := range parts {
		enc = appendString(enc, part)
	}
	return enc
}

// Limits on an encoded witness. A list of tiny parts would take many times its
// length in memory, so their number is bounded too: by the length, and at
// dozens of times what a mainnet block needs.
const (
	maxWitnessBytes = 1 << 30
	maxHeaders      = 1024
	maxParts        = 1 << 21
	freeParts       = 1 << 16
	bytesPerPart    = 16
)

// DecodeWitness reads what [Witness.Encode] wrote. The witness shares memory
// with enc. It refuses more than 1 GiB, more than 1,024 headers, and more codes
// and nodes together than 2,097,152, or than 65,536 plus one for every 16 bytes.
// Every error is a [WitnessError].
func DecodeWitness(enc []byte) (*Witness, error) {
	w, err := decodeWitness(enc)
	if err != nil {
		return nil, undecodable(enc, err)
	}
	return w, nil
}

func decodeWitness(enc []byte) (*Witness, error) {
	if len(enc) > maxWitnessBytes {
		return nil, fmt.Errorf("%d bytes, over the limit of %d", len(enc), maxWitnessBytes)
	}
	fields, trailing, err := rlp.SplitList(enc)
	if err != nil {
		return nil, err
	}
	w := new(Witness)
	room := min(freeParts+len(enc)/bytesPerPart, maxParts)
	if w.Headers, fields, err = splitParts(fields, maxHeaders, splitHeader); err != nil {
		return nil, fmt.Errorf("headers: %w", err)
	}
	if w.Codes, fields, err = splitParts(fields, room, rlp.SplitString); err != nil {
		return nil, fmt.Errorf("codes: %w", err)
	}
	if w.Nodes, fields, err = splitParts(fields, room-len(w.Codes), rlp.SplitString); err != nil {
		return nil, fmt.Errorf("nodes: %w", err)
	}
	if len(fields) > 0 || len(trailing) > 0 {
		return nil, errors.New("data after the nodes")
	}
	return w, nil
}

// splitParts takes a list of at most limit parts off the front of enc.
func splitParts[T any](enc []byte, limit int, split func([]byte) (T, []byte, error)) (parts []T, rest []byte, err error) {
	list, rest, err := rlp.SplitList(enc)
	if err != nil {
		return nil, nil, err
	}
	count, err := countParts(list)
	if err != nil {
		return nil, nil, err
	}
	if count > limit {
		return nil, nil, fmt.Errorf("%d of them, over the limit of %d", count, limit)
	}
	parts = make([]T, count)
	for i := range parts {
		if parts[i], list, err = split(list); err != nil {
			return nil, nil, err
		}
	}
	return parts, rest, nil
}

// countParts is rlp.CountValues for megabytes that may not be in the processor's cache.
// Only a part's head tells where the next one is, so each would wait for memory.
func countParts(list []byte) (count int, err error) {
	const ahead = 4 << 10
	for ; len(list) > 0; count++ {
		_, _, rest, err := rlp.Split(list)
		if err != nil {
			return 0, err
		}
		if len(rest) > ahead {
			prefetch.Bytes(list[max(ahead, len(list)-len(rest)) : len(list)-len(rest)+ahead])
		}
		list = rest
	}
	return count, nil
}

func splitHeader(enc []byte) (*types.Header, []byte, error) {
	_, rest, err := rlp.SplitList(enc)
	if err != nil {
		return nil, nil, err
	}
	header := new(types.Header)
	return header, rest, rlp.DecodeBytes(enc[:len(enc)-len(rest)], header)
}
