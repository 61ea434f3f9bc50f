// Package blockjson decodes blocks, headers and witnesses as JSON-RPC spells
// them, whether they come from a node or from a file.
package blockjson

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/formats/record"
	"github.com/shallownode/shallownode/proof"
)

// maxHeaders bounds a witness's headers. BLOCKHASH reaches back 256.
const maxHeaders = 1024

// CheckHeader refuses a header that no chain can have.
func CheckHeader(header *types.Header) error {
	if !header.Number.IsUint64() {
		return errors.New("a header's number does not fit 64 bits")
	}
	return nil
}

// DecodeBlock reads a result of eth_getBlockByNumber with full transactions.
// That names uncles only by hash, so the block is returned without them. It also
// reads a block that is stored as a header and a body.
func DecodeBlock(object *record.Object) (block *types.Block, uncles []common.Hash, err error) {
	headerObject, object, err := object.HeaderAndBody()
	if err != nil {
		return nil, nil, err
	}
	header, err := DecodeHeader(headerObject)
	if err != nil {
		return nil, nil, err
	}
	var body types.Body
	body.Transactions, err = decodeTransactions(object.Get(record.TransactionList))
	if err == nil {
		body.Uncles, uncles, err = decodeUncles(object.Get(record.Field{"uncles", "ommers"}))
	}
	if err == nil && header.WithdrawalsHash != nil {
		body.Withdrawals = types.Withdrawals{}
		err = unmarshal(object.Get(record.Field{"withdrawals"}), &body.Withdrawals)
		if slices.Contains(body.Withdrawals, nil) {
			err = errors.New("a withdrawal is null")
		}
	}
	if err != nil {
		return nil, nil, fmt.Errorf("block %d: %w", header.Number, err)
	}
	return types.NewBlockWithHeader(header).WithBody(body), uncles, nil
}

// DecodeBlockRLP reads a block in RLP.
func DecodeBlockRLP(encoded []byte) (*types.Block, error) {
	block := new(types.Block)
	if err := rlp.DecodeBytes(encoded, block); err != nil {
		return nil, fmt.Errorf("damaged block: %w", err)
	}
	return block, CheckHeader(block.Header())
}

// DecodeHeader reads a header in JSON. It must hash to the hash that it states,
// which catches damage, and the fields of forks that this build does not know.
func DecodeHeader(object *record.Object) (*types.Header, error) {
	header := new(types.Header)
	if err := json.Unmarshal(object.JSON(), header); err != nil {
		return nil, fmt.Errorf("damaged header: %w", err)
	}
	if err := checkHash(object, header.Hash()); err != nil {
		return nil, fmt.Errorf("block %d: %w", header.Number, err)
	}
	return header, CheckHeader(header)
}

func checkHash(object *record.Object, actual common.Hash) error {
	stated := object.Get(record.Field{"hash"})
	if stated.Empty() {
		return nil
	}
	hash, err := stated.Word()
	if err == nil && hash != actual {
		err = stated.Errorf("its fields hash to %s, not to its stated hash %s", actual, hash)
	}
	return err
}

func decodeUncles(list record.Value) (headers []*types.Header, hashes []common.Hash, err error) {
	values, err := list.Elements()
	if err != nil {
		return nil, nil, err
	}
	if len(values) == 0 || !values[0].IsObject() {
		err = unmarshal(list, &hashes)
		return nil, hashes, err
	}
	headers = make([]*types.Header, len(values))
	for i, value := range values {
		if headers[i], err = decodeAnyHeader(value); err != nil {
			return nil, nil, fmt.Errorf("uncle %d: %w", i, err)
		}
	}
	return headers, nil, nil
}

func decodeTransactions(list record.Value) (types.Transactions, error) {
	values, err := list.Elements()
	if err != nil {
		return nil, err
	}
	var transactions types.Transactions
	for i, value := range values {
		if !value.IsObject() {
			return nil, value.Errorf("it lists only the hashes of its transactions: ask eth_getBlockByNumber for full ones (true)")
		}
		tx := new(types.Transaction)
		object, err := value.Object()
		if err == nil {
			err = unmarshal(value, tx)
		}
		if err == nil {
			err = checkHash(object, tx.Hash())
		}
		if err != nil {
			return nil, fmt.Errorf("transaction %d: %w", i, err)
		}
		transactions = append(transactions, tx)
	}
	return transactions, nil
}

// unmarshal leaves the target alone if the value is empty.
func unmarshal[T any](value record.Value, target *T) error {
	if value.Empty() {
		return nil
	}
	if err := json.Unmarshal(value.Raw(), target); err != nil {
		return value.Errorf("%w", err)
	}
	return nil
}

