// Package blockfile reads chains, and blocks with their witnesses, from the
// files that clients export, and saves blocks in a form that it reads back.
package blockfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	input "github.com/shallownode/shallownode/internal/formats/fileset"
	"github.com/shallownode/shallownode/proof"
)

// maxHeaders bounds a witness's headers. BLOCKHASH reaches back 256.
const maxHeaders = 1024

// decodeBlock reads a block in RLP or JSON.
func decodeBlock(r *input.Record) (*types.Block, error) {
	if r.RLP == nil {
		block, uncles, err := DecodeBlock(&r.Object)
		if err == nil && len(uncles) > 0 {
			err = fmt.Errorf("block %d has uncles, of which JSON holds only the hashes: save it as RLP (debug_getRawBlock)", block.Number())
		}
		return block, err
	}
	block := new(types.Block)
	if err := rlp.DecodeBytes(r.RLP, block); err != nil {
		return nil, fmt.Errorf("damaged block: %w", err)
	}
	return block, checkHeader(block.Header())
}

func checkHeader(header *types.Header) error {
	if !header.Number.IsUint64() {
		return errors.New("a header's number does not fit 64 bits")
	}
	return nil
}

// DecodeBlock reads a result of eth_getBlockByNumber with full transactions.
// That names uncles only by hash, so the block is returned without them.
func DecodeBlock(object *input.Object) (block *types.Block, uncles []common.Hash, err error) {
	header, err := DecodeHeader(object)
	if err != nil {
		return nil, nil, err
	}
	var body types.Body
	body.Transactions, err = decodeTransactions(object.Get(input.TransactionList))
	if err == nil {
		err = unmarshal(object.Get(input.Field{"uncles"}), &uncles)
	}
	if err == nil && header.WithdrawalsHash != nil {
		body.Withdrawals = types.Withdrawals{}
		err = unmarshal(object.Get(input.Field{"withdrawals"}), &body.Withdrawals)
		if slices.Contains(body.Withdrawals, nil) {
			err = errors.New("a withdrawal is null")
		}
	}
	if err != nil {
		return nil, nil, fmt.Errorf("block %d: %w", header.Number, err)
	}
	return types.NewBlockWithHeader(header).WithBody(body), uncles, nil
}

// DecodeHeader reads a header in JSON. It must hash to the hash that it states,
// which catches damage, and the fields of forks that this build does not know.
func DecodeHeader(object *input.Object) (*types.Header, error) {
	header := new(types.Header)
	if err := json.Unmarshal(object.JSON(), header); err != nil {
		return nil, fmt.Errorf("damaged header: %w", err)
	}
	if err := checkHash(object, header.Hash()); err != nil {
		return nil, fmt.Errorf("block %d: %w", header.Number, err)
	}
	return header, checkHeader(header)
}

func checkHash(object *input.Object, actual common.Hash) error {
	stated := object.Get(input.Field{"hash"})
	if stated.Empty() {
		return nil
	}
	hash, err := stated.Word()
	if err == nil && hash != actual {
		err = stated.Errorf("its fields hash to %s, not to its stated hash %s", actual, hash)
	}
	return err
}

func decodeTransactions(list input.Value) (types.Transactions, error) {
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
func unmarshal[T any](value input.Value, target *T) error {
	if value.Empty() {
		return nil
	}
	if err := json.Unmarshal(value.JSON(), target); err != nil {
		return value.Errorf("%w", err)
	}
	return nil
}

// DecodeWitness reads a result of debug_executionWitness. The witness has at
// least one header, and the newest comes first.
func DecodeWitness(object *input.Object) (witness *proof.Witness, err error) {
	witness = new(proof.Witness)
	if witness.Headers, err = decodeWitnessHeaders(object); err != nil {
		return nil, err
	}
	if witness.Nodes, err = decodeHexList(object.Get(input.WitnessNodes)); err != nil {
		return nil, fmt.Errorf("the witness's state: %w", err)
	}
	if witness.Codes, err = decodeHexList(object.Get(input.WitnessCodes)); err != nil {
		return nil, fmt.Errorf("the witness's codes: %w", err)
	}
	return witness, nil
}

func decodeWitnessHeaders(object *input.Object) ([]*types.Header, error) {
	values, err := object.Get(input.WitnessHeaders).Elements()
	switch {
	case err != nil:
		return nil, fmt.Errorf("the witness's headers: %w", err)
	case len(values) == 0:
		return nil, errors.New("the witness has no headers: it needs that of its block's parent")
	case len(values) > maxHeaders:
		return nil, fmt.Errorf("the witness has more than %d headers", maxHeaders)
	}
	headers := make([]*types.Header, len(values))
	for i, value := range values {
		if headers[i], err = decodeWitnessHeader(value); err != nil {
			return nil, value.Errorf("the witness's header %d: %w", i, err)
		}
	}
	sortHeaders(headers)
	return headers, nil
}

func sortHeaders(headers []*types.Header) {
	slices.SortStableFunc(headers, func(a, b *types.Header) int { return b.Number.Cmp(a.Number) })
}

func decodeWitnessHeader(value input.Value) (*types.Header, error) {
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
	header := new(types.Header)
	if err := rlp.DecodeBytes(encoded, header); err != nil {
		return nil, err
	}
	return header, checkHeader(header)
}

// decodeHexList also reads the older form of a list, a map from hash to item.
func decodeHexList(list input.Value) (items [][]byte, err error) {
	var values []input.Value
	if list.IsObject() {
		object, err := list.Object()
		if err != nil {
			return nil, err
		}
		for _, member := range object.Members {
			values = append(values, member.Value)
		}
	} else if values, err = list.Elements(); err != nil {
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