// DecodeWitness reads a result of debug_executionWitness. The witness has at
// least one header, and the newest comes first.
func DecodeWitness(object *record.Object) (witness *proof.Witness, err error) {
	witness = new(proof.Witness)
	if witness.Headers, err = DecodeWitnessHeaders(object); err != nil {
		return nil, err
	}
	if witness.Nodes, err = decodeHexList(object.Get(record.WitnessNodes)); err != nil {
		return nil, fmt.Errorf("the witness's state: %w", err)
	}
	if witness.Codes, err = decodeHexList(object.Get(record.WitnessCodes)); err != nil {
		return nil, fmt.Errorf("the witness's codes: %w", err)
	}
	return witness, nil
}

// DecodeWitnessHeaders reads only a witness's headers, the newest first.
func DecodeWitnessHeaders(object *record.Object) ([]*types.Header, error) {
	values, err := valuesOf(object.Get(record.WitnessHeaders))
	switch {
	case err != nil:
		return nil, fmt.Errorf("the witness's headers: %w", err)
	case len(values) == 0 || len(values) > maxHeaders:
		return nil, errHeaderCount(len(values))
	}
	headers := make([]*types.Header, len(values))
	for i, value := range values {
		if headers[i], err = decodeAnyHeader(value); err != nil {
			return nil, value.Errorf("the witness's header %d: %w", i, err)
		}
	}
	SortHeaders(headers)
	return headers, nil
}

func errHeaderCount(count int) error {
	if count == 0 {
		return errors.New("the witness has no headers: it needs that of its block's parent")
	}
	return fmt.Errorf("the witness has more than %d headers", maxHeaders)
}

// DecodeWitnessRLP is DecodeWitness for go-ethereum's stateless.Witness: a list of
// headers, codes, nodes and, in later versions, keys.
func DecodeWitnessRLP(encoded []byte) (*proof.Witness, error) {
	var stored struct {
		Headers      []rlp.RawValue
		Codes, Nodes [][]byte
		Keys         rlp.RawValue `rlp:"optional"`
	}
	if err := rlp.DecodeBytes(encoded, &stored); err != nil {
		return nil, fmt.Errorf("damaged witness: %w", err)
	}
	return NewWitness(stored.Headers, stored.Codes, stored.Nodes)
}

// DecodeWitnessRecord reads a witness in RLP or JSON.
func DecodeWitnessRecord(r *record.Record) (*proof.Witness, error) {
	if r.RLP != nil {
		return DecodeWitnessRLP(r.RLP)
	}
	return DecodeWitness(&r.Object)
}

// NewWitness is DecodeWitness for parts that are apart already, with the headers in RLP.
func NewWitness[RLP ~[]byte](headers []RLP, codes, nodes [][]byte) (*proof.Witness, error) {
	if len(headers) == 0 || len(headers) > maxHeaders {
		return nil, errHeaderCount(len(headers))
	}
	witness := &proof.Witness{Codes: codes, Nodes: nodes}
	for i, encoded := range headers {
		header, err := decodeHeaderRLP(encoded)
		if err != nil {
			return nil, fmt.Errorf("the witness's header %d: %w", i, err)
		}
		witness.Headers = append(witness.Headers, header)
	}
	SortHeaders(witness.Headers)
	return witness, nil
}

// SortHeaders puts the newest header first.
func SortHeaders(headers []*types.Header) {
	slices.SortStableFunc(headers, func(a, b *types.Header) int { return b.Number.Cmp(a.Number) })
}

func decodeAnyHeader(value record.Value) (*types.Header, error) {
	if value.IsObject() {
		object, err := value.Object()
		if err != nil {
			return nil, err
		}
		return DecodeHeader(object)
	}
	encoded, err := value.Bytes()
	if err != nil {
		return nil, err
	}
	return decodeHeaderRLP(encoded)
}

func decodeHeaderRLP(encoded []byte) (*types.Header, error) {
	header := new(types.Header)
	if err := rlp.DecodeBytes(encoded, header); err != nil {
		return nil, err
	}
	return header, CheckHeader(header)
}

// valuesOf reads a part of a witness: a list, or a map by hash or by number.
func valuesOf(part record.Value) (values []record.Value, err error) {
	if !part.IsObject() {
		return part.Elements()
	}
	err = part.EachMember(func(_, value record.Value) error {
		values = append(values, value)
		return nil
	})
	return values, err
}

func decodeHexList(list record.Value) (items [][]byte, err error) {
	values, err := valuesOf(list)
	if err != nil {
		return nil, err
	}
	items = make([][]byte, len(values))
	for i, value := range values {
		if items[i], err = value.Bytes(); err != nil {
			return nil, err
		}
	}
	return items, nil
}
